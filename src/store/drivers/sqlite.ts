/**
 * The inbox's embedded store, on the application's own SQLite library, or else on `node:sqlite`.
 *
 * @module
 */

import { existsSync, realpathSync, rmSync } from "node:fs";
import { setImmediate } from "node:timers/promises";
import { ValidationError } from "../../core/errors.ts";
import { HOUR_MS, sleep } from "../../core/timing.ts";
import { check, requireMs, requireText } from "../../core/validate.ts";
import { type Database, type Query, type SqlValue, withDialect } from "../database.ts";
import { prepare } from "../open.ts";
import { InboxError, type InboxStore, type OpenOptions } from "../store.ts";
import { SQLITE } from "./sqlite_dialect.ts";
import { createPrivateFile, keepPrivate, watchFiles } from "./sqlite_file.ts";
import { joinSqlite } from "./sqlite_join.ts";
import {
  pragma,
  rowsOf,
  type SqliteConnection,
  type SqliteDriver,
  type SqliteStatement,
} from "./sqlite_library.ts";
import { overwriteDeleted } from "./sqlite_scrub.ts";

export type { SqliteConnection, SqliteDriver, SqliteStatement };

/**
 * SQLite blocks the event loop while it waits for a lock. So it waits only this long, and we then
 * try again after a timer.
 */
const BLOCKING_WAIT_MS = 10;
const MAX_PREPARED_STATEMENTS = 1_000;
const MAX_LOG_BYTES = 67_108_864;
/** How long an older inbox may stay locked, since another process may be migrating it. */
const MIGRATION_WAIT_MS = HOUR_MS;

const PRAGMAS = [
  `busy_timeout = ${BLOCKING_WAIT_MS}`,
  "journal_mode = WAL",
  "synchronous = FULL",
  // On macOS, a plain fsync leaves the data in the drive's cache.
  "fullfsync = ON",
  // Statements that write many rows keep an undo log, which would otherwise be a file.
  "temp_store = MEMORY",
  "cache_size = -16000",
  // Fewer, larger checkpoints copy each busy index page once instead of several times.
  "wal_autocheckpoint = 16000",
  // Otherwise the log keeps the size of the largest transaction that it has held.
  `journal_size_limit = ${MAX_LOG_BYTES}`,
];

/** Options for {@link openSqliteStore}. */
export interface SqliteStoreOptions extends OpenOptions {
  /**
   * How long a write waits while another process holds the database's lock.
   * @default 5_000
   */
  busyTimeoutMs?: number;
  /**
   * The class from better-sqlite3, libsql or `bun:sqlite`. Pass it if your application opens the
   * same file, since two SQLite libraries in one process do not see each other's locks. Without it,
   * the store uses `node:sqlite`, which needs Deno, Bun, or Node 22.13 or later.
   */
  driver?: SqliteDriver;
}

/**
 * Opens the inbox in the file at `path`, creating the file and its folder if need be. Every commit
 * is flushed to disk. Processes on one machine may share the file; a network file system cannot
 * hold it.
 *
 * @example
 * ```ts
 * import { Inbox } from "@messaging/sdk/inbox";
 * import { openSqliteStore } from "@messaging/sdk/sqlite";
 *
 * const inbox = new Inbox(await openSqliteStore("data/inbox.db")); // or ":memory:" in a test
 * console.log(await inbox.stats());
 * await inbox.close();
 * ```
 *
 * @throws {InboxError} If a newer release wrote the file.
 */
