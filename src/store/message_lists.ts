import type { DeliveryStatus, InboundEvent } from "../webhooks/events.ts";
import { type Database, fromColumn, inPages, type SqlValue, toColumn } from "./database.ts";
import {
  currentState,
  HOUR_MS,
  inState,
  type MessageState,
  movedAt,
  selectMessages,
  type StoredMessage,
  toIdColumn,
} from "./messages.ts";

const PAGE_SIZE = 100;
const END = Number.MAX_SAFE_INTEGER;

/** Which messages to list. */
export interface StoredFilter {
  person?: string;
  messageId?: string;
  broadcast?: string;
  /** `"none"` is a message with no report yet, and `"any"` one that has some. */
  delivery?: DeliveryStatus | "none" | "any";
  state?: MessageState;
  before?: StoredMessage;
}

/** How many messages have one combination of values. */
export interface Tally {
  state: MessageState;
  delivery: DeliveryStatus | null;
  count: number;
}

/** A tally of the messages that were created in one hour. */
export interface HourTally extends Tally {
  hour: number;
  provider: string | null;
  reason: string | null;
}

/** An inbound message, and when it was stored. */
export interface StoredInbound {
  id: number;
  at: number;
  event: InboundEvent;
}

/** Messages, newest first. One person's are in the order in which they went out. */
export function listMessages(
  { read, dialect }: Database,
  { person, messageId, broadcast, delivery, state, before }: StoredFilter,
): AsyncGenerator<StoredMessage> {
  const tests: string[] = [];
  const values: SqlValue[] = [];
  // Only the first filter, the narrowest, may use its index. The planners have no way to know.
  const column = (name: string): string => tests.length ? `${name} || ''` : name;
  const equals = (name: string, value: string | undefined): void => {
    if (value === undefined) return;
    tests.push(`${column(name)} = ?`);
    values.push(value);
  };
  equals("person", person);
  equals("message_id", messageId && toIdColumn(messageId));
  equals("broadcast", broadcast && toColumn(broadcast));
  const vague = delivery === "none" || delivery === "any";
  if (!vague) equals("delivery", delivery);
  if (state) {
    const stored: MessageState[] = state === "unknown" ? [state, "sending"] : [state];
    if (!tests.length && state !== "sent") tests.push(inState(...stored));
    if (!tests.length && delivery === "none") tests.push("state = 'sent' AND delivery IS NULL");
    equals(currentState(dialect), state);
  }
  if (vague) tests.push(`delivery || '' IS ${delivery === "any" ? "NOT" : ""} NULL`);

  const order = person === undefined ? ["id"] : ["moved_at", "id"];
  tests.push(`(${order}) < (${order.map(() => "?")})`);
  const sql = `${tests.join(" AND ")} ORDER BY ${order.join(" DESC, ")} DESC LIMIT ${PAGE_SIZE}`;
  return inPages(PAGE_SIZE, (last = before) => {
    const place = last ? [movedAt(last), last.id!] : [END, END];
    return selectMessages(read, dialect, sql, [...values, ...place.slice(-order.length)]);
  });
}

/** What a person wrote, newest first, as far as it has not been pruned. */
export function listInbound({ read }: Database, person: string): AsyncGenerator<StoredInbound> {
  return inPages(PAGE_SIZE, async (last?: StoredInbound) => {
    const rows = await read<{ id: number; received_at: number; event: string }>(
      `SELECT id, received_at, event FROM inbox_events WHERE person = ? AND id < ?
       ORDER BY id DESC LIMIT ${PAGE_SIZE}`,
      [person, last?.id ?? END],
    );
    return rows.map(({ id, received_at, event }) => ({
      id,
      at: received_at,
      event: JSON.parse(event),
    }));
  });
}

/** Up to `limit` due messages for a provider: single ones, or those of broadcasts. */
export function dueMessages(
  { read, dialect }: Database,
  { via, bulk, now, limit }: { via: string; bulk: boolean; now: number; limit: number },
): Promise<StoredMessage[]> {
  return selectMessages(
    read,
    dialect,
    `via = ? AND broadcast IS ${bulk ? "NOT NULL" : "NULL"} AND due_at <= ?
     AND state || '' = 'pending' ORDER BY broadcast, due_at LIMIT ?`,
    [toColumn(via), now, limit],
  );
}

/** Counts the messages that were created at `since` or later. */
export async function tallyMessages(
  { read, dialect }: Database,
  since: number,
): Promise<HourTally[]> {
  // The first part reads only an index, in its own order. The second is the few being sent.
  const rows = await read<HourTally>(
    `SELECT hour, provider, state, delivery, reason, count(*) AS count FROM inbox_messages
     WHERE hour >= ? AND created_at >= ? AND state <> 'sending'
     GROUP BY hour, provider, state, delivery, reason
     UNION ALL
     SELECT hour, provider, ${currentState(dialect)}, delivery, reason, 1 FROM inbox_messages
     WHERE ${inState("sending")} AND created_at >= ?`,
    [Math.floor(since / HOUR_MS), since, since],
  );
  return rows.map((row) => ({
    ...row,
    provider: row.provider && fromColumn(row.provider),
    reason: row.reason && fromColumn(row.reason),
  }));
}
