import type { DeliveryStatus, FailureCause, Provider } from "../webhooks/events.ts";
import {
  compareText,
  type Database,
  type Dialect,
  fromColumn,
  insertRows,
  inSlices,
  placeholders,
  type Query,
  readClock,
  type SqlValue,
  toColumn,
} from "./database.ts";

/** A sender that has been silent this long is taken for dead, and its messages for unknown. */
export const LEASE_MS = 5_000;
export const HOUR_MS = 3_600_000;
const INTERRUPTED = "No reply to its request was recorded, so the message may have gone out";

/**
 * What the sender did with a message.
 *
 * - `pending`: not due yet, or it certainly has not gone out and will be tried again.
 * - `sending`: its request is under way.
 * - `sent`: the provider accepted it. `delivery` tells the rest.
 * - `failed`: the provider refused it.
 * - `unknown`: it may have gone out. A report settles that, and only `resend` sends it again.
 * - `skipped`: the recipient had opted out, it expired, or it was one reply too many.
 * - `cancelled`: withdrawn before it was sent.
 */
export type MessageState =
  | "pending"
  | "sending"
  | "sent"
  | "failed"
  | "unknown"
  | "skipped"
  | "cancelled";

/** The part of each day in which a message may be sent. It may span midnight. */
export interface SendingHours {
  /** The first minute, such as `"08:00"`. */
  from: string;
  /** The first minute that is too late, such as `"21:00"`. */
  to: string;
  /** The recipient's IANA time zone, such as `"America/New_York"`. */
  timeZone: string;
}

/** A template that WhatsApp has approved. */
export interface MessageTemplate {
  /** Its name at Sinch, or its Content SID at Twilio. */
  name: string;
  /** Its language, such as `"en_US"`. Sinch needs it. */
  language?: string;
  /** Its values, under the provider's keys: `"body[1]text"` at Sinch, `"1"` at Twilio. */
  parameters?: Record<string, string>;
}

/** One request for a message. The state `pending` says that it certainly did not go out. */
export interface StoredAttempt {
  at: number;
  provider: Provider;
  from: string;
  reference: string;
  /** Whether the request had other recipients too. */
  shared?: boolean;
  state: "sending" | "sent" | "failed" | "unknown" | "pending";
  reason?: string;
  messageId?: string;
}

/** A message as it is stored. Times are Unix milliseconds. */
export interface StoredMessage {
  /** Absent until it is stored. */
  id?: number;
  /** How many times it has been changed since then. */
  revision?: number;
  key: string;
  to: string;
  /** The recipient as {@link personKey} gives them. */
  person: string;
  from: string;
  /** The provider that it is meant for. Only a worker that has this one takes it. */
  via: Provider;
  channel?: string;
  content: string;
  template?: MessageTemplate;
  name?: string;
  broadcast?: string;
  /** What it answers, if it is a reply. */
  answers?: "message" | "help" | "opt-out";
  sendAt?: number;
  expiresAt?: number;
  hours?: SendingHours;

  state: MessageState;
  reason?: string;
  cause?: FailureCause;
  /** When a worker may take a pending message, or when the lease of one being sent ends. */
  dueAt?: number;
  attempts: StoredAttempt[];
  provider?: Provider;
  messageId?: string;
  delivery?: DeliveryStatus;
  reportedAt?: number;
  /** Whether its recipient was forgotten. It then only keeps its key from being sent again. */
  forgotten?: boolean;
  createdAt: number;
  updatedAt: number;
}

type Column = (message: StoredMessage) => SqlValue | undefined;

/**
 * The first four columns never change, and are left out of the record to keep rows short. The others
 * repeat the parts of it that are searched.
 */
const COLUMNS: Readonly<Record<string, Column>> = {
  key: (message) => toColumn(message.key),
  person: (message) => message.person,
  broadcast: (message) => message.broadcast,
  created_at: (message) => message.createdAt,
  hour: (message) => Math.floor(message.createdAt / HOUR_MS),
  moved_at: movedAt,
  via: (message) => toColumn(message.via),
  state: (message) => message.state,
  due_at: ({ state, dueAt }) => state === "sending" ? null : dueAt,
  leased_until: ({ state, dueAt }) => state === "sending" ? dueAt : null,
  provider: (message) => message.provider && toColumn(message.provider),
  message_id: (message) => message.messageId && toIdColumn(message.messageId),
  reference: (message) =>
    message.state === "sent" ? null : doubtfulAttempt(message)?.reference || null,
  delivery: (message) => message.delivery,
  reason: (message) => message.reason && toColumn(message.reason.slice(0, 400)),
  revision: (message) => message.revision ?? 0,
  record: (message) =>
    JSON.stringify({
      ...message,
      id: undefined,
      key: undefined,
      person: undefined,
      broadcast: undefined,
      createdAt: undefined,
    }),
};

