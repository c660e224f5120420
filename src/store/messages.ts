// A message is stored as JSON, beside columns that repeat the parts of it that are searched.

import {
  LEASE_MS,
  type MessageRecord,
  type MessageState,
  movedAt,
  unsettledAttempt,
} from "../model/message.ts";
import { lapse } from "../model/transitions.ts";
import {
  compareText,
  type Database,
  type Dialect,
  forRows,
  forValues,
  fromColumn,
  inSlices,
  itemsPerStatement,
  placeholders,
  type Query,
  readClock,
  type SqlValue,
  toColumn,
} from "./database.ts";

/** The width of the buckets in which messages are counted. */
export const HOUR_MS = 3_600_000;
const MAX_INDEXED_LENGTH = 250;
const MAX_REASON_LENGTH = 400;

type Columns = Readonly<Record<string, (message: MessageRecord) => SqlValue | undefined>>;

/** Setting a column rewrites its indexes even if it stays the same, so an update leaves these out. */
const FIXED_COLUMNS: Columns = {
  key: (message) => toColumn(message.key),
  person: (message) => message.person,
  broadcast: (message) => message.broadcast,
  created_at: (message) => message.createdAt,
  hour: (message) => Math.floor(message.createdAt / HOUR_MS),
};

/** This one changes only when a request starts. */
const MOVED_COLUMN: Columns = { moved_at: movedAt };

const CHANGING_COLUMNS: Columns = {
  queue: (message) => toColumn(message.queue ?? ""),
  via: (message) => toColumn(message.via),
  sender: (message) => toIndexed(message.from),
  state: (message) => message.state,
  due_at: (message) => message.dueAt,
  leased_until: (message) => message.leasedUntil,
  provider: (message) => message.provider && toColumn(message.provider),
  message_id: (message) => message.messageId && toIndexed(message.messageId),
  reference: (message) => unsettledAttempt(message)?.reference || null,
  delivery: (message) => message.delivery,
  reason: (message) => message.reason && toColumn(message.reason.slice(0, MAX_REASON_LENGTH)),
  revision: (message) => message.revision ?? 0,
  data: toData,
};

/** SQL for a message whose text has not been erased. */
export const HAS_BODY = `data NOT LIKE '%"body":null%'`;

/** SQL for a pending message that could not go out, and that a worker will try again. */
export const IS_RETRYING = "reason IS NOT NULL AND due_at + 0 IS NOT NULL";

interface MessageRow {
  id: number;
  key: string;
  person: string;
  broadcast: string | null;
  created_at: number;
  leased_until: number | null;
  revision: number;
  data: string;
  now: number;
}

/** A message before and after a transaction. With no `before`, that transaction stored it. */
export interface MessageChange {
  before?: MessageRecord;
  after: MessageRecord;
}

/** Text of any length in a form that an index can hold. The JSON has all of it. */
export function toIndexed(text: string): string {
  return toColumn(text.slice(0, MAX_INDEXED_LENGTH));
}

/** SQL for having one of these states, none of them `sent`, in the words that find their index. */
export function inState(...states: MessageState[]): string {
  return `state <> 'sent' AND state IN ('${states.join("', '")}')`;
}

/** SQL for the state that a message has once it is read, when a lapsed claim makes it unknown. */
export function currentState({ now }: Dialect): string {
  return `CASE WHEN state = 'sending' AND leased_until <= ${now} THEN 'unknown' ELSE state END`;
}

