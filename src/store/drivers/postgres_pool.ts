// Getting connections from the application's pool, and giving them back.

import { fieldsOf } from "../../core/json.ts";
import { InboxError } from "../store.ts";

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

/** What `pg`'s own `Pool` has besides, and a wrapper around it may lack. */
interface PgPool extends PostgresPool {
  constructor: new (options: object) => PgPool;
  options: { max: number };
  totalCount: number;
  idleCount: number;
  waitingCount: number;
  listeners(event: "connect"): unknown[];
  on(event: "connect" | "error", listener: unknown): unknown;
  end(): Promise<void>;
}

/**
 * A broken connection emits an error, which ends the process unless somebody listens. There is
 * nothing to do about it: a query that was running rejects, and the pool connects again.
 */
export function ignoreError(): void {}

/** Runs `work` on a connection of its own. */
export async function borrow<T>(
  pool: PostgresPool,
  work: (client: PostgresClient) => Promise<T>,
): Promise<T> {
  const client = await pool.connect().catch(explainCertificate);
  client.on("error", ignoreError);
  // After a failure the connection is closed, which also rolls back, however broken it is.
  const result = await work(client).catch((error: unknown) => {
    client.release(true);
    throw error;
  });
  client.off("error", ignoreError);
  client.release();
  return result;
}

/** Whether {@link borrowAtOnce} can tell that this pool is full, and connect beside it. */
export function isPgPool(pool: PostgresPool): pool is PgPool {
  const { options, waitingCount } = fieldsOf(pool);
  return typeof fieldsOf(options).max === "number" && typeof waitingCount === "number";
}

/**
 * Like {@link borrow}, for work that must not wait for a connection, because those who hold them all
 * may be waiting for that work. If the pool is full, a short-lived copy of it lends one.
 */
export async function borrowAtOnce<T>(
  pool: PostgresPool,
  work: (client: PostgresClient) => Promise<T>,
): Promise<T> {
  if (!isPgPool(pool) || pool.totalCount - pool.idleCount + pool.waitingCount < pool.options.max) {
    return await borrow(pool, work);
  }
  const copy = new pool.constructor(pool.options);
  // These may set the role or the search path, and so decide whose tables are made, and where.
  for (const listener of pool.listeners("connect")) copy.on("connect", listener);
  copy.on("error", ignoreError);
  return await borrow(copy, work).finally(() => copy.end());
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
