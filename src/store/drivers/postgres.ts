/**
 * The inbox's store for several machines, on a pool from the `pg` package.
 *
 * @module
 */

import { fieldsOf } from "../../core/json.ts";
import { sleep } from "../../core/timing.ts";
import { check, MAX_TIMER_MS, requireText } from "../../core/validate.ts";
import {
  type Database,
  INTEGER_COLUMN,
  type Query,
  type SqlValue,
  withDialect,
} from "../database.ts";
import { prepare } from "../open.ts";
import { InboxError, type InboxStore, type OpenOptions } from "../store.ts";
import { POSTGRES, queryInSchema } from "./postgres_dialect.ts";
import { prepareJoin } from "./postgres_join.ts";

const BIGINT_TYPE_ID = 20;
const MAX_WRITER_WAIT_MS = 256;

// A connection that goes silent holds its locks until the server ends it, which must happen before
// those who wait for them give up. The settings are local, so they also hold behind PgBouncer. With
// `synchronous_commit = off`, the server would confirm commits that a crash can still lose.
const BEGIN = `BEGIN ISOLATION LEVEL READ COMMITTED;
  SET LOCAL idle_in_transaction_session_timeout = 3000; SET LOCAL lock_timeout = 6000;
  SELECT set_config('synchronous_commit', 'on', true)
  WHERE current_setting('synchronous_commit') = 'off'`;

/** A migration takes as long as it takes, and so does the wait for another server's. */
const BEGIN_WITHOUT_TIMEOUTS = `${BEGIN};
  SET LOCAL lock_timeout = 0; SET LOCAL statement_timeout = 0;
  SET LOCAL idle_in_transaction_session_timeout = 60000`;

/** Options for {@link openPostgresStore}. */
export interface PostgresStoreOptions extends OpenOptions {
  /**
   * The schema that holds the tables. It is created if need be.
   * @default the first on the search path that has an inbox, or else the first
   */
  schema?: string;
}

/** The part of `pg`'s `PoolClient` that the store uses. */
export interface PostgresClient {
  /** Runs a statement. */
  query(sql: string, values?: unknown[]): Promise<unknown>;
  /** Returns the connection to the pool, or with `true` closes it. */
  release(destroy?: boolean): void;
  /** Listens for the connection breaking. */
  on(event: "error", listener: () => void): unknown;
  /** Stops listening. */
  off(event: "error", listener: () => void): unknown;
}

/** The part of `pg`'s `Pool` that the store uses, so that the SDK need not depend on it. */
export interface PostgresPool extends Pick<PostgresClient, "on" | "off"> {
  /** Borrows a connection. */
  connect(): Promise<PostgresClient>;
}

type PostgresConnection = Pick<PostgresClient, "query">;

interface Result {
  rows: Array<Record<string, unknown>>;
  fields?: Array<{ name: string; dataTypeID: number }>;
}

/**
 * Opens the inbox, creating or migrating its tables. Give the pool
 * timeouts, so that a database that hangs leads to 503s.
 *
 * @example
 * ```ts no-run
 * import pg from "pg";
 * import { Inbox } from "@messaging/sdk/inbox";
 * import { openPostgresStore } from "@messaging/sdk/postgres";
 *
 * const pool = new pg.Pool({
 *   connectionString: "postgres://localhost/app",
 *   connectionTimeoutMillis: 5_000,
 *   query_timeout: 10_000,
 * });
 * const inbox = new Inbox(await openPostgresStore(pool));
 * ```
 *
 * @throws {InboxError} If a newer release wrote the tables, or the database cannot hold Unicode.
 */
export async function openPostgresStore(
  pool: PostgresPool,
  options: PostgresStoreOptions = {},
): Promise<InboxStore> {
  check(typeof pool?.connect === "function", "openPostgresStore needs a Pool from the pg package");
  check(
    !("connectionParameters" in pool),
    "openPostgresStore was given one pg.Client: give it new pg.Pool(…) with the same options",
  );
  // A broken connection emits an error, which ends the process unless somebody listens. There is
  // nothing to do about it: a query that was running rejects, and the pool connects again.
  const ignore = (): void => {};

  async function borrow<T>(work: (client: PostgresClient) => Promise<T>): Promise<T> {
    const client = await pool.connect().catch(explainCertificate);
    client.on("error", ignore);
    // After a failure the connection is closed, which also rolls back, however broken it is.
    const result = await work(client).catch((error: unknown) => {
      client.release(true);
      throw error;
    });
    client.off("error", ignore);
    client.release();
    return result;
  }

  const schema = await borrow((client) => chooseSchema(queryOn(client, ""), options));
  const transaction = <T>(
    begin: string,
    adapt: (client: PostgresClient) => PostgresConnection,
    work: (query: Query) => Promise<T>,
  ): Promise<T> =>
    borrow(async (client) => {
      const connection = adapt(client);
      await connection.query(begin);
      const result = await work(queryOn(connection, schema));
      await connection.query("COMMIT");
      return result;
    });
  const read = withDialect(
    POSTGRES,
    (sql, values) => borrow((client) => queryOn(client, schema)(sql, values)),
  );
  const database: Database = {
    read,
    transaction: (work) => transaction(BEGIN, (client) => client, work),
    awaitEventWriters: () => awaitWriters(read, `${schema}.inbox_events`),
    join: await prepareJoin(read, schema),
  };
  const withoutTimeouts: Database = {
    read: withDialect(
      POSTGRES,
      (sql, values) => withoutTimeouts.transaction((query) => query(sql, values)),
    ),
    transaction: (work) => transaction(BEGIN_WITHOUT_TIMEOUTS, withoutQueryTimeout, work),
  };

  await requireUnicode(database);
  await prepare(withoutTimeouts, options);
  pool.on("error", ignore);
  return { database, close: () => Promise.resolve(void pool.off("error", ignore)) };
}

