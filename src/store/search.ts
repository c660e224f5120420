// The statements behind the console's search, its lists of people and its count of held messages.

import type { MessageRecord } from "../model/message.ts";
import {
  forValues,
  inSlices,
  itemsPerStatement,
  placeholders,
  type Query,
  toColumn,
} from "./database.ts";
import type { LaneId } from "./outbox/lanes.ts";
import type { StoredInbound } from "./outbox/lists.ts";
import { inState, selectMessages, toIndexed } from "./outbox/rows.ts";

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

/** The ids of the newest message from a person, and of the newest to them. */
export async function readLatest(
  read: Query,
  people: readonly string[],
): Promise<{ inbound: number | null; outbound: number | null }> {
  const theirs = `person IN (${placeholders(people)})`;
  // The `+ 0` keeps the planners on the index of people.
  const [row] = await read<{ inbound: number | null; outbound: number | null }>(
    `SELECT (SELECT max(id + 0) FROM inbox_events WHERE ${theirs}) AS inbound,
       (SELECT max(id + 0) FROM inbox_messages WHERE ${theirs}) AS outbound`,
    [...people, ...people],
  );
  return row!;
}

/** An inbound message that nobody has marked as done. */
export type UnsettledInbound = StoredInbound & { person: string };

/** Up to `limit` of those before the id `before`, newest first: from these people, or from all. */
export async function readUnsettled(
  read: Query,
  before: number,
  limit: number,
  people: readonly string[] = [],
): Promise<UnsettledInbound[]> {
  const whose = people.length ? `IN (${placeholders(people)})` : "IS NOT NULL";
  const rows = await read<MessagePosition & { event: string }>(
    `SELECT id, person, received_at AS at, event FROM inbox_events
     WHERE person ${whose} AND id < ? AND settled_at IS NULL ORDER BY id DESC LIMIT ?`,
    [...people, before, limit],
  );
  return rows.map((row) => ({ ...row, event: JSON.parse(row.event) }));
}

/** Marks what a person wrote as done, up to the event with this id. */
export async function settleInbound(
  query: Query,
  people: readonly string[],
  id: number,
): Promise<void> {
  await query(
    `UPDATE inbox_events SET settled_at = ${query.dialect.now}
     WHERE person IN (${placeholders(people)}) AND id <= ? AND settled_at IS NULL`,
    [...people, id],
  );
}

/** The replies to these people from `since` on, by the console or a handler, that have not failed. */
export function readReplies(
  read: Query,
  people: readonly string[],
  since: number,
): Promise<Array<{ key: string; person: string; at: number }>> {
  // The `|| ''` keeps the planners on the index of people.
  return forValues(read, people, (list) =>
    `SELECT key, person, created_at AS at FROM inbox_messages
     WHERE person IN (${list}) AND moved_at >= ${since}
     AND (key || '' LIKE 'console:%' OR key || '' LIKE 'reply:%')
     AND state || '' IN ('pending', 'sending', 'sent', 'unknown')
     AND coalesce(delivery, '') <> 'failed'`);
}

/** How many messages for a lane are due, or wait for another try. */
export async function countHeldBack(
  read: Query,
  { provider, queue = "", from }: LaneId,
): Promise<number> {
  const [row] = await read<{ count: number }>(
    `SELECT count(*) AS count FROM inbox_messages WHERE ${inState("pending")}
     AND via = ? AND queue || '' = ? AND sender = coalesce(?, sender)
     AND (due_at <= ? OR due_at IS NOT NULL AND reason IS NOT NULL)`,
    [toColumn(provider), toColumn(queue), from ? toIndexed(from) : null, Date.now()],
  );
  return row!.count;
}
