// Finds the messages that are due. Each statement costs the same however many others are waiting.

import type { MessageRecord } from "../../model/message.ts";
import { type Query, type SqlValue, toColumn } from "../database.ts";
import { selectMessages } from "./rows.ts";

/** How many routings of a range one statement looks at. */
export const WINDOW_SIZE = 32;
/** A probe is chosen from a sample of this size, which is drawn from that many of the newest. */
const SAMPLE = { size: 200, from: 20_000 };
/**
 * PostgreSQL's statistics lag behind a burst. If it saw the limit, it would think it near to all the
 * rows, and sort the whole queue for each claim. It does the same for `min` and `max`.
 */
const LIMIT = "LIMIT (SELECT CAST(? AS BIGINT))";
const IN_ORDER = "ORDER BY due_at, batch, id";

/** The waiting messages that have one routing key. */
export interface Waiting {
  key: string;
  /** When the first comes due, or came due. */
  firstAt: number;
  /** When the last of those that are due came due. */
  newestAt: number | null;
}

/** The routing keys between two texts, and some others. */
export interface KeyRange {
  after: string;
  before: string;
  also?: readonly string[];
}

/**
 * Lists the next few routing keys between two texts, by jumping from key to key, and those of `also`
 * that still have messages. If the range may have more, `last` is the key after which they begin.
 */
export async function listWaiting(
  query: Query,
  { after, before, also = [] }: KeyRange,
  now: number,
): Promise<{ waiting: Waiting[]; last?: string }> {
  const keyAfter = (start: string): string =>
    `(SELECT routing FROM inbox_messages WHERE routing > ${start} AND routing < ? ORDER BY 1 LIMIT 1)`;
  const dueAt = "SELECT due_at FROM inbox_messages WHERE routing = found.key";
  const others = also.length ? `UNION ALL VALUES ${also.map(() => "(?, 0)")}` : "";
  const rows = await query<Waiting & { place: number }>(
    `WITH RECURSIVE jumps (key, place) AS (
       SELECT ${keyAfter("?")}, 1
       UNION ALL
       SELECT ${keyAfter("jumps.key")}, place + 1
       FROM jumps WHERE key IS NOT NULL AND place < ${WINDOW_SIZE}
     ), found AS (SELECT key, place FROM jumps WHERE key IS NOT NULL ${others})
     SELECT key, max(place) AS place,
       (${dueAt} ORDER BY due_at LIMIT 1) AS "firstAt",
       (${dueAt} AND due_at <= ? ORDER BY due_at DESC LIMIT 1) AS "newestAt"
     FROM found GROUP BY key ORDER BY key`,
    [after, before, before, ...also, now],
  );
  return {
    waiting: rows.filter(({ firstAt }) => firstAt !== null),
    last: rows.find(({ place }) => place === WINDOW_SIZE)?.key,
  };
}

/** Locks the first `count` due messages of a routing, passing over those that others have locked. */
export function lockDue(
  query: Query,
  key: string,
  now: number,
  count: number,
): Promise<MessageRecord[]> {
  return lockFree(query, `routing = ? AND due_at <= ? ${IN_ORDER} ${LIMIT}`, [key, now, count]);
}

/** Like {@link lockDue}, for the first message of each of many routings. */
export async function lockFirstOfEach(
  query: Query,
  keys: readonly string[],
  now: number,
): Promise<MessageRecord[]> {
  if (!keys.length) return [];
  const first = `SELECT id FROM inbox_messages WHERE routing = column1 AND due_at <= ?
    ${IN_ORDER} LIMIT 1 ${skipLocked(query)}`;
  const ids = `SELECT (${first}) FROM (VALUES ${keys.map(() => "(?)")}) AS wanted`;
  return await selectMessages(query, `id ${query.dialect.among(ids)}`, [now, ...keys]);
}

/** The `batch` numbers of the first `count` due messages of a routing. It reads only the index. */
export async function dueBatches(
  query: Query,
  key: string,
  now: number,
  count: number,
): Promise<number[]> {
  const rows = await query<{ batch: number }>(
    `SELECT batch FROM inbox_messages WHERE routing = ? AND due_at <= ? ${IN_ORDER} ${LIMIT}`,
    [key, now, count],
  );
  return rows.map(({ batch }) => batch);
}

/**
 * A sample of a routing's due messages, in an order that changes with `seed`. Those that came due
 * after `since` are first.
 */
export function sampleDue(
  query: Query,
  key: string,
  { now, since, seed }: { now: number; since: number; seed: number },
): Promise<Array<{ id: number; person: string; dueAt: number }>> {
  const order = `ORDER BY due_at > ${Math.floor(since)} DESC, id * ${7_919 * seed} % 10007`;
  const newest = `SELECT id, due_at FROM inbox_messages WHERE routing = ? AND due_at <= ?
    ORDER BY due_at DESC ${LIMIT}`;
  return query(
    `SELECT id, due_at AS "dueAt", (SELECT person FROM inbox_messages WHERE id = sample.id) AS person
     FROM (SELECT id, due_at FROM (${newest}) AS newest ${order} LIMIT ${SAMPLE.size}) AS sample
     ${order}`,
    [key, now, SAMPLE.from],
  );
}

/** Locks one message, unless another transaction has, or it has left its routing. */
export function lockSampled(query: Query, key: string, id: number): Promise<MessageRecord[]> {
  return lockFree(query, "id = ? AND routing || '' = ?", [id, key]);
}

/** When the first of the messages that wait for a queue's workers expires. */
export async function nextExpiry(read: Query, queue = ""): Promise<number> {
  const [row] = await read<{ expires_at: number }>(
    `SELECT expires_at FROM inbox_messages WHERE queue = ? AND expires_at IS NOT NULL
     ORDER BY 1 LIMIT 1`,
    [toColumn(queue)],
  );
  return row?.expires_at ?? Infinity;
}

/** Locks up to `count` of those that have expired. */
export function lockExpired(
  query: Query,
  queue = "",
  now: number,
  count: number,
): Promise<MessageRecord[]> {
  const test = `queue = ? AND expires_at <= ? ORDER BY expires_at ${LIMIT}`;
  return lockFree(query, test, [toColumn(queue), now, count]);
}

/** Locks the messages that `rest` selects, passing over those that others have locked. */
export function lockFree(
  query: Query,
  rest: string,
  parameters: SqlValue[],
): Promise<MessageRecord[]> {
  return selectMessages(query, `${rest} ${skipLocked(query)}`, parameters);
}

function skipLocked({ dialect: { forUpdate } }: Query): string {
  return forUpdate && `${forUpdate} SKIP LOCKED`;
}
