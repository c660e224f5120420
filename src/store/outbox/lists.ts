// Finds messages by their person, their state, or a report that is about them.

import type { DeliveryStatus, InboundEvent } from "../../model/events.ts";
import { type MessageRecord, type MessageState, movedAt } from "../../model/message.ts";
import type { MessageReport } from "../../model/reports.ts";
import {
  type Database,
  inPages,
  inSlices,
  itemsPerStatement,
  placeholders,
  type Query,
  type SqlValue,
  toColumn,
} from "../database.ts";
import { personKey } from "../people.ts";
import {
  AWAITS_WORKER,
  currentState,
  inState,
  IS_RETRYING,
  selectMessages,
  toIndexed,
} from "./rows.ts";

const PAGE_SIZE = 100;
const END = Number.MAX_SAFE_INTEGER;

/**
 * How to find a report's message. `column1` is its id or reference, and `column2` its recipient.
 */
const REPORTED = {
  messageId: {
    named: "message_id = column1 AND person = column2",
    unnamed: "message_id = column1",
  },
  // References have no index, and the column has only that of a message's latest unsettled request.
  // So a person's unsettled messages are all read, and the caller compares.
  reference: {
    named: "person = column2 AND reference IS NOT NULL",
    unnamed: `reference = column1 AND ${inState("sending", "unknown", "pending")}`,
  },
};

/** Which messages to list. */
export interface StoredFilter {
  /** One person, under all their addresses. */
  people?: readonly string[];
  messageId?: string;
  broadcast?: string;
  /** `"none"` is a message with no report yet, and `"any"` one that has some. */
  delivery?: DeliveryStatus | "none" | "any";
  state?: MessageState;
  /** `""` is no queue. */
  queue?: string;
  /** The spellings of one sender. */
  senders?: readonly string[];
  createdBefore?: number;
  isLimited?: boolean;
  /** Leaves out, by an index, most of one person's messages that certainly never went out. */
  mayHaveGone?: boolean;
  /** Only those that a worker should have taken by this time. */
  dueBy?: number;
  isRetrying?: boolean;
  before?: MessageRecord;
}

/** An inbound message, and when it was stored. */
export interface StoredInbound {
  id: number;
  at: number;
  event: InboundEvent;
}

/** Messages, newest first. One person's are in the order in which they went out. */
export function listMessages(
  { read }: Database,
  filter: StoredFilter,
): AsyncGenerator<MessageRecord> {
  const { people, messageId, broadcast, delivery, state, queue, senders, dueBy, before } = filter;
  const tests: string[] = [];
  const values: SqlValue[] = [];
  // The filters are added from the narrowest to the widest. Only the first may use its index,
  // because the databases cannot tell which is best.
  const column = (name: string): string => tests.length ? `${name} || ''` : name;
  const equals = (name: string, value: string | undefined): void => {
    if (value === undefined) return;
    tests.push(`${column(name)} = ?`);
    values.push(value);
  };
  if (people) {
    tests.push(`person IN (${placeholders(people)})`);
    values.push(...people);
  }
  equals("message_id", messageId && toIndexed(messageId));
  equals("broadcast", broadcast && toColumn(broadcast));
  const isAnyOrNone = delivery === "none" || delivery === "any";
  if (!isAnyOrNone) equals("delivery", delivery);
  if (state) {
    const stored: MessageState[] = state === "unknown" ? [state, "sending"] : [state];
    if (!tests.length && state !== "sent") tests.push(inState(...stored));
    if (!tests.length && delivery === "none") tests.push("state = 'sent' AND delivery IS NULL");
    equals(currentState(read.dialect), state);
  }
  if (filter.mayHaveGone) tests.push("counted = 1");
  if (filter.isLimited) tests.push("over_limit IS NOT NULL");
  if (filter.createdBefore !== undefined) tests.push(`created_at < ${filter.createdBefore}`);
  equals("queue", queue && toColumn(queue));
  if (senders) {
    tests.push(`sender IN (${placeholders(senders)})`);
    values.push(...senders.map(toIndexed));
  }
  if (dueBy !== undefined) tests.push(`due_at <= ${Math.floor(dueBy)} AND '' || ${AWAITS_WORKER}`);
  if (filter.isRetrying) tests.push(IS_RETRYING);
  if (isAnyOrNone) tests.push(`delivery || '' IS ${delivery === "any" ? "NOT" : ""} NULL`);

  const order = people === undefined ? ["id"] : ["moved_at", "id"];
  tests.push(`(${order}) < (${order.map(() => "?")})`);
  const sql = `${tests.join(" AND ")} ORDER BY ${order.join(" DESC, ")} DESC LIMIT ${PAGE_SIZE}`;
  return inPages(PAGE_SIZE, (last = before) => {
    const place = last ? [movedAt(last), last.id!] : [END, END];
    return selectMessages(read, sql, [...values, ...place.slice(-order.length)]);
  });
}

