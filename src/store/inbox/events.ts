// The statements that list and count events, and retry or discard the dead ones.

import { compact } from "../../core/json.ts";
import type { InboundEvent, WebhookEvent } from "../../model/events.ts";
import {
  type Database,
  fromColumn,
  inBatches,
  inPages,
  type Query,
  type SqlValue,
  toColumn,
  toTime,
} from "../database.ts";
import type { StoredInbound } from "../outbox/lists.ts";
import { noteDeleted, type Place, RETURNING_PLACE } from "./feed.ts";

const PAGE_SIZE = 500;
/** Small enough that no acknowledgement waits for long. */
const CHANGE_BATCH = 1_000;
const MAX_GROUPS = 100;

/** Where an event stands: waiting, being handled, handled, or out of attempts. */
export type EventState = "pending" | "running" | "done" | "dead";

/** An event in the inbox, with how its handling has gone. */
export interface StoredEvent {
  /** The inbox's number for it, which `retry` takes. */
  id: number;
  /** Where it stands. */
  state: EventState;
  /** How many times a worker has claimed it. */
  attempts: number;
  /** When it was stored. */
  receivedAt: string;
  /** When a pending event may next run. */
  dueAt?: string;
  /** The message of the handler's latest error. */
  lastError?: string;
  /** The event, with its original payload in `raw`. */
  event: WebhookEvent;
}

/** How many events are in each state. */
export interface InboxStats extends Record<EventState, number> {
  /**
   * How long the event that has been due the longest has waited. It shows a worker falling behind.
   */
  lagMs: number;
}

interface EventRow {
  id: number;
  state: EventState;
  attempts: number;
  due_at: number;
  last_error: string | null;
  received_at: number;
  event: string;
}

/** Which dead events: the one with this `id`, or those whose latest error has this message. */
export type DeadEvents = number | { error: string };

/** The dead events that have one error in common. */
export interface DeadGroup {
  /** The error's message. */
  error: string;
  /** How many there are. */
  count: number;
  /** The `id` of the newest. */
  newestId: number;
}

/** The stored events, newest first, read a page at a time. */
export async function* readEvents(
  read: Query,
  { state, before = Number.MAX_SAFE_INTEGER }: { state?: EventState; before?: number },
): AsyncGenerator<StoredEvent> {
  // The index on `state` is not ordered by id, so using it would sort all its rows again for every
  // page. Dead events have an index of their own. Pending and running ones are usually few and
  // close together, so the index is used only to find their lowest and highest ids.
  const [span] = state === "pending" || state === "running"
    ? await read<{ low: number | null; high: number | null }>(
      "SELECT min(id + 0) AS low, max(id + 0) AS high FROM inbox_events WHERE state = ?",
      [state],
    )
    : [{ low: 0, high: before }];
  if (span!.high === null) return;
  const test = !state
    ? ""
    : state === "dead"
    ? "AND state = 'dead'"
    : `AND state || '' = '${state}'`;
  yield* inPages(PAGE_SIZE, async (last?: StoredEvent) => {
    const rows = await read<EventRow>(
      `SELECT * FROM inbox_events WHERE id >= ? AND id < ? ${test}
       ORDER BY id DESC LIMIT ${PAGE_SIZE}`,
      [span!.low, last?.id ?? Math.min(before, span!.high! + 1)],
    );
    return rows.map((row) =>
      compact({
        id: row.id,
        state: row.state,
        attempts: row.attempts,
        receivedAt: toTime(row.received_at),
        dueAt: row.state === "pending" ? toTime(row.due_at) : undefined,
        lastError: row.last_error === null ? undefined : fromColumn(row.last_error),
        event: JSON.parse(row.event),
      })
    );
  });
}

/** The commonest errors of the dead events. */
export async function readDeadGroups(read: Query): Promise<DeadGroup[]> {
  const rows = await read<{ error: string; count: number; newest: number }>(
    `SELECT last_error AS error, count(*) AS count, max(id) AS newest FROM inbox_events
     WHERE state = 'dead' GROUP BY last_error ORDER BY 2 DESC LIMIT ${MAX_GROUPS}`,
  );
  return rows.map(({ error, count, newest }) => ({
    error: fromColumn(error),
    count,
    newestId: newest,
  }));
}

