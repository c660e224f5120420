import { InboxError } from "@messaging/sdk/inbox";
import {
  type DatabaseOptions,
  openDatabase,
  type OpenInbox,
  temporaryPath,
} from "../webhook/database.ts";
import { UserError } from "./command.ts";
import type { Settings } from "./settings.ts";
import { say } from "./terminal.ts";

const DAY_MS = 86_400_000;

/**
 * What a command does with the inbox. Only `create` makes one, so that none is left in the wrong
 * place. `read` and `preview` change nothing, and `preview` takes a missing inbox as an empty one.
 */
export type Purpose = "create" | "change" | "read" | "preview";

/** The database that the settings name. */
export function databaseOptions(settings: Settings): DatabaseOptions {
  const url = settings.text("DATABASE_URL") ?? "sqlite:data/inbox.db";
  if (/^postgres(ql)?:\/\//.test(url)) {
    return {
      url,
      schema: settings.text("DATABASE_SCHEMA"),
      poolSize: settings.integer("DATABASE_POOL_SIZE", 1),
      timeoutMs: settings.duration("DATABASE_TIMEOUT_MS", 1),
    };
  }
  const path = /^sqlite:(?:\/\/)?(.+)/.exec(url)?.[1];
  if (!path) throw new UserError("DATABASE_URL must be sqlite:<path> or postgres://…");
  return { path };
}

/** Opens the inbox at `DATABASE_URL`. */
export async function openInbox(settings: Settings, purpose: Purpose): Promise<OpenInbox> {
  const options = databaseOptions(settings);
  const create = purpose === "create";
  try {
    return await openDatabase(options, { create, migrate: create || purpose === "change" });
  } catch (error) {
    const code = error instanceof Error && error.cause instanceof InboxError && error.cause.code;
    if (code === "outdated_store" && "path" in options) return await openCopy(options.path);
    if (code !== "missing_store") throw error;
    const missing = `There is no inbox at ${"path" in options ? options.path : "DATABASE_URL"}`;
    if (purpose !== "preview") throw new UserError(`${missing}: check DATABASE_URL`);
    say(`${missing} yet, so no opt-out or earlier send is known.`);
    return await openDatabase({ path: ":memory:" });
  }
}

/** Migrates a copy to read from, since an older server may still be using the file. */
async function openCopy(original: string): Promise<OpenInbox> {
  say(
    "The inbox is in an older format, so this reads a copy. `messaging inbox migrate` updates it.",
  );
  await using cleanup = new AsyncDisposableStack();
  const path = temporaryPath(cleanup);
  const { backup, DatabaseSync } = await import("node:sqlite");
  await backup(
    cleanup.adopt(new DatabaseSync(original, { readOnly: true }), (db) => db.close()),
    path,
    { rate: 2 ** 31 - 1 },
  );
  const { inbox } = cleanup.use(await openDatabase({ path }));
  return Object.assign(cleanup.move(), { inbox });
}

/** How long handled events and status histories are kept, if the settings say. */
export function retention(settings: Settings): { retentionMs?: number; historyMs?: number } {
  const read = (name: string): number | undefined => {
    const days = settings.integer(name, 0, 36_500);
    return days && days * DAY_MS;
  };
  return { retentionMs: read("INBOX_RETENTION_DAYS"), historyMs: read("INBOX_HISTORY_DAYS") };
}
