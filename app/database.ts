import { join } from "node:path";
import { Inbox, type InboxOptions, type OpenOptions } from "@messaging/sdk/inbox";
import { openSqliteStore } from "@messaging/sdk/sqlite";
import { DATABASE } from "./settings.ts";
import { errorText } from "./text.ts";
import { denoTracer } from "./tracing.ts";

interface PostgresOptions {
  url: string;
  schema?: string;
  poolSize?: number;
  timeoutMs?: number;
}

/** Where the inbox is: a SQLite file, or a PostgreSQL server. */
export type DatabaseOptions = { path: string } | PostgresOptions;

/** An inbox, and the way to close it together with its connections. */
export interface OpenInbox extends AsyncDisposable {
  inbox: Inbox;
}

/** Opens the inbox. PostgreSQL's driver is loaded only if it is needed. */
export async function openDatabase(
  options: DatabaseOptions,
  { create, migrate, ...inboxOptions }: InboxOptions & OpenOptions = {},
): Promise<OpenInbox> {
  await using cleanup = new AsyncDisposableStack();
  try {
    const store = "path" in options
      ? await openSqliteStore(options.path, { create, migrate })
      : await (await import("@messaging/sdk/postgres")).openPostgresStore(
        cleanup.adopt(await createPool(options), (pool) => pool.end()),
        { create, migrate, schema: options.schema },
      );
    const inbox = new Inbox(store, { tracer: denoTracer(), ...inboxOptions });
    cleanup.defer(() => inbox.close());
    return Object.assign(cleanup.move(), { inbox });
  } catch (cause) {
    // A PostgreSQL URL holds a password, so only a path is ever shown.
    const place = "path" in options ? options.path : "DATABASE_URL";
    throw new Error(`Cannot open the inbox at ${place}: ${errorText(cause)}`, { cause });
  }
}

/** A place for a SQLite file, which goes when `cleanup` is disposed of. */
export function temporaryPath(cleanup: AsyncDisposableStack): string {
  const folder = Deno.makeTempDirSync();
  cleanup.defer(() => Deno.remove(folder, { recursive: true }));
  return join(folder, "inbox.db");
}

async function createPool(
  { url, poolSize, timeoutMs = DATABASE.DATABASE_TIMEOUT_MS.default }: PostgresOptions,
): Promise<import("pg").Pool> {
  const { Pool } = await import("pg");
  // The timeouts turn a database that hangs into 503s.
  return new Pool({
    connectionString: url,
    max: poolSize,
    connectionTimeoutMillis: Math.ceil(timeoutMs / 2),
    query_timeout: timeoutMs,
  });
}
