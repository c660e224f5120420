import type { Dialect } from "../database.ts";

/** SQLite's phrases, for every driver that runs on it. */
export const SQLITE: Dialect = {
  now: "CAST(unixepoch('subsec') * 1000 AS INTEGER)",
  // Without AUTOINCREMENT, a pruned event's id could be given to a new one.
  serialKey: "INTEGER PRIMARY KEY AUTOINCREMENT",
  lastingKey: "INTEGER PRIMARY KEY",
  keyText: "TEXT",
  findTable: "SELECT 1 FROM sqlite_master WHERE name = ?",
  maxParameters: 32_766,
  // There is one writer at a time, so nobody else holds a row.
  forUpdate: "",
  among: (select) => `IN (${select})`,
};
