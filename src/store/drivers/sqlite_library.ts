// What the store needs of a SQLite library, and the few ways in which the libraries differ.

import { fieldsOf } from "../../core/json.ts";
import type { SqlValue } from "../database.ts";

/** The class that opens a database in better-sqlite3, libsql, `bun:sqlite` or `node:sqlite`. */
export type SqliteDriver = new (path: string) => SqliteConnection;

/** An open database of any of those libraries. */
export interface SqliteConnection {
  /** Runs statements that give no rows. */
  exec(sql: string): unknown;
  /** Compiles one statement. */
  prepare(sql: string): SqliteStatement;
  /** Closes the database. */
  close(): unknown;
}

/** A compiled statement. */
export interface SqliteStatement {
  /** Whether it gives rows, in the libraries that tell. */
  readonly reader?: boolean;
  /** Runs it, and gives its rows. */
  all(...values: unknown[]): unknown[];
  /** Runs it for its effect. */
  run(...values: unknown[]): unknown;
}

/** Runs a statement of any kind. better-sqlite3 refuses `all` for one that gives no rows. */
export function rowsOf(statement: SqliteStatement, values: readonly SqlValue[] = []): unknown[] {
  if (statement.reader !== false) return statement.all(...values);
  statement.run(...values);
  return [];
}

/** The value in a result of one row and one column, whatever a query builder has named it. */
export function onlyValue([row]: readonly unknown[]): unknown {
  return Object.values(fieldsOf(row))[0];
}

/** Reads or sets a setting of SQLite's, and gives its value. */
export function pragma(connection: SqliteConnection, text: string): unknown {
  return onlyValue(rowsOf(connection.prepare(`PRAGMA ${text}`)));
}
