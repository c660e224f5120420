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
import {
  borrow,
  borrowAtOnce,
  ignoreError,
  isPgPool,
  type PostgresClient,
  type PostgresPool,
} from "./postgres_pool.ts";
import {
  explainRowSecurity,
  FAIL_ON_ROW_SECURITY,
  refusingRowSecurity,
} from "./postgres_row_security.ts";

export type { PostgresClient, PostgresPool };

const BIGINT_TYPE_ID = 20;
const MAX_WRITER_WAIT_MS = 256;

// A connection that goes silent holds its locks until the server ends it, which must happen before
// those who wait for them give up. The settings are local, so they also hold behind PgBouncer. With
// `synchronous_commit = off`, the server would confirm commits that a crash can still lose.
// Compiling a plan takes far longer than any of these statements.
const BEGIN = `BEGIN ISOLATION LEVEL READ COMMITTED; ${FAIL_ON_ROW_SECURITY};
  SET LOCAL idle_in_transaction_session_timeout = 3000; SET LOCAL lock_timeout = 6000;
  SET LOCAL jit = off;
  SELECT set_config('synchronous_commit', 'on', true)
  WHERE current_setting('synchronous_commit') = 'off'`;

/** A migration takes as long as it takes, and so does the wait for another server's. */
const BEGIN_WITHOUT_TIMEOUTS = `${BEGIN};
  SET LOCAL lock_timeout = 0; SET LOCAL statement_timeout = 0;
  SET LOCAL idle_in_transaction_session_timeout = 60000`;

/** Options for {@link openPostgresStore}. */
export interface PostgresStoreOptions extends OpenOptions {
  /**
   * The schema that holds the tables. It is created if need be. Name one, so that tools which look
   * after `public` neither expose the tables nor drop them.
   * @default the first on the search path that has an inbox, or else the first
   */
  schema?: string;
  /**
   * Whether to connect and migrate at first use, so that a build can load the module without a
   * database. If that fails, so does that use, and the next one tries again.
   * @default false
   */
  lazy?: boolean;
}

/** What opening finds out. */
interface Opened {
  /** The inbox's schema, quoted. */
  schema: string;
  join(transaction: unknown): Promise<Query>;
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
 * const inbox = new Inbox(await openPostgresStore(pool, { schema: "messaging" }));
 * ```
 *
 * @throws {InboxError} If a newer release wrote the tables, row-level security applies to them, or
 * the database cannot hold Unicode. With `lazy`, the first use throws it instead.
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
  check(!options.lazy || isPgPool(pool), "lazy needs pg's own Pool, and not a wrapper around it");
  if (options.schema !== undefined) requireText("schema", options.schema);

  let opening: Promise<Opened> | undefined;
  const opened = (): Promise<Opened> =>
    opening ??= open(pool, options).catch((error: unknown) => {
      opening = undefined;
      throw error;
    });
  const database: Database = {
    read: withDialect(POSTGRES, async (sql, values) => {
      const { schema } = await opened();
      return borrow(pool, (client) => refusingRowSecurity(queryOn(client, schema))(sql, values));
    }),
    async transaction(work) {
      const { schema } = await opened();
      return borrow(pool, (client) => transact(client, schema, BEGIN, work));
    },
    awaitEventWriters: async () =>
      awaitWriters(database.read, `${(await opened()).schema}.inbox_events`),
    join: async (transaction) => refusingRowSecurity(await (await opened()).join(transaction)),
  };

  if (!options.lazy) await opened();
  // Each store has a listener of its own, so that closing it twice takes no other store's away.
  const listener = (): void => ignoreError();
  pool.on("error", listener);
  return { database, close: () => Promise.resolve(void pool.off("error", listener)) };
}

/**
 * Finds the inbox, and makes it ready for this release. Neither this nor `join` queues for the pool,
 * since the caller of `enqueue` may hold its last connection.
 */
async function open(pool: PostgresPool, options: PostgresStoreOptions): Promise<Opened> {
  const onPool = withDialect(
    POSTGRES,
    (sql, values) => borrowAtOnce(pool, (client) => queryOn(client, "")(sql, values)),
  );
  const schema = await borrowAtOnce(pool, async (client) => {
    await requireUnicode(queryOn(client, ""));
    return await chooseSchema(queryOn(client, ""), options);
  });
  const transaction: Database["transaction"] = (work) =>
    borrowAtOnce(
      pool,
      (client) => transact(withoutQueryTimeout(client), schema, BEGIN_WITHOUT_TIMEOUTS, work),
    );
  const read = withDialect(POSTGRES, (sql, values) => transaction((query) => query(sql, values)));
  await prepare({ read, transaction }, options);
  return { schema, join: await prepareJoin(onPool, schema) };
}

/** Commits `work`. After a failure, {@link borrow} rolls it back. */
async function transact<T>(
  connection: PostgresConnection,
  schema: string,
  begin: string,
  work: (query: Query) => Promise<T>,
): Promise<T> {
  await connection.query(begin);
  const result = await work(queryOn(connection, schema)).catch(explainRowSecurity);
  await connection.query("COMMIT");
  return result;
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
    [schema ?? null],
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
async function requireUnicode(read: Query): Promise<void> {
  const [row] = await read<{ server_encoding: string }>("SHOW server_encoding");
  if (row?.server_encoding === "UTF8" || row?.server_encoding === "SQL_ASCII") return;
  throw new InboxError(
    "incompatible_store",
    `The database's encoding is ${row?.server_encoding}, but messages need UTF8`,
  );
}