export async function openSqliteStore(
  path: string,
  { busyTimeoutMs = 5_000, driver, ...options }: SqliteStoreOptions = {},
): Promise<InboxStore> {
  requireMs("busyTimeoutMs", busyTimeoutMs, 0);
  const onDisk = requireText("path", path) !== ":memory:";
  check(
    driver === undefined || typeof driver === "function" && "prepare" in Object(driver.prototype),
    "driver must be the Database class of better-sqlite3, libsql or bun:sqlite, not a connection",
  );
  const library = driver ? { driver } : await builtInLibrary();
  if (onDisk && !existsSync(path)) {
    if (options.create === false) throw new InboxError("missing_store", "There is no such file");
    createPrivateFile(path);
  }
  const database = new SqliteDatabase(library, path, busyTimeoutMs);
  try {
    await database.configure();
    await database.withBusyTimeout(
      MIGRATION_WAIT_MS,
      () => prepare(database, onDisk ? options : {}),
    );
    if (onDisk) database.watch(path);
    if (onDisk && options.migrate !== false) keepPrivate(path);
  } catch (error) {
    await database.close();
    throw error;
  }
  return { database, close: () => database.close() };
}

interface Library {
  driver: SqliteDriver;
  /** Copies a database without blocking the event loop, where the library can. */
  backup?(source: SqliteConnection, path: string, options: { rate: number }): Promise<unknown>;
}

/** Loads `node:sqlite` only when it is needed, since Node 20 does not have it. */
async function builtInLibrary(): Promise<Library> {
  try {
    const { DatabaseSync, backup } = await import("node:sqlite");
    return { driver: DatabaseSync, backup };
  } catch (cause) {
    throw new ValidationError(
      "There is no node:sqlite here: use Node 22.13 or later, or pass the class from " +
        "better-sqlite3, as in openSqliteStore(path, { driver: Database })",
      { cause },
    );
  }
}

interface QueuedTransaction {
  work(query: Query): Promise<unknown>;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

class SqliteDatabase implements Database {
  readonly #library: Library;
  readonly #connection: SqliteConnection;
  readonly #path: string;
  readonly #statements = new Map<string, SqliteStatement>();
  readonly #queued: QueuedTransaction[] = [];
  #busyTimeoutMs: number;
  #writer: Promise<void> | undefined;
  #openTransaction: Promise<unknown> | undefined;
  #closed: Promise<void> | undefined;
  #checkFiles = (): void => {};

  constructor(library: Library, path: string, busyTimeoutMs: number) {
    this.#library = library;
    this.#connection = new library.driver(path);
    this.#path = path === ":memory:" ? "" : realpathSync(path);
    this.#busyTimeoutMs = busyTimeoutMs;
  }

  async configure(): Promise<void> {
    for (const setting of PRAGMAS) {
      await this.#whenUnlocked(() => this.#connection.exec(`PRAGMA ${setting}`));
    }
  }

