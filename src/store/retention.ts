// The statements that find and delete what is old.

import type { WebhookEvent } from "../model/events.ts";
import type { MessageRecord } from "../model/message.ts";
import {
  type Database,
  forValues,
  fromColumn,
  type Query,
  scan,
  type ScanProgress,
  type SqlValue,
} from "./database.ts";
import { noteDeleted, type Place, RETURNING_PLACE } from "./inbox/feed.ts";
import { receiptKey } from "./inbox/receipt_key.ts";
import { findMessages, HAS_BODY, HAS_METADATA } from "./outbox/rows.ts";

/** How far an interrupted sweep has got. */
export interface SweepPosition {
  pass: number;
  after?: SqlValue;
}

/** A handled event that may be deleted. */
export interface OldEvent {
  id: number;
  event: WebhookEvent;
}

/** When the last whole sweep began, and where an interrupted one stands. */
export async function readSweep(
  read: Query,
): Promise<{ now: number; sweptAt: number; position?: SweepPosition }> {
  const [row] = await read<{ now: number; swept_at: number; sweep: string | null }>(
    `SELECT ${read.dialect.now} AS now, swept_at, sweep FROM inbox_schema`,
  );
  const { now, swept_at: sweptAt, sweep } = row!;
  return { now, sweptAt, position: sweep === null ? undefined : JSON.parse(sweep) };
}

/** Stores what {@link readSweep} gives. */
export async function saveSweep(
  database: Database,
  sweptAt: number,
  position: SweepPosition | undefined,
): Promise<void> {
  const values = [sweptAt, position ? JSON.stringify(position) : null];
  await database.transaction((query) =>
    query("UPDATE inbox_schema SET swept_at = ?, sweep = ?", values)
  );
}

/** Deletes the notes of when people last wrote, where that was before `cutoff`. */
export function deleteOldLastInbound(
  database: Database,
  cutoff: number,
  progress: ScanProgress,
): Promise<boolean> {
  return deleteWhere(database, ["inbox_senders", "address"], `wrote_at <= ${cutoff}`, progress);
}

/**
 * Erases the words of the doubtful replies from before `cutoff`. They stay listed until somebody
 * judges.
 */
export function eraseOldDoubts(
  database: Database,
  cutoff: number,
  progress: ScanProgress,
): Promise<boolean> {
  const test = `received_at <= ${cutoff} AND reply LIKE '%"words":%'`;
  return scan<{ person: string; reply: string }>(
    database,
    { table: "inbox_doubts", column: "person", select: "person, reply", test },
    (rows) =>
      database.transaction(async (query) => {
        for (const { person, reply } of rows) {
          const wordless = JSON.stringify({ ...JSON.parse(reply), words: undefined });
          await query("UPDATE inbox_doubts SET reply = ? WHERE person = ? AND reply = ?", [
            wordless,
            person,
            reply,
          ]);
        }
      }),
    progress,
  );
}

/** Deletes the status reports from before `cutoff`. */
export function deleteOldReports(
  database: Database,
  cutoff: number,
  progress: ScanProgress,
): Promise<boolean> {
  const test = `report IS NOT NULL AND stored_at <= ${cutoff}`;
  return deleteWhere(database, ["inbox_receipts", "key"], test, progress);
}

/** Deletes the notes of who was forgotten before `cutoff`. */
export function deleteOldForgotten(
  database: Database,
  cutoff: number,
  progress: ScanProgress,
): Promise<boolean> {
  return deleteWhere(database, ["inbox_forgotten", "digest"], `at <= ${cutoff}`, progress);
}

/**
 * Deletes one batch of the requests from before `cutoff` that no limit counts, and says if it found
 * any.
 */
export async function deleteOldSpending(database: Database, cutoff: number): Promise<boolean> {
  const old = await database.read<{ queue: string; at: number }>(
    `SELECT totals.queue, at FROM inbox_totals AS totals CROSS JOIN inbox_spending AS spending
     WHERE spending.queue = totals.queue AND at <= since AND at <= ? ORDER BY 1, 2 LIMIT 1000`,
    [cutoff],
  );
  const last = old.filter(({ queue }) => queue === old[0]!.queue).at(-1);
  if (!last) return false;
  await database.transaction((query) =>
    query("DELETE FROM inbox_spending WHERE queue = ? AND at <= ?", [last.queue, last.at])
  );
  return true;
}

/** Gives `visit` the messages that last moved before `cutoff`, and still have text or metadata. */
export function scanOldTexts(
  database: Database,
  cutoff: number,
  visit: (messages: MessageRecord[]) => Promise<unknown>,
  progress: ScanProgress,
): Promise<boolean> {
  const test = `moved_at <= ${cutoff} AND (${HAS_BODY} OR ${HAS_METADATA})`;
  return scan<{ key: string }>(
    database,
    { table: "inbox_messages", column: "id", select: "key", test },
    async (rows) =>
      await visit(await findMessages(database.read, rows.map(({ key }) => fromColumn(key)))),
    progress,
  );
}

/** Up to `limit` events that were handled more than `olderThanMs` ago. */
export async function readOldEvents(
  read: Query,
  olderThanMs: number,
  limit: number,
): Promise<OldEvent[]> {
  const rows = await read<{ id: number; event: string }>(
    `SELECT id, event FROM inbox_events WHERE state = 'done' AND due_at <= ${read.dialect.now} - ?
     ORDER BY due_at LIMIT ?`,
    [olderThanMs, limit],
  );
  return rows.map(({ id, event }) => ({ id, event: JSON.parse(event) }));
}

/** Deletes events with their receipts, but for the receipts to keep. Returns how many events. */
export async function deleteEvents(
  database: Database,
  events: readonly OldEvent[],
  keepsReceipt: (event: WebhookEvent) => boolean,
): Promise<number> {
  const receipts = new Map<number, string>();
  for (const { id, event } of events) {
    if (!keepsReceipt(event)) receipts.set(id, await receiptKey(event));
  }
  return await database.transaction(async (query) => {
    const deleted = await forValues<Place>(
      query,
      events.map(({ id }) => id),
      (list) => {
        const free = query.dialect.among(`SELECT id FROM inbox_events WHERE id IN (${list})`);
        return `DELETE FROM inbox_events WHERE id ${free} ${RETURNING_PLACE}`;
      },
    );
    const inbound = new Set(
      events.filter(({ event }) => event.kind === "inbound").map(({ id }) => id),
    );
    const latest = Math.max(0, ...deleted.filter(({ id }) => inbound.has(id)).map(({ at }) => at));
    // Without their receipts, reconciling would take these messages for missed ones.
    if (latest) {
      await query("UPDATE inbox_schema SET known_since = ? WHERE known_since < ?", [
        latest,
        latest,
      ]);
    }
    const keys = deleted.flatMap(({ id }) => receipts.get(id) ?? []);
    await forValues(query, keys, (list) => `DELETE FROM inbox_receipts WHERE key IN (${list})`);
    await noteDeleted(query, deleted);
    return deleted.length;
  });
}

function deleteWhere(
  database: Database,
  [table, column]: [table: string, column: string],
  test: string,
  progress: ScanProgress,
): Promise<boolean> {
  const sql = (list: string): string =>
    `DELETE FROM ${table} WHERE ${column} IN (${list}) AND ${test}`;
  return scan<{ mark: string }>(
    database,
    { table, column, select: `${column} AS mark`, test },
    (rows) => database.transaction((query) => forValues(query, rows.map(({ mark }) => mark), sql)),
    progress,
  );
}
