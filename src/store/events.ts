import { compact } from "../core/json.ts";
import { classifyKeyword } from "../sms/keywords.ts";
import type { WebhookEvent } from "../webhooks/events.ts";
import {
  type Database,
  fromColumn,
  inSlices,
  placeholders,
  type Query,
  toTime,
} from "./database.ts";
import { receiptKey } from "./receipt_key.ts";

const PAGE_SIZE = 500;
/** Small enough that pruning never keeps an acknowledgement waiting for long. */
const PRUNE_BATCH = 500;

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

/** The stored events, newest first, read a page at a time. */
export async function* readEvents(read: Query, state?: EventState): AsyncGenerator<StoredEvent> {
  // Most events are done. Using the index on `state` would sort them all again for every page.
  const test = !state ? "" : state === "done" ? "AND state || '' = ?" : "AND state = ?";
  for (let before = Number.MAX_SAFE_INTEGER;;) {
    const rows = await read<EventRow>(
      `SELECT * FROM inbox_events WHERE id < ? ${test} ORDER BY id DESC LIMIT ${PAGE_SIZE}`,
      state ? [before, state] : [before],
    );
    for (const row of rows) {
      before = row.id;
      yield compact({
        id: row.id,
        state: row.state,
        attempts: row.attempts,
        receivedAt: toTime(row.received_at),
        dueAt: row.state === "pending" ? toTime(row.due_at) : undefined,
        lastError: row.last_error === null ? undefined : fromColumn(row.last_error),
        event: JSON.parse(row.event),
      });
    }
    if (rows.length < PAGE_SIZE) return;
  }
}

/** Counts the events. */
export async function readStats({ read, dialect }: Database): Promise<InboxStats> {
  const stats = { pending: 0, running: 0, done: 0, dead: 0, lagMs: 0 };
  const rows = await read<{ state: EventState; count: number; lag: number }>(
    `SELECT state, count(*) AS count, ${dialect.now} - min(due_at) AS lag
     FROM inbox_events GROUP BY state`,
  );
  for (const { state, count, lag } of rows) {
    stats[state] = count;
    if (state === "pending") stats.lagMs = Math.max(0, lag);
  }
  return stats;
}

/** Whether any event is due or running. */
export async function hasWork({ read, dialect }: Database): Promise<boolean> {
  const rows = await read(
    `SELECT 1 FROM inbox_events
     WHERE state = 'running' OR state = 'pending' AND due_at <= ${dialect.now} LIMIT 1`,
  );
  return rows.length > 0;
}

/** Gives one dead event, or all of them, a fresh set of attempts, and returns how many. */
export async function reviveEvents(database: Database, id?: number): Promise<number> {
  const rows = await database.transaction((query) =>
    query(
      `UPDATE inbox_events SET state = 'pending', attempts = 0, due_at = ${database.dialect.now}
       WHERE state = 'dead' ${id === undefined ? "" : "AND id = ?"} RETURNING id`,
      id === undefined ? [] : [id],
    )
  );
  return rows.length;
}

/** Deletes the events that were done at least `olderThanMs` ago, and returns how many. */
export async function pruneEvents(
  database: Database,
  olderThanMs: number,
  signal?: AbortSignal,
): Promise<number> {
  const { now, among } = database.dialect;
  let pruned = 0;
  while (!signal?.aborted) {
    const rows = await database.read<{ id: number; event: string }>(
      `SELECT id, event FROM inbox_events WHERE state = 'done' AND due_at <= ${now} - ?
       ORDER BY due_at LIMIT ${PRUNE_BATCH}`,
      [olderThanMs],
    );
    if (!rows.length) break;
    // A status event's receipt stays, because it is the message's history. So does that of an
    // opt-out or opt-in, or a redelivery would count as the newest.
    const keys = new Map<number, string>();
    for (const row of rows) {
      const event: WebhookEvent = JSON.parse(row.event);
      const stays = event.kind === "status" ||
        (event.kind === "other"
          ? event.consent
          : /^opt/.test(event.intent ?? classifyKeyword(event.content) ?? ""));
      if (!stays) keys.set(row.id, await receiptKey(event));
    }
    const deleted = await database.transaction(async (query) => {
      const gone = await inSlices(rows.map(({ id }) => id), (ids) => {
        const done = `SELECT id FROM inbox_events WHERE id IN (${placeholders(ids)})`;
        return query<{ id: number }>(
          `DELETE FROM inbox_events WHERE id ${among(done)} RETURNING id`,
          ids,
        );
      });
      await inSlices(
        gone.flatMap(({ id }) => keys.get(id) ?? []),
        (slice) => query(`DELETE FROM inbox_receipts WHERE key IN (${placeholders(slice)})`, slice),
      );
      return gone.length;
    });
    pruned += deleted;
    // Another server is pruning the same rows, and will carry on.
    if (deleted === 0) break;
  }
  return pruned;
}