interface MessageRow {
  id: number;
  key: string;
  person: string;
  broadcast: string | null;
  created_at: number;
  seen_as: MessageState;
  record: string;
}

const NAMES = Object.keys(COLUMNS);
const VALUES = Object.values(COLUMNS);
/** Setting a column rewrites its indexes even if it stays the same, so the fixed ones are spared. */
const SAVE = toUpdate(NAMES.slice(NAMES.indexOf("via")));
const SAVE_MOVED = toUpdate(NAMES.slice(NAMES.indexOf("moved_at")));

/** Where a message stands in a conversation: at its latest request, or else at its creation. */
export function movedAt({ attempts, createdAt }: StoredMessage): number {
  return attempts.at(-1)?.at ?? createdAt;
}

/** A provider's id in a form that an index can hold. The record has all of it. */
export function toIdColumn(messageId: string): string {
  return toColumn(messageId.slice(0, 250));
}

/** The latest request that may have gone out, unless a later one certainly did. */
export function doubtfulAttempt({ attempts }: StoredMessage): StoredAttempt | undefined {
  const last = attempts.filter(({ state }) => state !== "pending" && state !== "failed").at(-1);
  return last?.state === "sent" ? undefined : last;
}

/** SQL for having one of these states, none of them `sent`, in the words that find their index. */
export function inState(...states: MessageState[]): string {
  return `state <> 'sent' AND state IN ('${states.join("', '")}')`;
}

/** SQL for a message's state, in which one whose sender has died reads as unknown. */
export function currentState({ now }: Dialect): string {
  return `CASE WHEN state = 'sending' AND leased_until <= ${now} THEN 'unknown' ELSE state END`;
}

/** The messages that `rest`, which follows `WHERE`, selects. `join` precedes the table. */
export async function selectMessages(
  query: Query,
  dialect: Dialect,
  rest: string,
  parameters: readonly SqlValue[],
  join = "",
): Promise<StoredMessage[]> {
  const rows = await query<MessageRow>(
    `SELECT id, key, person, broadcast, created_at, ${currentState(dialect)} AS seen_as, record
     FROM ${join} inbox_messages WHERE ${rest}`,
    parameters,
  );
  return rows.map(({ id, key, person, broadcast, created_at: createdAt, seen_as, record }) => {
    const message: StoredMessage = JSON.parse(record);
    Object.assign(message, { id, key: fromColumn(key), person, createdAt });
    if (broadcast !== null) message.broadcast = broadcast;
    if (seen_as === message.state) return message;
    const attempt = Object.assign(message.attempts.at(-1)!, {
      state: "unknown",
      reason: INTERRUPTED,
    });
    const { provider } = attempt;
    return { ...message, state: "unknown", reason: INTERRUPTED, provider, dueAt: undefined };
  });
}

/** The messages with these keys. With `lock`, nobody else can change them in this transaction. */
export function findMessages(
  query: Query,
  dialect: Dialect,
  keys: readonly string[],
  lock?: "lock",
): Promise<StoredMessage[]> {
  const ending = lock ? `ORDER BY key ${dialect.forUpdate}` : "";
  return inSlices(
    keys.map(toColumn).sort(compareText),
    (slice) => selectMessages(query, dialect, `key IN (${placeholders(slice)}) ${ending}`, slice),
  );
}

/**
 * Locks messages that were read or written in a transaction that has committed, and gives a copy of
 * each as it is now. Parsing is slow, so only those that somebody has changed since are read again.
 */
export async function lockMessages(
  query: Query,
  dialect: Dialect,
  known: readonly StoredMessage[],
): Promise<StoredMessage[]> {
  const rows = await inSlices(
    inKeyOrder(known).map(({ id }) => id!),
    (ids) =>
      query<{ id: number; revision: number }>(
        `SELECT id, revision FROM inbox_messages WHERE id IN (${placeholders(ids)})
         ${dialect.forUpdate && `ORDER BY key ${dialect.forUpdate}`}`,
        ids,
      ),
  );
  const revisions = new Map(rows.map(({ id, revision }) => [id, revision]));
  const stale = known.filter(({ id, revision = 0 }) => revisions.get(id!) !== revision);
  const latest = await findMessages(query, dialect, stale.map(({ key }) => key));
  const byId = new Map(latest.map((message) => [message.id, message]));
  return known.map((message) =>
    byId.get(message.id) ?? { ...message, attempts: message.attempts.map((each) => ({ ...each })) }
  );
}

