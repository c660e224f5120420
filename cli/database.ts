import { existsSync } from "node:fs";
import { type DatabaseOptions, openDatabase, type OpenInbox } from "../webhook/database.ts";
import { UserError } from "./command.ts";
import type { Settings } from "./settings.ts";
import { say } from "./terminal.ts";

const DAY_MS = 86_400_000;

/** The database that the settings name. */
export function databaseOptions(settings: Settings): DatabaseOptions {
  const url = settings.text("DATABASE_URL") ?? "sqlite:data/inbox.db";
  if (/^postgres(ql)?:\/\//.test(url)) return { url };
  const path = /^sqlite:(?:\/\/)?(.+)/.exec(url)?.[1];
  if (!path) throw new UserError("DATABASE_URL must be sqlite:<path> or postgres://…");
  return { path };
}

/**
 * Opens the inbox at `DATABASE_URL`. `ifMissing` says what a SQLite file that does not exist means:
 * a command that only reads should not leave an empty inbox in the wrong folder.
 */
export function openInbox(
  settings: Settings,
  ifMissing: "create" | "fail" | "pretend-empty",
): Promise<OpenInbox> {
  const options = databaseOptions(settings);
  if (ifMissing === "create" || !("path" in options) || existsSync(options.path)) {
    return openDatabase(options);
  }
  const missing = `There is no inbox at ${options.path}`;
  if (ifMissing === "fail") throw new UserError(`${missing}: check DATABASE_URL`);
  say(`${missing} yet, so no opt-out or earlier send is known.`);
  return openDatabase({ path: ":memory:" });
}

/** How long handled events are kept, if the settings say. */
export function retentionMs(settings: Settings): number | undefined {
  const days = settings.integer("INBOX_RETENTION_DAYS", 0, 36_500);
  return days === undefined ? undefined : days * DAY_MS;
}
