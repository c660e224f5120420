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

/** Where connections come from. */
export type Lender = Pick<PostgresPool, "connect">;

/** What `pg`'s own `Pool` has besides, and a wrapper around it may lack. */
interface PgPool extends Lender {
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
  lender: Lender,
  work: (client: PostgresClient) => Promise<T>,
): Promise<T> {
  const client = await lender.connect().catch(explainCertificate);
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

/** Whether {@link withoutQueueing} can tell that this pool is full, and connect beside it. */
export function isPgPool(pool: Lender): pool is PgPool {
  const { options, waitingCount } = fieldsOf(pool);
  return typeof fieldsOf(options).max === "number" && typeof waitingCount === "number";
}

/**
 * Lends connections to work that must not wait for one, because those who hold them all may be
 * waiting for that work. While the pool is full, they come from a short-lived copy of it.
 */
export async function withoutQueueing<T>(
  pool: Lender,
  work: (lender: Lender) => Promise<T>,
): Promise<T> {
  if (!isPgPool(pool)) return await work(pool);
  let spare: PgPool | undefined;
  const hasRoom = (): boolean =>
    pool.totalCount - pool.idleCount + pool.waitingCount < pool.options.max;
  try {
    return await work({ connect: () => (hasRoom() ? pool : spare ??= copyOf(pool)).connect() });
  } finally {
    await spare?.end();
  }
}

function copyOf(pool: PgPool): PgPool {
  const copy = new pool.constructor(pool.options);
  // These may set the role or the search path, and so decide whose tables are made, and where.
  for (const listener of pool.listeners("connect")) copy.on("connect", listener);
  copy.on("error", ignoreError);
  return copy;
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
