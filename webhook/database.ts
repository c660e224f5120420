import { Inbox, type InboxOptions } from "@messaging/sdk/inbox";
import { describe } from "./text.ts";

/** Where the inbox is: a SQLite file, or a PostgreSQL server. */
export type DatabaseOptions = { path: string } | { url: string };

/** An inbox, and the way to close it together with its connections. */
export interface OpenInbox extends AsyncDisposable {
  inbox: Inbox;
}

/** Opens the inbox, loading only the driver that it needs. */
export async function openDatabase(
  options: DatabaseOptions,
  inboxOptions?: InboxOptions,
): Promise<OpenInbox> {
  await using cleanup = new AsyncDisposableStack();
  try {
    const store = "path" in options
      ? await (await import("@messaging/sdk/sqlite")).openSqliteStore(options.path)
      : await (await import("@messaging/sdk/postgres")).openPostgresStore(
        cleanup.adopt(await createPool(options.url), (pool) => pool.end()),
      );
    const inbox = cleanup.adopt(new Inbox(store, inboxOptions), (inbox) => inbox.close());
    return Object.assign(cleanup.move(), { inbox });
  } catch (error) {
    // A PostgreSQL URL holds a password, so only a path is ever shown.
    const place = "path" in options ? options.path : "DATABASE_URL";
    throw new Error(`Cannot open the inbox at ${place}: ${describe(error)}`);
  }
}

async function createPool(connectionString: string): Promise<import("pg").Pool> {
  const { Pool } = await import("pg");
  // The timeouts turn a database that hangs into 503s.
  return new Pool({ connectionString, connectionTimeoutMillis: 5_000, query_timeout: 10_000 });
}
