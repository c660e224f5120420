import { personOf } from "../sms/person.ts";
import { type Database, fromColumn, inSlices, placeholders, scan, toColumn } from "./database.ts";
import { listMessages } from "./message_lists.ts";
import { changeMessages, eraseText } from "./messages.ts";
import type { OptOutChange } from "./opt_outs.ts";

/** The tables that have held what people wrote, or were written. */
const TEXT_TABLES = ["inbox_events", "inbox_messages", "inbox_consents", "inbox_doubts"];
/** Every spelling of a number ends in the same digits. */
const SHARED_DIGITS = 7;

/** What `inbox.forget` erased. */
export interface Forgotten {
  /** How many events from or about the person were deleted. */
  events: number;
  /** How many messages to them lost their text. */
  messages: number;
}

/** Erases people, all but their opt-outs and the keys that keep a message from going out again. */
export async function forget(database: Database, people: readonly string[]): Promise<Forgotten> {
  const total = { events: 0, messages: 0 };
  for (const person of people) {
    total.messages += await eraseMessages(database, person);
    total.events += await deleteMentions(database, ["inbox_events", "id", "event"], person);
    await deleteMentions(database, ["inbox_receipts", "key", "report"], person);
    await database.transaction(async (query) => {
      await query("DELETE FROM inbox_senders WHERE address = ?", [person]);
      await query("DELETE FROM inbox_doubts WHERE person = ?", [person]);
      const changes = await query<{ id: number; change: string }>(
        "SELECT id, change FROM inbox_consents WHERE person = ?",
        [person],
      );
      for (const { id, change } of changes) {
        const wordless: OptOutChange = { ...JSON.parse(change), words: undefined };
        await query("UPDATE inbox_consents SET change = ? WHERE id = ?", [
          JSON.stringify(wordless),
          id,
        ]);
      }
      // Only an opt-out is worth a record.
      const optedIn = await query(
        "DELETE FROM inbox_opt_outs WHERE address = ? AND opted_out = 0 RETURNING address",
        [person],
      );
      if (optedIn.length) await query("DELETE FROM inbox_consents WHERE person = ?", [person]);
    });
  }
  await database.files?.scrub(TEXT_TABLES);
  return total;
}

async function eraseMessages(database: Database, person: string): Promise<number> {
  const keys: string[] = [];
  for await (const { key } of listMessages(database, { person })) keys.push(toColumn(key));
  await changeMessages(database, keys, (message) => {
    eraseText(message);
    if (message.state === "pending") {
      Object.assign(message, { state: "cancelled", dueAt: undefined });
    }
    // A provider's reason may quote the text.
    for (const part of [message, ...message.attempts]) part.reason = undefined;
    message.forgotten = true;
  });
  return keys.length;
}

/** Deletes the rows whose JSON has one of the person's addresses as a value, and counts them. */
async function deleteMentions(
  database: Database,
  [table, column, json]: [table: string, column: string, json: string],
  person: string,
): Promise<number> {
  const address = fromColumn(person);
  const ending = /^\+\d+$/.test(address) ? address.slice(-SHARED_DIGITS) : person;
  const mentions = (value: unknown): boolean =>
    typeof value === "object" && value !== null
      ? Object.values(value).some(mentions)
      : personOf(String(value)) === address;
  let count = 0;
  await scan<{ mark: string; json: string }>(database, {
    table,
    column,
    select: `${column} AS mark, ${json} AS json`,
    test: `${json} LIKE ?`,
    parameters: [`%${ending.replace(/[\\%]/g, "_")}%`],
  }, async (rows) => {
    const marks = rows.filter((row) => {
      const parsed = JSON.parse(row.json);
      // What somebody else wrote is theirs, even if it is this number.
      return mentions(
        parsed.kind === "inbound" ? parsed.from : parsed.kind === "status" ? parsed.to : parsed,
      );
    }).map(({ mark }) => mark);
    count += marks.length;
    await database.transaction((query) =>
      inSlices(
        marks,
        (slice) => query(`DELETE FROM ${table} WHERE ${column} IN (${placeholders(slice)})`, slice),
      )
    );
  });
  return count;
}
