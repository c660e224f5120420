// Runs the store's statements in a transaction that the caller has open on the same file.

import { fieldsOf } from "../../core/json.ts";
import { check } from "../../core/validate.ts";
import { type Query, type RunStatement, withDialect } from "../database.ts";
import { runnerFor } from "./caller_transaction.ts";
import { SQLITE } from "./sqlite_dialect.ts";
import { onlyValue, pragma, type SqliteConnection } from "./sqlite_library.ts";

/** Four pebibytes, which no heap reaches. Twice as much is still an exact number. */
const BEYOND_ANY_HEAP = 2 ** 52;

const SECOND_LIBRARY = "The transaction is from another SQLite library than the store's. Two in " +
  "one process do not see each other's locks, so texts would be sent twice. Pass your library's " +
  "class to the store: openSqliteStore(path, { driver: Database })";

const NO_TRANSACTION = "The transaction has ended or never began, so nothing was stored. " +
  "A synchronous db.transaction(fn) ends before enqueue can write. In its place, write: " +
  'db.exec("BEGIN IMMEDIATE"); await outbox.enqueue(message, { transaction: db }); ' +
  'db.exec("COMMIT"). With Drizzle, that db is its $client';

/** Checks a caller's transaction. `isOurs` says whether a path is the store's own file. */
export async function joinSqlite(
  transaction: unknown,
  ours: SqliteConnection,
  isOurs: (path: string) => boolean,
): Promise<Query> {
  const run = runnerFor(transaction, "SQLite");
  // This comes first, since even a read through a second library is a risk to the file.
  check(await sharesLibrary(run, ours), SECOND_LIBRARY);
  const [main] = await run<{ file: string }>(
    "SELECT file FROM pragma_database_list WHERE name = 'main'",
  );
  check(main?.file && isOurs(main.file), "The transaction is on another database than the inbox");
  return withDialect(SQLITE, async (sql, values) => {
    // Outside a transaction, a write would commit by itself. The caller's may end at any await,
    // so this is asked at the last moment.
    if (!sql.startsWith("SELECT")) {
      check(saysItIsOpen(transaction) ?? await behavesAsOpen(run), NO_TRANSACTION);
    }
    return await run(sql, values);
  });
}

/**
 * Tells copies of SQLite apart, even those of one version. The soft heap limit is a variable of the
 * library that all its connections share, and no file is touched to read it. Where the application
 * has set none, ours gets one that is too high to have any effect, and that no other copy has.
 */
async function sharesLibrary(run: RunStatement, ours: SqliteConnection): Promise<boolean> {
  const unique = Math.floor(BEYOND_ANY_HEAP * (1 + Math.random()));
  const limit = pragma(ours, "soft_heap_limit") || pragma(ours, `soft_heap_limit = ${unique}`);
  return Number(onlyValue(await run("PRAGMA soft_heap_limit"))) === limit;
}

/** What a bare connection says of itself. A query builder's flag stays true after the end. */
function saysItIsOpen(transaction: unknown): unknown {
  const { prepare, inTransaction, isTransaction } = fieldsOf(transaction);
  return prepare ? inTransaction ?? isTransaction : undefined;
}

/** SQLite refuses this setting inside a transaction. Outside one, it ignores it for `temp`. */
function behavesAsOpen(run: RunStatement): Promise<boolean> {
  const isRefusal = (error: unknown): boolean =>
    error !== undefined &&
    (String(error).includes("inside a transaction") || isRefusal(fieldsOf(error).cause));
  return run("PRAGMA temp.synchronous = OFF").then(() => false, isRefusal);
}
