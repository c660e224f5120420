// A message is stored as JSON, beside columns that repeat the parts of it that are searched.

import { HOUR_MS } from "../../core/timing.ts";
import {
  actualSender,
  type MessageRecord,
  type MessageState,
  movedAt,
  sendsSince,
  unsettledAttempt,
} from "../../model/message.ts";
import { routingKey } from "../../model/routing.ts";
import { lapse } from "../../model/transitions.ts";
import {
  compareText,
  type Dialect,
  forRows,
  fromColumn,
  inSlices,
  itemsPerStatement,
  placeholders,
  type Query,
  type SqlValue,
  toColumn,
} from "../database.ts";

const MAX_INDEXED_LENGTH = 250;
const MAX_REASON_LENGTH = 400;

type ColumnReaders<Value = SqlValue> = Readonly<
  Record<string, (message: MessageRecord) => Value | undefined>
>;

/** The columns that never change. */
const FIXED_COLUMNS: ColumnReaders = {
  key: (message) => toColumn(message.key),
  person: (message) => message.person,
  broadcast: (message) => message.broadcast,
  collapse_key: (message) => message.collapseKey && toColumn(message.collapseKey),
  created_at: (message) => message.createdAt,
  hour: (message) => Math.floor(message.createdAt / HOUR_MS),
};

const TEXT_COLUMNS: ColumnReaders<string> = {
  queue: (message) => toColumn(message.queue ?? ""),
  via: (message) => toColumn(message.via),
  sender: (message) => toIndexed(actualSender(message)),
  state: (message) => message.state,
  routing: routingKey,
  provider: (message) => message.provider && toColumn(message.provider),
  message_id: (message) => message.messageId && toIndexed(message.messageId),
  reference: (message) => unsettledAttempt(message)?.reference || undefined,
  delivery: (message) => message.delivery,
  reason: (message) => message.reason && toColumn(message.reason.slice(0, MAX_REASON_LENGTH)),
  over_limit: (message) => message.limit,
  document: toDocument,
};

const NUMBER_COLUMNS: ColumnReaders<number> = {
  moved_at: movedAt,
  due_at: ({ state, dueAt, run }) => state === "sending" ? undefined : run?.dueAt ?? dueAt,
  batch: (message) => message.batch ?? 0,
  expires_at: ({ dueAt, expiresAt }) => dueAt === undefined ? undefined : expiresAt,
  counted: (message) => Number(isCounted(message)),
  leased_until: (message) => message.leasedUntil,
  sensitive_in_flight: ({ state, sensitive }) => state === "sending" && sensitive ? 1 : 0,
  segments: (message) => message.segments,
  revision: (message) => message.revision ?? 0,
};

const CHANGING_COLUMNS: ColumnReaders = { ...TEXT_COLUMNS, ...NUMBER_COLUMNS };

/** SQL for a message whose text has not been erased. */
export const HAS_BODY = `document NOT LIKE '%"body":null%'`;

/** SQL for a message that has metadata. That outlives a sensitive text. */
export const HAS_METADATA = `document LIKE '%"metadata":"%'`;

/** SQL for a message that waits for a worker, and not for a run of its broadcast. */
export const AWAITS_WORKER = `routing < '["run:'`;

/** SQL for a pending message that could not go out, and that a worker will try again. */
export const IS_RETRYING = `reason IS NOT NULL AND '' || ${AWAITS_WORKER}`;

/** A row as `selectMessages` reads it. */
export interface MessageRow {
  id: number;
  key: string;
  person: string;
  broadcast: string | null;
  created_at: number;
  leased_until: number | null;
  segments: number | null;
  revision: number;
  document: string;
  now: number;
}

/** Text of any length in a form that an index can hold. The JSON has all of it. */
export function toIndexed(text: string): string {
  return toColumn(text.slice(0, MAX_INDEXED_LENGTH));
}

/**
 * SQL for having one of these states, none of which may be `sent`. It repeats the condition of the
 * partial index on `state`, or SQLite would not use that index.
 */
export function inState(...states: MessageState[]): string {
  return `state <> 'sent' AND state IN ('${states.join("', '")}')`;
}

/** SQL for the state that a message has once it is read, when a lapsed claim makes it unknown. */
export function currentState({ now }: Dialect): string {
  return `CASE WHEN state = 'sending' AND leased_until <= ${now} THEN 'unknown' ELSE state END`;
}

/**
 * Reads messages. `rest` is the SQL that follows `WHERE`, and `join` goes before the table's name.
 */
export async function selectMessages(
  query: Query,
  rest: string,
  parameters: readonly SqlValue[],
  join = "",
): Promise<MessageRecord[]> {
  const rows = await query<MessageRow>(
    `SELECT id, key, person, broadcast, created_at, leased_until, segments, revision, document,
       ${query.dialect.now} AS now
     FROM ${join} inbox_messages WHERE ${rest}`,
    parameters,
  );
  return rows.map((row) =>
    lapse({
      ...JSON.parse(row.document),
      id: row.id,
      key: fromColumn(row.key),
      person: row.person,
      broadcast: row.broadcast ?? undefined,
      revision: row.revision,
      createdAt: row.created_at,
      leasedUntil: row.leased_until ?? undefined,
      segments: row.segments ?? undefined,
    }, row.now)
  );
}