/** The messages that `rest`, which follows `WHERE`, selects. `join` precedes the table. */
export async function selectMessages(
  query: Query,
  rest: string,
  parameters: readonly SqlValue[],
  join = "",
): Promise<MessageRecord[]> {
  const rows = await query<MessageRow>(
    `SELECT id, key, person, broadcast, created_at, leased_until, revision, data,
       ${query.dialect.now} AS now
     FROM ${join} inbox_messages WHERE ${rest}`,
    parameters,
  );
  return rows.map((row) =>
    lapse({
      ...JSON.parse(row.data),
      id: row.id,
      key: fromColumn(row.key),
      person: row.person,
      broadcast: row.broadcast ?? undefined,
      revision: row.revision,
      createdAt: row.created_at,
      leasedUntil: row.leased_until ?? undefined,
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

/**
 * The one way in which messages are written. Those without an `id` are stored, unless their key is.
 * The others are locked and read again. `decide` gets each of the two groups as it is now, and returns
 * its next records in the same order. The result is by key.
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
  const changed: MessageRecord[] = [];
  for (const [index, next] of (await decide(stored, now)).entries()) {
    const before = stored[index]!;
    const after = isSameRecord(before, next)
      ? before
      : { ...next, updatedAt: now, revision: (before.revision ?? 0) + 1 };
    if (after !== before) changed.push(after);
    changes.set(after.key, { before, after });
  }
  await updateMessages(query, changed);
  return changes;
}

/** Stores a message unless its key is stored. It locks no other row, so it suits a long transaction. */
export async function storeIfNew(query: Query, message: MessageRecord): Promise<MessageChange> {
  const now = await readClock(query);
  const [created] = await insertMessages(query, [{ ...message, createdAt: now, updatedAt: now }]);
  if (created) return { after: created };
  const [stored] = await findMessages(query, [message.key]);
  return { before: stored, after: stored! };
}

/** The sensitive messages that are stored as being sent. Some of their claims may have lapsed. */
export function sensitiveInFlight(query: Query, ending = ""): Promise<MessageRecord[]> {
  return selectMessages(
    query,
    `${inState("sending")} AND data LIKE '%"sensitive":true%' ${ending}`,
    [],
  );
}

/**
 * Erases the sensitive texts whose sender has died, and returns when the next claim on one may lapse.
 * A lapse otherwise shows only when a message is read, and is never written.
 */
export async function storeSensitiveLapses(database: Database): Promise<number | undefined> {
  const hasLapsed = ({ state }: MessageRecord): boolean => state !== "sending";
  const messages = await sensitiveInFlight(database.read);
  if (messages.some(hasLapsed)) {
    await database.transaction(async (query) => {
      const lapsed = (await sensitiveInFlight(query, lockClause(query))).filter(hasLapsed);
      await updateMessages(
        query,
        lapsed.map((message) => ({ ...message, revision: (message.revision ?? 0) + 1 })),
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

/** Whether storing `b` in place of `a` would change nothing. */
export function isSameRecord(a: MessageRecord, b: MessageRecord): boolean {
  return a === b || a.state === b.state && toData(a) === toData(b);
}

/** Tells others that the request with this reference is still under way. */
export async function renewLease(database: Database, reference: string): Promise<void> {
  const { now, among } = database.read.dialect;
  const held = `SELECT id FROM inbox_messages WHERE ${inState("sending")} AND reference = ?`;
  const sql = `UPDATE inbox_messages SET leased_until = ${now} + ${LEASE_MS} WHERE id ${
    among(held)
  }`;
  await database.transaction((query) => query(sql, [reference]));
}

/**
 * Locks messages, and gives them as they are now. Between a claim and its record a message seldom
 * changes, and reading it again costs a tenth of a broadcast's time, so its revision is asked first.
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

/** Stores the messages whose keys are new, and returns those, each with its `id`. */
async function insertMessages(query: Query, messages: MessageRecord[]): Promise<MessageRecord[]> {
  const columns = { ...FIXED_COLUMNS, ...MOVED_COLUMN, ...CHANGING_COLUMNS };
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

async function updateMessages(query: Query, messages: MessageRecord[]): Promise<void> {
  wakeFor(query, messages);
  const moved = messages.some(({ state }) => state === "sending");
  const columns: Columns = {
    id: (message) => message.id,
    ...moved && MOVED_COLUMN,
    ...CHANGING_COLUMNS,
  };
  const names = Object.keys(columns);
  // PostgreSQL would take a parameter in this place for text.
  const tuple = names.map((name) =>
    /^id$|^revision$|_at$|_until$/.test(name) ? "CAST(? AS BIGINT)" : "?"
  );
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

/** A sensitive text must be erased even if its sender dies, so its claim is work for later too. */
function wakeFor({ wakeAt }: Query, messages: readonly MessageRecord[]): void {
  if (!wakeAt) return;
  for (const { dueAt, sensitive, leasedUntil } of messages) {
    wakeAt(dueAt ?? (sensitive && leasedUntil || Infinity));
  }
}

/** Transactions that lock or insert their keys in one order cannot deadlock. */
function inKeyOrder(messages: readonly MessageRecord[]): MessageRecord[] {
  return messages.map((message) => ({ message, key: toColumn(message.key) }))
    .sort((a, b) => compareText(a.key, b.key)).map(({ message }) => message);
}

function lockClause({ dialect: { forUpdate } }: Query): string {
  return forUpdate && `ORDER BY key ${forUpdate}`;
}

function toRows(messages: readonly MessageRecord[], columns: Columns): SqlValue[][] {
  const readers = Object.values(columns);
  return messages.map((message) => readers.map((read) => read(message) ?? null));
}

/** The JSON leaves out what {@link selectMessages} takes from the columns, to keep rows short. */
function toData(message: MessageRecord): string {
  return JSON.stringify({
    ...message,
    id: undefined,
    revision: undefined,
    key: undefined,
    person: undefined,
    broadcast: undefined,
    createdAt: undefined,
    leasedUntil: undefined,
  });
}
