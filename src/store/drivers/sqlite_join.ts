// Runs the store's statements in a transaction that the caller has open on the same file.

import { fieldsOf } from "../../core/json.ts";
import { check } from "../../core/validate.ts";
import { type Query, type SqlValue, withDialect } from "../database.ts";
import { SQLITE } from "./sqlite_dialect.ts";

interface SqliteConnection {
  prepare(sql: string): { all(...values: SqlValue[]): unknown[] };
}

/** Checks a caller's transaction. `isOurs` says whether a path is the store's own file. */
export async function joinSqlite(
  transaction: unknown,
  isOurs: (path: string) => boolean,
): Promise<Query> {
  const { executeSql, prepare } = fieldsOf(transaction);
  check(
    typeof (executeSql ?? prepare) === "function",
    "On SQLite, transaction must be a DatabaseSync, or have executeSql(text, values)",
  );
  const query = withDialect(
    SQLITE,
    async (sql, values: readonly SqlValue[] = []) =>
      typeof executeSql === "function"
        ? (await executeSql.call(transaction, sql, values)).rows
        : (transaction as SqliteConnection).prepare(sql).all(...values),
  );
  const [main] = await query<{ file: string }>(
    "SELECT file FROM pragma_database_list WHERE name = 'main'",
  );
  check(main?.file && isOurs(main.file), "The transaction is on another database than the inbox");
  return query;
}