/** Counts the events. */
export async function readStats({ read }: Database): Promise<InboxStats> {
  const stats = { pending: 0, running: 0, done: 0, dead: 0, lagMs: 0 };
  const rows = await read<{ state: EventState; count: number; lag: number }>(
    `SELECT state, count(*) AS count, ${read.dialect.now} - min(due_at) AS lag
     FROM inbox_events GROUP BY state`,
  );
  for (const { state, count, lag } of rows) {
    stats[state] = count;
    if (state === "pending") stats.lagMs = Math.max(0, lag);
  }
  return stats;
}

/** Whether any event is due or running. */
export async function hasWork({ read }: Database): Promise<boolean> {
  const rows = await read(
    `SELECT 1 FROM inbox_events
     WHERE state = 'running' OR state = 'pending' AND due_at <= ${read.dialect.now} LIMIT 1`,
  );
  return rows.length > 0;
}

/** Gives dead events a fresh set of attempts, and returns how many. */
export async function retryDeadEvents(
  database: Database,
  which: DeadEvents | undefined,
): Promise<number> {
  const { now } = database.read.dialect;
  const change = `UPDATE inbox_events SET state = 'pending', attempts = 0, due_at = ${now}`;
  const count = await changeDead(database, change, which);
  if (count) await database.wakeAt?.(Date.now());
  return count;
}

/** When an event is next due, or the lease of a running one ends. */
export async function nextEventAt(read: Query): Promise<number | undefined> {
  const first = (state: string): string =>
    `(SELECT min(due_at) FROM inbox_events WHERE state = '${state}')`;
  const [row] = await read<Record<string, number | null>>(
    `SELECT ${first("pending")} AS a, ${first("running")} AS b`,
  );
  return Object.values(row!).filter((time) => time !== null).sort((a, b) => a - b)[0];
}

/** Deletes dead events, and returns how many. Their receipts stay, so a redelivery is dropped. */
export function discardEvents(database: Database, which: DeadEvents | undefined): Promise<number> {
  return changeDead(database, "DELETE FROM inbox_events", which, noteDeleted);
}

async function changeDead(
  database: Database,
  change: string,
  which: DeadEvents | undefined,
  onChanged?: (query: Query, places: Place[]) => Promise<void>,
): Promise<number> {
  const [test, value]: [string, SqlValue] = typeof which === "object"
    ? ["last_error = ?", toColumn(which.error)]
    : [which ? "id = ?" : "0 = ?", which ?? 0];
  const batch = `SELECT id FROM inbox_events WHERE state = 'dead' AND ${test} AND id > ?
     ORDER BY id LIMIT ${CHANGE_BATCH}`;
  // The batches go up by id, so an event that is retried and dies again meanwhile is not met a
  // second time.
  let [count, after] = [0, 0];
  await inBatches(undefined, async () => {
    const sql = `${change} WHERE id ${database.read.dialect.among(batch)} ${RETURNING_PLACE}`;
    const rows = await database.transaction(async (query) => {
      const places = await query<Place>(sql, [value, after]);
      await onChanged?.(query, places);
      return places;
    });
    count += rows.length;
    after = Math.max(after, ...rows.map(({ id }) => id));
    return rows.length === CHANGE_BATCH;
  });
  return count;
}

/** The inbound messages that have no `intent`, oldest first. */
export async function* listInboundWithoutIntent(query: Query): AsyncGenerator<StoredInbound> {
  const rows = inPages(PAGE_SIZE, (last?: { id: number; at: number; event: string }) =>
    query(
      `SELECT id, received_at AS at, event FROM inbox_events WHERE person IS NOT NULL AND id > ?
       ORDER BY id LIMIT ${PAGE_SIZE}`,
      [last?.id ?? 0],
    ));
  for await (const row of rows) {
    const event: InboundEvent = JSON.parse(row.event);
    if (!event.intent) yield { ...row, event };
  }
}

/** Stores another reading of an event. */
export async function replaceEvent(query: Query, id: number, event: WebhookEvent): Promise<void> {
  await query("UPDATE inbox_events SET event = ? WHERE id = ?", [JSON.stringify(event), id]);
}
