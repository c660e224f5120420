// Changes to messages: lock them, apply a transition, and write back those that differ.

import { LEASE_MS, type MessageRecord } from "../../model/message.ts";
import { lapse } from "../../model/transitions.ts";
import { type Database, forValues, type Query, readClock } from "../database.ts";
import {
  findMessages,
  inKeyOrder,
  insertMessages,
  inState,
  isSameRecord,
  lockClause,
  type MessageRow,
  selectMessages,
  updateMessages,
} from "./rows.ts";

/** A message before and after a transaction. With no `before`, that transaction stored it. */
export interface MessageChange {
  before?: MessageRecord;
  after: MessageRecord;
}

/**
 * Stores new messages and changes stored ones, and returns the changes by key.
 *
 * A message with no `id` is inserted, unless its key is taken. Every other message is locked and
 * read again, since the caller's copy may be stale. `decide` is called once for the new messages
 * and once for the stored ones, and returns their next records in the same order.
 */
export async function changeMessages(
  query: Query,
  messages: readonly MessageRecord[],
  decide: (current: MessageRecord[], now: number) => MessageRecord[] | Promise<MessageRecord[]>,
): Promise<Map<string, MessageChange>> {
  const changes = new Map<string, MessageChange>();
  const unstored = messages.filter(({ id }) => id === undefined);
  if (unstored.length) {
    const now = await readClock(query);
    const dated = unstored.map((message) => ({ ...message, createdAt: now, updatedAt: now }));
    for (const after of await insertMessages(query, await decide(dated, now))) {
      changes.set(after.key, { after });
    }
  }

  const others = messages.filter(({ key }) => !changes.has(key));
  if (!others.length) return changes;
  const stored = await lockMessages(query, others);
  const now = await readClock(query);
  const next = await decide(stored, now);
  const pairs = stored.map((before, index) => ({ before, after: next[index]! }));
  await saveChanges(query, pairs, now);
  for (const pair of pairs) changes.set(pair.after.key, pair);
  return changes;
}

/** Writes changes to messages that are locked. Each `after` becomes the record as it is stored. */
export async function saveChanges(
  query: Query,
  changes: ReadonlyArray<Required<MessageChange>>,
  now: number,
): Promise<void> {
  for (const change of changes) {
    const { before, after } = change;
    change.after = isSameRecord(before, after)
      ? before
      : { ...after, updatedAt: now, revision: (before.revision ?? 0) + 1 };
  }
  await updateMessages(query, changes.filter(({ before, after }) => before !== after));
}

/**
 * Stores a message unless its key is stored. It locks no other row, so it suits a long transaction.
 */
export async function storeIfNew(query: Query, message: MessageRecord): Promise<MessageChange> {
  const now = await readClock(query);
  const [created] = await insertMessages(query, [{ ...message, createdAt: now, updatedAt: now }]);
  if (created) return { after: created };
  const [stored] = await findMessages(query, [message.key]);
  return { before: stored, after: stored! };
}

/** The sensitive messages that are stored as being sent. Some of their claims may have lapsed. */
export function sensitiveInFlight(query: Query, ending = ""): Promise<MessageRecord[]> {
  return selectMessages(query, `${inState("sending")} AND sensitive_in_flight = 1 ${ending}`, []);
}

/**
 * Erases the sensitive texts that were being sent by a process which has died. It returns when the
 * next lease on a sensitive message may lapse. Any other lapse is applied by `selectMessages` as it
 * reads, and is written only with the message's next change.
 */
export async function storeSensitiveLapses(database: Database): Promise<number | undefined> {
  const hasLapsed = ({ state }: MessageRecord): boolean => state !== "sending";
  const messages = await sensitiveInFlight(database.read);
  if (messages.some(hasLapsed)) {
    await database.transaction(async (query) => {
      const lapsed = (await sensitiveInFlight(query, lockClause(query))).filter(hasLapsed);
      await updateMessages(
        query,
        lapsed.map((before) => ({
          before,
          after: { ...before, revision: (before.revision ?? 0) + 1 },
        })),
      );
    });
  }
  return messages.flatMap(({ leasedUntil }) => leasedUntil ?? []).sort((a, b) => a - b)[0];
}

/** Applies one transition to messages, in a transaction of its own. */
export function applyTransition(
  database: Database,
  messages: readonly MessageRecord[],
  transition: (current: MessageRecord) => MessageRecord,
): Promise<Map<string, MessageChange>> {
  return database.transaction((query) =>
    changeMessages(query, messages, (current) => current.map((message) => transition(message)))
  );
}

/** Tells others that the request with this reference is still under way. */
export async function renewLease(database: Database, reference: string): Promise<void> {
  const { now, among } = database.read.dialect;
  const held = `SELECT id FROM inbox_messages WHERE ${inState("sending")} AND reference = ?`;
  const sql = `UPDATE inbox_messages SET leased_until = ${now} + ${LEASE_MS}
    WHERE id ${among(held)}`;
  await database.transaction((query) => query(sql, [reference]));
}

/**
 * Locks messages, and gives them as they are now. A message seldom changes between its claim and
 * its record, and parsing it again costs a tenth of a broadcast's time. So for those, only the
 * revision is read, and the caller's copy is used if it is current.
 */
async function lockMessages(
  query: Query,
  known: readonly MessageRecord[],
): Promise<MessageRecord[]> {
  const keysOf = (messages: readonly MessageRecord[]): string[] => messages.map(({ key }) => key);
  if (known.some(({ state }) => state !== "sending")) {
    return await findMessages(query, keysOf(known), "lock");
  }

  const rows = await forValues<Pick<MessageRow, "id" | "revision" | "leased_until" | "now">>(
    query,
    inKeyOrder(known).map(({ id }) => id!),
    (list) =>
      `SELECT id, revision, leased_until, ${query.dialect.now} AS now
       FROM inbox_messages WHERE id IN (${list}) ${lockClause(query)}`,
  );
  const byId = new Map(rows.map((row) => [row.id, row]));
  const isCurrent = ({ id, revision = 0, leasedUntil }: MessageRecord): boolean =>
    byId.get(id!)?.revision === revision && byId.get(id!)?.leased_until === leasedUntil;
  const stale = known.filter((message) => !isCurrent(message));
  const current = known.filter(isCurrent).map((message) => lapse(message, rows[0]!.now));
  return [...current, ...await findMessages(query, keysOf(stale))];
}
