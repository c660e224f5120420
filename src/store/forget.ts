// The statements that remove a person from the tables.

import { personOf } from "../model/address.ts";
import { type Database, forValues, fromColumn, type Query, scan } from "./database.ts";
import { noteDeleted, type Place, RETURNING_PLACE } from "./inbox/feed.ts";
import { optOutsAmong } from "./opt_outs.ts";

/** The tables that have held what people wrote, or were written. */
const TEXT_TABLES = [
  "inbox_events",
  "inbox_messages",
  "inbox_consents",
  "inbox_doubts",
  "inbox_lanes",
];

/** Where events and reports are kept: the table, its key, and its column of JSON. */
const MENTIONS = {
  events: ["inbox_events", "id", "event"],
  reports: ["inbox_receipts", "key", "report"],
} as const;

/** A row that mentions somebody: its key, and its JSON. */
interface Mention {
  mark: string;
  json: string;
}

/** For more people than this, every row is read, since a statement cannot test for them all. */
const MAX_PATTERNS = 20;

/**
 * Deletes the events and reports from or about these people, in one pass over each table. It returns
 * how many events those were.
 */
export async function deleteEventsOf(
  database: Database,
  people: readonly string[],
): Promise<number> {
  const count = await deleteMentions(database, "events", people);
  await deleteMentions(database, "reports", people);
  return count;
}

/**
 * Deletes when a person last wrote, and their doubtful reply. If they have opted out, their history
 * stays without its words. Otherwise that is deleted too.
 */
export async function deleteTracesOf(query: Query, person: string): Promise<void> {
  await query("DELETE FROM inbox_senders WHERE address = ?", [person]);
  await query("DELETE FROM inbox_doubts WHERE person = ?", [person]);
  // A provider's reason for a failure may name its recipient.
  await query("UPDATE inbox_lanes SET trouble = NULL WHERE trouble LIKE ?", [patternFor(person)]);
  const optedIn = await query(
    "DELETE FROM inbox_opt_outs WHERE address = ? AND is_opted_out = 0 RETURNING address",
    [person],
  );
  const remaining = await query("SELECT 1 FROM inbox_opt_outs WHERE address = ?", [person]);
  if (optedIn.length && !remaining.length) {
    await query("DELETE FROM inbox_consents WHERE person = ?", [person]);
  }
  const changes = await query<{ id: number; change: string }>(
    "SELECT id, change FROM inbox_consents WHERE person = ?",
    [person],
  );
  for (const { id, change } of changes) {
    const wordless = JSON.stringify({ ...JSON.parse(change), words: undefined });
    await query("UPDATE inbox_consents SET change = ? WHERE id = ?", [wordless, id]);
  }
}

/** Unlinks a person's addresses, unless the links carry an opt-out from one to the others. */
export async function deleteLinks(query: Query, addresses: readonly string[]): Promise<void> {
  if ((await optOutsAmong(query, addresses)).size) return;
  await forValues(query, addresses, (list) => `DELETE FROM inbox_links WHERE address IN (${list})`);
}

/** Overwrites what is left of deleted texts in the database's files, if it has files of its own. */
export async function scrubFiles(database: Database): Promise<void> {
  await database.files?.scrub(TEXT_TABLES);
}

/** Visits, a page at a time, the rows whose JSON has one of the people's addresses as a value. */
export async function scanMentions(
  database: Database,
  part: keyof typeof MENTIONS,
  people: readonly string[],
  visit: (rows: Mention[]) => void | Promise<void>,
): Promise<void> {
  if (!people.length) return;
  const [table, column, json] = MENTIONS[part];
  const addresses = new Set(people.map(fromColumn));
  const patterns = people.length > MAX_PATTERNS ? ["%"] : people.map(patternFor);
  const mentions = (value: unknown): boolean =>
    typeof value === "object" && value !== null
      ? Object.values(value).some(mentions)
      : addresses.has(personOf(String(value)));
  await scan<Mention>(database, {
    table,
    column,
    select: `${column} AS mark, ${json} AS json`,
    test: `(${patterns.map(() => `${json} LIKE ?`).join(" OR ")})`,
    parameters: patterns,
  }, async (rows) => {
    const found = rows.filter((row) => {
      const parsed = JSON.parse(row.json);
      // A message from somebody else is kept, even if its text is this number.
      return mentions(
        parsed.kind === "inbound" ? parsed.from : parsed.kind === "status" ? parsed.to : parsed,
      );
    });
    if (found.length) await visit(found);
  });
}

/** Deletes the rows that mention these people, and counts them. */
async function deleteMentions(
  database: Database,
  part: keyof typeof MENTIONS,
  people: readonly string[],
): Promise<number> {
  const [table, column] = MENTIONS[part];
  let count = 0;
  await scanMentions(database, part, people, async (rows) => {
    const marks = rows.map(({ mark }) => mark);
    count += marks.length;
    const returning = table === "inbox_events" ? RETURNING_PLACE : "";
    const sql = (list: string): string =>
      `DELETE FROM ${table} WHERE ${column} IN (${list}) ${returning}`;
    await database.transaction(async (query) =>
      await noteDeleted(query, await forValues<Place>(query, marks, sql))
    );
  });
  return count;
}

/** Every spelling of a number ends in the same seven digits, which narrows a search. */
function patternFor(person: string): string {
  return `%${/[a-z\d]{0,7}$/i.exec(fromColumn(person))![0]}%`;
}