/** What a person wrote, newest first, as far as it has not been pruned. */
export function listInbound(
  { read }: Database,
  people: readonly string[],
): AsyncGenerator<StoredInbound> {
  return inPages(
    PAGE_SIZE,
    (last?: StoredInbound) => readInboundPage(read, people, last?.id ?? END),
  );
}

/** The stored form of an inbound event, if it is among the latest that its writer sent. */
export async function findInbound(
  read: Query,
  person: string,
  key: string,
): Promise<InboundEvent | undefined> {
  const latest = await readInboundPage(read, [person], END);
  return latest.find(({ event }) => event.key === key)?.event;
}

async function readInboundPage(
  read: Query,
  people: readonly string[],
  before: number,
): Promise<StoredInbound[]> {
  const rows = await read<{ id: number; at: number; event: string }>(
    `SELECT id, received_at AS at, event FROM inbox_events
     WHERE person IN (${placeholders(people)}) AND id < ? ORDER BY id DESC LIMIT ${PAGE_SIZE}`,
    [...people, before],
  );
  return rows.map((row) => ({ ...row, event: JSON.parse(row.event) }));
}

/**
 * The messages to these people that went out at `since` or later, or may have, and the replies to
 * them that were not skipped.
 */
export function messagesSince(
  query: Query,
  people: readonly string[],
  since: number,
): Promise<MessageRecord[]> {
  return inSlices(
    people,
    itemsPerStatement(query, 1),
    (slice) =>
      selectMessages(
        query,
        `person IN (${placeholders(slice)}) AND counted = 1 AND moved_at >= ?`,
        [...slice, since],
      ),
  );
}

/** The messages that these reports may be about. It locks nothing. */
export async function reportedMessages(
  query: Query,
  reports: ReadonlyArray<Pick<MessageReport, "messageId" | "to" | "reference">>,
): Promise<MessageRecord[]> {
  const byId = await selectReported(query, reports, "messageId");
  const found = new Set(
    byId.flatMap(({ messageId, to }) => [`${messageId} `, `${messageId} ${to}`]),
  );
  const unmatched = reports.filter(({ reference, messageId, to = "" }) =>
    reference && !found.has(`${messageId} ${to}`)
  );
  const byReference = await selectReported(query, unmatched, "reference");
  return [...new Map([...byId, ...byReference].map((message) => [message.id, message])).values()];
}

/** A batch of 1,000 shares its id, so a report that names its recipient is looked up by both. */
async function selectReported(
  query: Query,
  reports: ReadonlyArray<Pick<MessageReport, "messageId" | "to" | "reference">>,
  field: keyof typeof REPORTED,
): Promise<MessageRecord[]> {
  const named: string[][] = [];
  const unnamed: string[][] = [];
  for (const { [field]: mark, to } of reports) {
    if (to) named.push([toIndexed(mark!), await personKey(to)]);
    else unnamed.push([toIndexed(mark!)]);
  }
  const select = (rows: string[][], where: string): Promise<MessageRecord[]> =>
    inSlices(rows, itemsPerStatement(query, 2), (slice) => {
      const values = slice.map((row) => `(${placeholders(row)})`);
      const wanted = `(VALUES ${values}) AS wanted CROSS JOIN`;
      return selectMessages(query, where, slice.flat(), wanted);
    });
  return [
    ...await select(unnamed, REPORTED[field].unnamed),
    ...await select(named, REPORTED[field].named),
  ];
}
