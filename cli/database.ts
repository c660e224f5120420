import { existsSync } from "node:fs";
import { Inbox } from "@messaging/sdk/inbox";
import { openPostgresStore } from "@messaging/sdk/postgres";
import { openSqliteStore } from "@messaging/sdk/sqlite";
import { describe, UserError } from "./command.ts";
import type { Settings } from "./settings.ts";

const DAY_MS = 86_400_000;

/** An inbox, and the way to close it together with its connections. */
export interface OpenInbox extends AsyncDisposable {
  inbox: Inbox;
  /** The path of the SQLite file, if it did not exist before. */
  missingPath?: string;
}

/**
 * Opens the inbox at `DATABASE_URL`. `ifMissing` says what a SQLite file that does not exist means:
 * a command that only reads should not leave an empty inbox in the wrong folder.
 */
export async function openInbox(
  settings: Settings,
  ifMissing: "create" | "fail" | "pretend-empty",
): Promise<OpenInbox> {
  const url = settings.text("DATABASE_URL") ?? "sqlite:data/inbox.db";
  const isPostgres = /^postgres(ql)?:\/\//.test(url);
  let path = /^sqlite:(?:\/\/)?(.+)/.exec(url)?.[1];
  if (!path && !isPostgres) {
    throw new UserError("DATABASE_URL must be sqlite:<path> or postgres://…");
  }
  const missingPath = path && !existsSync(path) ? path : undefined;
  if (missingPath && ifMissing !== "create") {
    if (ifMissing === "fail") {
      throw new UserError(`There is no inbox at ${path}: check DATABASE_URL`);
    }
    path = ":memory:";
  }

  await using cleanup = new AsyncDisposableStack();
  try {
    const store = path ? await openSqliteStore(path) : await openPostgresStore(
      cleanup.adopt(await createPool(url), (pool) => pool.end()),
    );
    const inbox = cleanup.adopt(new Inbox(store), (inbox) => inbox.close());
    return Object.assign(cleanup.move(), { inbox, missingPath });
  } catch (error) {
    // A PostgreSQL URL holds a password, so only a path is ever shown.
    throw new UserError(`Cannot open the inbox at ${path ?? "DATABASE_URL"}: ${describe(error)}`);
  }
}

/** How long handled events are kept, if the settings say. */
export function retentionMs(settings: Settings): number | undefined {
  const days = settings.integer("INBOX_RETENTION_DAYS", 0, 36_500);
  return days === undefined ? undefined : days * DAY_MS;
}

async function createPool(connectionString: string): Promise<import("pg").Pool> {
  const { Pool } = await import("pg");
  // The timeouts turn a database that hangs into 503s.
  return new Pool({ connectionString, connectionTimeoutMillis: 5_000, query_timeout: 10_000 });
}
