import { InboxError, type OpenOptions } from "./store.ts";
import { type Database, type Dialect, lockName, type Query } from "./database.ts";
import { format2 } from "./format_2.ts";

/** A statement, or a function for what SQL cannot do. */
export type Step = string | ((query: Query, dialect: Dialect) => Promise<void>);

/** The steps that take a database from the format before to the next one. */
export type Migration = (dialect: Dialect) => Step[];

/** Entry n makes format n + 1. Stored data depends on a released entry: add one, never edit one. */
const MIGRATIONS: readonly Migration[] = [
  ({ serialKey, keyText }) => [
    // One row for each distinct event. It drops redeliveries and, through `report`, is the status
    // history.
    `CREATE TABLE inbox_receipts (
      key ${keyText} NOT NULL PRIMARY KEY,
      report TEXT,
      received_at BIGINT NOT NULL
    )`,
    // The queue. `due_at` is when a pending event may run, when a running one's lease ends, or when
    // a done or dead one finished.
    `CREATE TABLE inbox_events (
      id ${serialKey},
      state TEXT NOT NULL DEFAULT 'pending',
      attempts INTEGER NOT NULL DEFAULT 0,
      due_at BIGINT NOT NULL,
      claim TEXT,
      last_error TEXT,
      received_at BIGINT NOT NULL,
      event TEXT NOT NULL
    )`,
    "CREATE INDEX inbox_events_due ON inbox_events (state, due_at, id)",
    `CREATE TABLE inbox_senders (
      address ${keyText} NOT NULL,
      provider ${keyText} NOT NULL,
      recipient ${keyText} NOT NULL,
      wrote_at BIGINT NOT NULL,
      PRIMARY KEY (address, provider, recipient)
    )`,
    // An opt-in keeps its row, so that an older STOP which arrives late does not undo it.
    `CREATE TABLE inbox_opt_outs (
      address ${keyText} NOT NULL PRIMARY KEY,
      opted_out INTEGER NOT NULL,
      decided_at BIGINT NOT NULL,
      source TEXT NOT NULL
    )`,
    `CREATE TABLE inbox_broadcast_runs (
      broadcast ${keyText} NOT NULL,
      run ${keyText} NOT NULL,
      started_at BIGINT NOT NULL,
      alive_until BIGINT NOT NULL,
      PRIMARY KEY (broadcast, run)
    )`,
    // A recipient with no entry has not been written to.
    `CREATE TABLE inbox_broadcast_entries (
      broadcast ${keyText} NOT NULL,
      address ${keyText} NOT NULL,
      run ${keyText} NOT NULL,
      state TEXT NOT NULL,
      content TEXT NOT NULL,
      outcome TEXT NOT NULL,
      written_at BIGINT NOT NULL,
      PRIMARY KEY (broadcast, address)
    )`,
  ],
  format2,
];

/** Makes a database ready for this release, as far as the options allow. */
export async function prepare(database: Database, options: OpenOptions): Promise<void> {
  const version = await readVersion(database.read, database.dialect, MIGRATIONS);
  if (version === MIGRATIONS.length) return;
  if (version === 0 && options.create === false) {
    throw new InboxError("missing_store", "There is no inbox in it");
  }
  if (version > 0 && options.migrate === false) {
    throw new InboxError(
      "outdated_store",
      `The inbox is in format ${version}, and must be migrated first: run \`messaging inbox migrate\``,
    );
  }
  await migrate(database);
  await database.files?.emptyLog();
}

/** Brings a database to the newest format, in one transaction that racing servers take in turn. */
export function migrate(database: Database, migrations = MIGRATIONS): Promise<void> {
  const { dialect } = database;
  return database.transaction(async (query) => {
    if (dialect.bePatient) await query(dialect.bePatient);
    await lockName(query, dialect, "@messaging/sdk inbox");
    const version = await readVersion(query, dialect, migrations);
    if (version === migrations.length) return;
    if (version === 0) {
      await query("CREATE TABLE inbox_schema (version INTEGER NOT NULL, checked_at BIGINT)");
      await query("INSERT INTO inbox_schema (version) VALUES (0)");
    }
    for (const migration of migrations.slice(version)) {
      for (const step of migration(dialect)) {
        await (typeof step === "string" ? query(step) : step(query, dialect));
      }
    }
    await query("UPDATE inbox_schema SET version = ?", [migrations.length]);
  });
}

/** Commits a small change, since a store that can still read may be unable to write. */
export async function probe(database: Database): Promise<void> {
  const { now, among } = database.dialect;
  // It does not wait for another server, which may have gone silent in the middle of its own probe.
  await database.transaction((query) =>
    query(
      `UPDATE inbox_schema SET checked_at = ${now} WHERE version ${
        among("SELECT version FROM inbox_schema")
      }`,
    )
  );
}

/** The stored format, which is 0 where there is no inbox. */
async function readVersion(
  query: Query,
  dialect: Dialect,
  { length: newest }: readonly Migration[],
): Promise<number> {
  if (!(await query(dialect.findTable, ["inbox_schema"])).length) return 0;
  const [row] = await query<{ version: number }>("SELECT version FROM inbox_schema");
  if (row!.version <= newest) return row!.version;
  throw new InboxError(
    "incompatible_store",
    `The inbox is in format ${row!.version}, but this release reads up to format ${newest}: ` +
      "upgrade @messaging/sdk",
  );
}