/** The messages with these keys. With `lock`, nobody else can change them in this transaction. */
export function findMessages(
  query: Query,
  keys: readonly string[],
  lock?: "lock",
): Promise<MessageRecord[]> {
  const ending = lock ? lockClause(query) : "";
  return inSlices(
    keys.map(toColumn).sort(compareText),
    itemsPerStatement(query, 1),
    (slice) => selectMessages(query, `key IN (${placeholders(slice)}) ${ending}`, slice),
  );
}

/** The messages with these ids. */
export function findMessagesById(query: Query, ids: readonly number[]): Promise<MessageRecord[]> {
  return inSlices(
    ids,
    itemsPerStatement(query, 1),
    (slice) => selectMessages(query, `id IN (${placeholders(slice)})`, slice),
  );
}

/** Whether storing `b` in place of `a` would change nothing. */
export function isSameRecord(a: MessageRecord, b: MessageRecord): boolean {
  return a === b || a.state === b.state && toDocument(a) === toDocument(b);
}

/** Stores the messages whose keys are new, and returns those, each with its `id`. */
export async function insertMessages(
  query: Query,
  messages: MessageRecord[],
): Promise<MessageRecord[]> {
  const columns = { ...FIXED_COLUMNS, ...CHANGING_COLUMNS };
  const names = Object.keys(columns);
  const inserted = await forRows<{ id: number; key: string }>(
    query,
    toRows(inKeyOrder(messages), columns),
    `(${placeholders(names)})`,
    (values) =>
      `INSERT INTO inbox_messages (${names}) VALUES ${values}
       ON CONFLICT (key) DO NOTHING RETURNING id, key`,
  );
  if (inserted.length) wakeFor(query, messages);
  const byKey = new Map(messages.map((message) => [message.key, message]));
  return inserted.map(({ id, key }) => ({ ...byKey.get(fromColumn(key))!, id }));
}

/**
 * Writes changed messages back. The caller has locked them. It sets only the columns that differ,
 * since setting a column rewrites its indexes even if the value is the same.
 */
export async function updateMessages(
  query: Query,
  changes: ReadonlyArray<{ before: MessageRecord; after: MessageRecord }>,
): Promise<void> {
  const messages = changes.map(({ after }) => after);
  wakeFor(query, messages);
  // A lapse is applied as a message is read, so the row of an unknown one may still say `sending`.
  const differing = Object.entries(CHANGING_COLUMNS).filter(([name, read]) =>
    name === "document" ||
    changes.some(({ before, after }) => before.state === "unknown" || read(before) !== read(after))
  );
  const columns: ColumnReaders = { id: ({ id }) => id, ...Object.fromEntries(differing) };
  const names = Object.keys(columns);
  // PostgreSQL takes a value in such a list for text, unless it is told otherwise.
  const tuple = names.map((name) => name in TEXT_COLUMNS ? "?" : "CAST(? AS BIGINT)");
  const settings = names.map((name, index) => `${name} = column${index + 1}`).slice(1);
  await forRows(
    query,
    // In the order of their ids, the rows go at the ends of most indexes.
    toRows(messages.sort((a, b) => a.id! - b.id!), columns),
    `(${tuple})`,
    (values) =>
      `UPDATE inbox_messages SET ${settings} FROM (VALUES ${values}) AS changed WHERE id = column1`,
  );
}

/**
 * Sets a Durable Object's alarm for the work that these messages leave. That includes the end of a
 * sensitive message's lease, because its text must be erased even if the sender dies.
 */
function wakeFor({ wakeAt }: Query, messages: readonly MessageRecord[]): void {
  if (!wakeAt) return;
  for (const { dueAt, sensitive, leasedUntil } of messages) {
    const eraseAt = sensitive ? leasedUntil : undefined;
    wakeAt(dueAt ?? eraseAt ?? Infinity);
  }
}

/**
 * Whether a limit or a proof may need a message. The others stay out of their index, so a flood of
 * skipped messages to one person slows nothing down.
 */
function isCounted(message: MessageRecord): boolean {
  return sendsSince(message, -1) > 0 ||
    message.answers !== undefined && message.state !== "skipped";
}

/** Transactions that lock or insert their keys in one order cannot deadlock. */
export function inKeyOrder(messages: readonly MessageRecord[]): MessageRecord[] {
  return messages.map((message) => ({ message, key: toColumn(message.key) }))
    .sort((a, b) => compareText(a.key, b.key)).map(({ message }) => message);
}

/** What ends a `SELECT` that locks messages. It is empty where writers never overlap. */
export function lockClause({ dialect: { forUpdate } }: Query): string {
  return forUpdate && `ORDER BY key ${forUpdate}`;
}

function toRows(messages: readonly MessageRecord[], columns: ColumnReaders): SqlValue[][] {
  const readers = Object.values(columns);
  return messages.map((message) => readers.map((read) => read(message) ?? null));
}

/** The JSON leaves out what {@link selectMessages} takes from the columns, to keep rows short. */
function toDocument(message: MessageRecord): string {
  return JSON.stringify({
    ...message,
    id: undefined,
    revision: undefined,
    key: undefined,
    person: undefined,
    broadcast: undefined,
    createdAt: undefined,
    leasedUntil: undefined,
    segments: undefined,
  });
}