/** The messages to a person that were created or tried at `since` or later. */
export function selectMessagesSince(
  query: Query,
  dialect: Dialect,
  person: string,
  since: number,
): Promise<StoredMessage[]> {
  return selectMessages(query, dialect, "person = ? AND moved_at >= ?", [person, since]);
}

/** Stores the messages whose keys are new, and gives those their `id`. */
export async function insertMessages(query: Query, messages: StoredMessage[]): Promise<void> {
  const tuple = `(${placeholders(NAMES)})`;
  await inSlices(inKeyOrder(messages), async (slice) => {
    const rows = await insertRows<{ id: number; key: string }>(
      query,
      slice.map((message) => VALUES.map((value) => value(message) ?? null)),
      tuple,
      (values) =>
        `INSERT INTO inbox_messages (${NAMES}) VALUES ${values}
         ON CONFLICT (key) DO NOTHING RETURNING id, key`,
    );
    const ids = new Map(rows.map(({ id, key }) => [fromColumn(key), id]));
    for (const message of slice) {
      message.id = ids.get(message.key);
      // Of two with one key, only the first was stored.
      ids.delete(message.key);
    }
    return [];
  });
}

/** Writes back messages that this transaction has locked. */
export async function saveMessages(
  query: Query,
  messages: readonly StoredMessage[],
  now: number,
): Promise<void> {
  for (const message of messages) {
    message.updatedAt = now;
    message.revision = (message.revision ?? 0) + 1;
  }
  const moved = messages.some(({ state }) => state === "sending");
  const { values, tuple, changes } = moved ? SAVE_MOVED : SAVE;
  // In the order of ids, they go at the ends of most indexes.
  await inSlices([...messages].sort((a, b) => a.id! - b.id!), (slice) =>
    insertRows(
      query,
      slice.map((message) => values.map((value) => value(message) ?? null)),
      tuple,
      (rows) =>
        `UPDATE inbox_messages SET ${changes} FROM (VALUES ${rows}) AS changed WHERE id = column1`,
    ));
}

/** The parts of a statement that sets these columns, from rows that start with the `id`. */
function toUpdate(names: string[]): { values: Column[]; tuple: string; changes: string } {
  // PostgreSQL would take a parameter in this place for text.
  const parameter = (name: string): string =>
    /^id$|^revision$|_at$|_until$/.test(name) ? "CAST(? AS BIGINT)" : "?";
  return {
    values: [({ id }) => id, ...names.map((name) => COLUMNS[name]!)],
    tuple: `(${["id", ...names].map(parameter)})`,
    changes: names.map((name, index) => `${name} = column${index + 2}`).join(", "),
  };
}

/** Transactions that lock rows in one order cannot deadlock. */
function inKeyOrder(messages: readonly StoredMessage[]): StoredMessage[] {
  return messages.map((message) => ({ message, key: toColumn(message.key) }))
    .sort((a, b) => compareText(a.key, b.key)).map(({ message }) => message);
}

/** Changes stored messages in place. `keys` are as their column has them. */
export function changeMessages(
  database: Database,
  keys: readonly string[],
  change: (message: StoredMessage) => void,
): Promise<void> {
  const { dialect } = database;
  return database.transaction(async (query) => {
    const messages = await findMessages(query, dialect, keys.map(fromColumn), "lock");
    messages.forEach(change);
    await saveMessages(query, messages, await readClock(query, dialect));
  });
}

/** Leaves the record of a message, without what it said. */
export function eraseText(message: StoredMessage): void {
  Object.assign(message, { content: "", template: undefined, name: undefined });
}

/** Tells others that the request with this reference is still under way. */
export async function renewLease(database: Database, reference: string): Promise<void> {
  const { now, among } = database.dialect;
  const held = `SELECT id FROM inbox_messages WHERE ${inState("sending")} AND reference = ?`;
  await database.transaction((query) =>
    query(`UPDATE inbox_messages SET leased_until = ${now} + ${LEASE_MS} WHERE id ${among(held)}`, [
      reference,
    ])
  );
}