/** The inbox's schema, quoted. A new schema early on the search path must not hide an inbox. */
async function chooseSchema(
  query: Query,
  { schema, create }: PostgresStoreOptions,
): Promise<string> {
  const [found] = await query<{ name: string | null; present: boolean }>(
    `SELECT quote_ident(name) AS name,
       EXISTS (SELECT FROM pg_namespace WHERE nspname = name) AS present
     FROM coalesce(?::name, (
       SELECT schemaname FROM pg_tables WHERE tablename = 'inbox_schema'
       AND schemaname = ANY (current_schemas(false))
       ORDER BY array_position(current_schemas(false), schemaname) LIMIT 1
     ), current_schema()) AS name`,
    [schema === undefined ? null : requireText("schema", schema)],
  );
  check(found?.name, "No schema on the search path exists: name one with the schema option");
  if (found.present || create === false) return found.name;
  await query(`CREATE SCHEMA IF NOT EXISTS ${found.name}`).catch((error: unknown) => {
    // Another server has just created it.
    if (fieldsOf(error).code !== "23505") throw error;
  });
  return found.name;
}

/**
 * Waits a moment for the transactions that are writing to a table now, and says whether all have
 * ended. They show in `pg_locks`, because a transaction locks the table before it takes an id, and
 * keeps that lock until it ends.
 */
async function awaitWriters(read: Query, table: string): Promise<boolean> {
  async function writers(): Promise<string[]> {
    const rows = await read<{ name: string }>(
      `SELECT virtualtransaction AS name FROM pg_locks WHERE mode = 'RowExclusiveLock'
       AND relation = ?::regclass
       AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`,
      [table],
    );
    return rows.map(({ name }) => name);
  }
  let open = await writers();
  for (let waitMs = 2; open.length && waitMs <= MAX_WRITER_WAIT_MS; waitMs *= 2) {
    await sleep(waitMs);
    open = (await writers()).filter((name) => open.includes(name));
  }
  return !open.length;
}

/** Unlike psql, `pg` checks the certificate even for `sslmode=require`. */
function explainCertificate(error: unknown): never {
  const { code, message } = fieldsOf(error);
  if (!/CERT|_LEAF_|UnknownIssuer|CaUsedAsEndEntity/i.test(`${code} ${message}`)) throw error;
  throw new InboxError(
    "incompatible_store",
    `The database's TLS certificate was refused (${message}). For a private authority, ` +
      "end the URL with ?sslmode=verify-full&sslrootcert=/path/to/ca.pem",
  );
}

/** Runs statements on a connection of the store's own. */
function queryOn(client: PostgresConnection, schema: string): Query {
  return queryInSchema(schema, async <Row>(sql: string, values: readonly SqlValue[] = []) => {
    const { rows, fields } = await client.query(sql, [...values]) as Result;
    // `pg` gives a BIGINT as a string, but our ids, counts and times all fit a number. A pool that
    // only imitates it may give no column types, and then the columns are known by their names.
    const numeric = fields?.filter(({ dataTypeID }) =>
      dataTypeID === BIGINT_TYPE_ID
    ).map(({ name }) => name) ??
      Object.keys(rows[0] ?? {}).filter((name) => INTEGER_COLUMN.test(name));
    for (const name of numeric) {
      for (const row of rows) if (row[name] !== null) row[name] = Number(row[name]);
    }
    return rows as Row[];
  });
}

/** `pg` lets a statement that is given as an object override the pool's `query_timeout`. */
function withoutQueryTimeout(client: PostgresClient): PostgresConnection {
  if (!("connectionParameters" in client)) return client;
  const pgClient = client as unknown as { query(statement: object): Promise<unknown> };
  return { query: (text, values) => pgClient.query({ text, values, query_timeout: MAX_TIMER_MS }) };
}

/**
 * Refuses a database in another encoding. The first emoji would fail its commit there, and so would
 * every redelivery of it.
 */
async function requireUnicode({ read }: Database): Promise<void> {
  const [row] = await read<{ server_encoding: string }>("SHOW server_encoding");
  if (row?.server_encoding === "UTF8" || row?.server_encoding === "SQL_ASCII") return;
  throw new InboxError(
    "incompatible_store",
    `The database's encoding is ${row?.server_encoding}, but messages need UTF8`,
  );
}
