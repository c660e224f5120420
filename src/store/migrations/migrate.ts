import { fieldsOf } from "../../core/json.ts";
import { type Database, type Dialect, lockName, type Query } from "../database.ts";
import { InboxError } from "../store.ts";
import { format1 } from "./format_1.ts";
import { format2 } from "./format_2.ts";
import { format3 } from "./format_3.ts";
import { addSchemaKey, format4 } from "./format_4.ts";
import type { Step } from "./frozen.ts";

const MAX_DEADLOCKS = 5;
const DEADLOCK_CODE = "40P01";

/** The steps that take a database from the format before to the next one. */
export type Migration = (dialect: Dialect) => Step[];

/**
 * The first entry makes format 1, and so on. Stored data depends on the released entries, so add a
 * new one and never edit an old one.
 */
const MIGRATIONS: readonly Migration[] = [
  format1,
  format2,
  format3,
  format4,
];

/** The format that this release reads and writes. */
export const CURRENT_FORMAT = MIGRATIONS.length;

/**
 * Brings a database to the newest format, in one transaction that racing servers take in turn.
 * `finish` runs at the end of that transaction, and is told the format that the database had.
 */
export async function migrate(
  database: Database,
  migrations = MIGRATIONS,
  finish?: (query: Query, oldFormat: number) => Promise<void>,
): Promise<void> {
  for (let tries = 1;; tries++) {
    try {
      return await database.transaction(async (query) => {
        await lockName(query, "@messaging/sdk inbox");
        const format = await readFormat(query, migrations.length);
        if (format === migrations.length) return;
        await runSteps(query, format, migrations);
        await finish?.(query, format);
      });
    } catch (error) {
      // A server of an older release that is still running locks the tables in another order.
      if (fieldsOf(error).code !== DEADLOCK_CODE || tries === MAX_DEADLOCKS) throw error;
    }
  }
}

async function runSteps(
  query: Query,
  format: number,
  migrations: readonly Migration[],
): Promise<void> {
  if (format === 0) {
    await query("CREATE TABLE inbox_schema (version INTEGER NOT NULL, checked_at BIGINT)");
    await query("INSERT INTO inbox_schema (version) VALUES (0)");
  }
  await addSchemaKey(query);
  for (const step of migrations.slice(format).flatMap((migration) => migration(query.dialect))) {
    await (typeof step === "string" ? query(step) : step(query));
  }
  await query("UPDATE inbox_schema SET version = ?", [migrations.length]);
}

/** The stored format, which is 0 where there is no inbox. */
export async function readFormat(query: Query, newest = CURRENT_FORMAT): Promise<number> {
  if (!(await query(query.dialect.findTable, ["inbox_schema"])).length) return 0;
  const [row] = await query<{ version: number }>("SELECT version FROM inbox_schema");
  if (row!.version <= newest) return row!.version;
  throw new InboxError(
    "incompatible_store",
    `The inbox is in format ${row!.version}, but this release reads up to format ${newest}: ` +
      "upgrade @messaging/sdk",
  );
}
