import { existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { backup, DatabaseSync } from "node:sqlite";
import { InboxError, type KeywordOptions } from "@messaging/sdk/inbox";
import { classifyKeyword } from "@messaging/sdk/sms";
import {
  type DatabaseOptions,
  openDatabase,
  type OpenInbox,
  temporaryPath,
} from "../app/database.ts";
import { DAY_MS } from "../app/durations.ts";
import type { Settings } from "../app/settings.ts";
import { say } from "../app/terminal.ts";
import { UserError } from "../app/user_error.ts";

/**
 * What a command does with the inbox. Only `create` makes one, so that none is left in the wrong
 * place. `read` and `preview` change nothing, and `preview` takes a missing inbox as an empty one.
 */
export type Purpose = "create" | "change" | "read" | "preview";

/** The database that the settings name. */
export function databaseOptions(settings: Settings): DatabaseOptions {
  const url = settings.get("DATABASE_URL");
  if (/^postgres(ql)?:\/\//.test(url)) {
    return {
      url,
      schema: settings.get("DATABASE_SCHEMA"),
      poolSize: settings.get("DATABASE_POOL_SIZE"),
      timeoutMs: settings.get("DATABASE_TIMEOUT_MS"),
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
    const keywords = keywordOptions(settings);
    return await openDatabase(options, {
      create,
      migrate: create || purpose === "change",
      keywords,
    });
  } catch (error) {
    const code = inboxErrorCode(error);
    if (code === "outdated_store" && "path" in options) return await openCopy(options.path);
    if (code !== "missing_store") throw error;
    const missing = `There is no inbox at ${"path" in options ? options.path : "DATABASE_URL"}`;
    if (purpose !== "preview") throw new UserError(`${missing}: check DATABASE_URL`);
    say(`${missing} yet, so no opt-out or earlier send is known.`);
    return await openDatabase({ path: ":memory:" });
  }
}

/** Copies the inbox to a new file. An older one keeps its format, so its release can restore it. */
export async function backUpInbox(settings: Settings, path: string): Promise<void> {
  const options = databaseOptions(settings);
  const outdated = await openDatabase(options, { create: false, migrate: false }).then(
    (opened) => opened[Symbol.asyncDispose](),
    (error: unknown) => inboxErrorCode(error) === "outdated_store",
  );
  if (outdated && "path" in options) return await copyAsItIs(options.path, path);
  await using opened = await openInbox(settings, "read");
  await opened.inbox.backup(path);
}

function inboxErrorCode(error: unknown): InboxError["code"] | false {
  return error instanceof Error && error.cause instanceof InboxError && error.cause.code;
}

async function copyAsItIs(original: string, path: string): Promise<void> {
  if (existsSync(path)) throw new UserError(`There is a file at ${path} already`);
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  writeFileSync(path, "", { flag: "wx", mode: 0o600 });
  try {
    using cleanup = new DisposableStack();
    const source = cleanup.adopt(
      new DatabaseSync(original, { readOnly: true }),
      (db) => db.close(),
    );
    // In one step, since a running server's write would make it start again.
    await backup(source, path, { rate: 2 ** 31 - 1 });
  } catch (error) {
    rmSync(path, { force: true });
    throw error;
  }
}

/** Migrates a copy to read from, since an older server may still be using the file. */
async function openCopy(original: string): Promise<OpenInbox> {
  say(
    "The inbox is in an older format, so this reads a copy. `messaging inbox migrate` updates it.",
  );
  await using cleanup = new AsyncDisposableStack();
  const path = temporaryPath(cleanup);
  await copyAsItIs(original, path);
  const { inbox } = cleanup.use(await openDatabase({ path }));
  return Object.assign(cleanup.move(), { inbox });
}

/** How long handled events and status histories are kept. */
export function retention(settings: Settings): { retentionMs: number; historyMs: number } {
  return {
    retentionMs: settings.get("INBOX_RETENTION_DAYS") * DAY_MS,
    historyMs: settings.get("INBOX_HISTORY_DAYS") * DAY_MS,
  };
}

/** The keywords that the settings add or turn off. */
export function keywordOptions(settings: Settings): KeywordOptions {
  const words = (
    name: `${"OPT_OUT" | "OPT_IN" | "HELP" | "IGNORED"}_KEYWORDS`,
  ): string[] | undefined => {
    const list = settings.get(name);
    try {
      if (list) classifyKeyword("", { help: list });
    } catch {
      throw new UserError(`${name} must be words, between commas`);
    }
    return list;
  };
  return {
    optOut: words("OPT_OUT_KEYWORDS"),
    optIn: words("OPT_IN_KEYWORDS"),
    help: words("HELP_KEYWORDS"),
    ignore: words("IGNORED_KEYWORDS"),
  };
}