  async withBusyTimeout(ms: number, work: () => Promise<void>): Promise<void> {
    const usual = this.#busyTimeoutMs;
    this.#busyTimeoutMs = ms;
    await work().finally(() => this.#busyTimeoutMs = usual);
  }

  /** From now on, a commit fails if the file has gone. */
  watch(path: string): void {
    this.#checkFiles = watchFiles(path, () => pragma(this.#connection, "schema_version"));
  }

  readonly files = {
    backup: async (path: string): Promise<void> => {
      check(createPrivateFile(requireText("path", path)), `There is a file at ${path} already`);
      try {
        while (this.#openTransaction) await this.#openTransaction;
        const { backup } = this.#library;
        // In one step, since another process's write would make it start again.
        if (backup) await backup(this.#connection, path, { rate: 2 ** 31 - 1 });
        else await this.read("VACUUM INTO ?", [path]);
      } catch (error) {
        rmSync(path, { force: true });
        throw error;
      }
    },

    emptyLog: async (): Promise<boolean> =>
      (await this.read<{ busy: number }>("PRAGMA wal_checkpoint(TRUNCATE)"))[0]?.busy === 0,

    scrub: async (tables: readonly string[]): Promise<void> => {
      await overwriteDeleted(this, tables);
      const deadline = performance.now() + this.#busyTimeoutMs;
      while (!await this.files.emptyLog()) {
        check(
          performance.now() < deadline,
          "Another program is reading, so the log still has old pages: try again",
        );
        await sleep(BLOCKING_WAIT_MS);
      }
    },
  };

  readonly read: Query = withDialect(SQLITE, async (sql, parameters) => {
    // The one connection would otherwise show rows that may yet be rolled back.
    while (this.#openTransaction) await this.#openTransaction;
    return await this.#whenUnlocked(() => this.#query(sql, parameters));
  });

  transaction<T>(work: (query: Query) => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.#queued.push({ work, resolve, reject });
      this.#writer ??= this.#write();
    });
  }

  join(transaction: unknown): Promise<Query> {
    return joinSqlite(transaction, this.#connection, (path) => realpathSync(path) === this.#path);
  }

  close(): Promise<void> {
    return this.#closed ??= (async () => {
      while (this.#writer) await this.#writer;
      this.#statements.clear();
      this.#connection.close();
    })();
  }

  /**
   * Commits the waiting transactions together, so that the intake and a worker share each flush.
   */
  async #write(): Promise<void> {
    do {
      // Lets the requests that have already arrived catch up.
      await setImmediate();
      try {
        await this.#whenUnlocked(() => {
          this.#connection.exec("BEGIN IMMEDIATE");
          return this.#openTransaction = this.#commit(this.#queued.splice(0));
        });
      } catch (error) {
        for (const { reject } of this.#queued.splice(0)) reject(error);
      }
      this.#openTransaction = undefined;
    } while (this.#queued.length);
    this.#writer = undefined;
  }

  async #commit(transactions: readonly QueuedTransaction[]): Promise<void> {
    try {
      const results: unknown[] = [];
      const isAlone = transactions.length === 1;
      for (const each of transactions) {
        results.push(await (isAlone ? each.work(this.#query) : this.#runInSavepoint(each)));
      }
      this.#connection.exec("COMMIT");
      this.#checkFiles();
      transactions.forEach(({ resolve }, index) => resolve(results[index]));
    } catch (error) {
      this.#tryTo("ROLLBACK");
      for (const { reject } of transactions) reject(error);
    }
  }

  /**
   * Runs one of several transactions in a savepoint, so that its failure undoes only its own
   * changes.
   */
  async #runInSavepoint({ work, reject }: QueuedTransaction): Promise<unknown> {
    await this.#query("SAVEPOINT job");
    let result: unknown;
    try {
      result = await work(this.#query);
    } catch (error) {
      if (!this.#tryTo("ROLLBACK TO job")) throw error;
      reject(error);
    }
    await this.#query("RELEASE job");
    return result;
  }

  /**
   * A rollback fails after a full disk or an I/O error, since SQLite has then ended the
   * transaction.
   */
  #tryTo(rollBack: string): boolean {
    try {
      this.#connection.exec(rollBack);
      return true;
    } catch {
      return false;
    }
  }

  readonly #query: Query = withDialect(
    SQLITE,
    <Row>(sql: string, parameters: readonly SqlValue[] = []) => {
      let statement = this.#statements.get(sql);
      if (!statement) {
        if (this.#statements.size >= MAX_PREPARED_STATEMENTS) this.#statements.clear();
        // When a statement fails, we roll its whole transaction back. OR FAIL tells SQLite that it
        // need not undo the single statement, which saves it keeping a log for that.
        statement = this.#connection.prepare(sql.replace(/^(INSERT|UPDATE)/, "$1 OR FAIL"));
        this.#statements.set(sql, statement);
      }
      return Promise.resolve(rowsOf(statement, parameters) as Row[]);
    },
  );

  /** Repeats `action` for as long as it throws because another process holds a lock. */
  async #whenUnlocked<T>(action: () => T | Promise<T>): Promise<T> {
    const deadline = performance.now() + this.#busyTimeoutMs;
    while (true) {
      try {
        return action();
      } catch (error) {
        // Deno's errors carry no result code, which leaves only SQLite's fixed wording.
        const locked = error instanceof Error && error.message.includes("database is locked");
        if (!locked || performance.now() >= deadline) throw error;
      }
      do await sleep(BLOCKING_WAIT_MS); while (this.#openTransaction);
    }
  }
}
