// A SQLite page keeps scraps of the rows that have moved out of it, so deleting a text does not
// remove it from the file. VACUUM would, but it keeps every other writer waiting for as long as it
// runs. This rewrites the tables in short transactions instead, with `secure_delete` on, so that
// each page that falls free is overwritten with zeros.

import { type Database, inBatches, type Query } from "../database.ts";

/**
 * A table of up to this many rows is rewritten in one go, which also clears its root page. In a
 * larger one, the pointers to its other pages have already overwritten the rows that were once
 * there.
 */
const SMALL_TABLE_ROWS = 15_000;
const BATCH_ROWS = 2_000;
/**
 * The first pages of a deleted range stay in use, so each batch starts among rows already
 * rewritten.
 */
const OVERLAP_ROWS = 200;
const FILLER_BYTES = 100_000;
const FILLERS_PER_BATCH = 80;

/** Leaves nothing in the file of what was deleted from these tables. */
export async function overwriteDeleted(
  database: Database,
  tables: readonly string[],
): Promise<void> {
  try {
    for (const table of tables) await rewriteTable(database, table);
    // This is the only index that holds words: a provider's reason, which may quote a text.
    await securely(database, (query) => query("REINDEX inbox_messages_stats"));
    await overwriteFreePages(database);
  } finally {
    await database.read("PRAGMA secure_delete = OFF");
  }
}

async function rewriteTable(database: Database, table: string): Promise<void> {
  const rowAt = async (start: number, offset: number): Promise<number | undefined> => {
    const sql = `SELECT rowid AS id FROM ${table} WHERE rowid >= ? ORDER BY rowid LIMIT 1 OFFSET ?`;
    return (await database.read<{ id: number }>(sql, [start, offset]))[0]?.id;
  };
  if (await rowAt(0, SMALL_TABLE_ROWS) === undefined) return await rewriteRows(database, table, "");

  // Rows that arrive meanwhile are new, and would keep the loop from ever ending.
  const [newest] = await database.read<{ id: number }>(`SELECT max(rowid) AS id FROM ${table}`);
  let start = 0;
  await inBatches(undefined, async () => {
    const next = await rowAt(start, BATCH_ROWS);
    const end = await rowAt(start, BATCH_ROWS + OVERLAP_ROWS) ?? Number.MAX_SAFE_INTEGER;
    await rewriteRows(database, table, `WHERE rowid BETWEEN ${start} AND ${end}`);
    start = next ?? Infinity;
    return start <= newest!.id;
  });
}

function rewriteRows(database: Database, table: string, where: string): Promise<void> {
  return securely(database, async (query) => {
    await query(`CREATE TEMP TABLE inbox_rewritten AS SELECT * FROM ${table} ${where}`);
    await query(`DELETE FROM ${table} ${where}`);
    await query(`INSERT INTO ${table} SELECT * FROM inbox_rewritten`);
    await query("DROP TABLE inbox_rewritten");
  });
}

/**
 * Pages that fell free earlier still hold their rows, so each is taken up once, and freed again.
 */
async function overwriteFreePages(database: Database): Promise<void> {
  const inFiller = (batch: (query: Query) => Promise<boolean>): Promise<void> =>
    inBatches(undefined, () =>
      securely(database, async (query) => {
        await query("CREATE TABLE IF NOT EXISTS inbox_filler (zeros)");
        return await batch(query);
      }));

  await inFiller(async (query) => {
    for (let count = 0; count < FILLERS_PER_BATCH; count++) {
      const [free] = await query<{ freelist_count: number }>("PRAGMA freelist_count");
      if (!free!.freelist_count) return false;
      await query(`INSERT INTO inbox_filler VALUES (zeroblob(${FILLER_BYTES}))`);
    }
    return true;
  });
  await inFiller(async (query) => {
    const some = `SELECT rowid FROM inbox_filler LIMIT ${FILLERS_PER_BATCH}`;
    const deleted = await query(`DELETE FROM inbox_filler WHERE rowid IN (${some}) RETURNING 1`);
    if (!deleted.length) await query("DROP TABLE inbox_filler");
    return deleted.length > 0;
  });
}

function securely<T>(database: Database, work: (query: Query) => Promise<T>): Promise<T> {
  return database.transaction(async (query) => {
    await query("PRAGMA secure_delete = ON");
    return await work(query);
  });
}
