// The statements behind the console's search and its list of people.

import type { MessageRecord } from "../model/message.ts";
import { forValues, inSlices, itemsPerStatement, placeholders, type Query } from "./database.ts";
import type { StoredInbound } from "./message_lists.ts";
import { selectMessages } from "./message_rows.ts";

/** A message in either direction, with only what is needed to put people in order. */
export interface MessagePosition {
  id: number;
  person: string;
  at: number;
}

/**
 * The rows that a search for words reads: what people wrote, what was written to them singly, and
 * the rest.
 */
const ROW_SETS = {
  inbound: { json: "event", from: "inbox_events WHERE person IS NOT NULL", time: "received_at" },
  single: { json: "document", from: "inbox_messages WHERE broadcast IS NULL", time: "created_at" },
  outbound: { json: "document", from: "inbox_messages WHERE 1 = 1", time: "created_at" },
};

/** One of those sets of rows. */
export type RowSet = keyof typeof ROW_SETS;

/** Up to `limit` rows before the one with the id `before`, newest first. */
export function readPositions(
  read: Query,
  rowSet: RowSet,
  before: number,
  limit: number,
): Promise<MessagePosition[]> {
  const { from, time } = ROW_SETS[rowSet];
  return read(`SELECT id, person, ${time} AS at FROM ${from} AND id < ? ORDER BY id DESC LIMIT ?`, [
    before,
    limit,
  ]);
}

/**
 * The same rows as JSON. The databases cannot fold the case of every alphabet, so the caller
 * compares.
 */
export function readJson(
  read: Query,
  rowSet: RowSet,
  before: number,
  limit: number,
): Promise<Array<{ id: number; json: string }>> {
  const { from, json } = ROW_SETS[rowSet];
  return read(`SELECT id, ${json} AS json FROM ${from} AND id < ? ORDER BY id DESC LIMIT ?`, [
    before,
    limit,
  ]);
}

/** The messages with these ids. */
export function messagesById(read: Query, ids: readonly number[]): Promise<MessageRecord[]> {
  return inSlices(
    ids,
    itemsPerStatement(read, 1),
    (slice) => selectMessages(read, `id IN (${placeholders(slice)})`, slice),
  );
}

/** The inbound messages with these ids. */
export async function inboundById(read: Query, ids: readonly number[]): Promise<StoredInbound[]> {
  const rows = await forValues<{ id: number; at: number; event: string }>(
    read,
    ids,
    (list) => `SELECT id, received_at AS at, event FROM inbox_events WHERE id IN (${list})`,
  );
  return rows.map((row) => ({ ...row, event: JSON.parse(row.event) }));
}

/**
 * Up to `limit` of those who wrote, and of those who were written to, whose numbers end in these
 * digits.
 */
export async function peopleEndingIn(
  read: Query,
  digits: string,
  limit: number,
): Promise<string[]> {
  const people = new Set<string>();
  for (const table of ["inbox_events", "inbox_messages"]) {
    const rows = await read<{ person: string }>(
      `SELECT DISTINCT person FROM ${table} WHERE person IS NOT NULL AND person LIKE ? LIMIT ?`,
      [`%${digits}`, limit],
    );
    for (const { person } of rows) people.add(person);
  }
  return [...people];
}

/**
 * The ids of the newest message from a person, and of the newest to them. `answeredAt` is when the
 * last message to them went out that was not part of a broadcast.
 */
export async function readLatest(
  read: Query,
  people: readonly string[],
): Promise<{ inbound: number | null; outbound: number | null; answeredAt: number | null }> {
  const theirs = `person IN (${placeholders(people)})`;
  // The `+ 0` and the `|| ''` keep the planners on the index of people.
  const [row] = await read<
    { inbound: number | null; outbound: number | null; answered: number | null }
  >(
    `SELECT (SELECT max(id + 0) FROM inbox_events WHERE ${theirs}) AS inbound,
       (SELECT max(id + 0) FROM inbox_messages WHERE ${theirs}) AS outbound,
       (SELECT max(moved_at) FROM inbox_messages
        WHERE ${theirs} AND broadcast || '' IS NULL
        AND state || '' IN ('sending', 'sent', 'unknown')) AS answered`,
    [...people, ...people, ...people],
  );
  return { inbound: row!.inbound, outbound: row!.outbound, answeredAt: row!.answered };
}
