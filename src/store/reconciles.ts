// Which process is reconciling, how far it has got, and which messages still await a status.

import { type MessageRecord, movedAt } from "../model/message.ts";
import { type Database, fromColumn, inPages, type Query, toColumn } from "./database.ts";
import { selectMessages } from "./message_rows.ts";

/** A holder that has not renewed its lease for this long has died. */
export const RECONCILE_LEASE_MS = 15_000;
const PAGE_SIZE = 500;
const SENDER_STRETCH = 5_000;

/** The right to reconcile one provider's part of a queue. */
export interface ReconcileLease {
  name: string;
  holder: string;
}

/** Takes the lease unless another process holds it, and gives the stored checkpoint as JSON. */
export async function takeLease(
  database: Database,
  { name, holder }: ReconcileLease,
): Promise<{ checkpoint: string | null } | undefined> {
  const { now } = database.read.dialect;
  const [row] = await database.transaction((query) =>
    query<{ checkpoint: string | null }>(
      `INSERT INTO inbox_reconciles AS old (name, holder, leased_until)
       VALUES (?, ?, ${now} + ${RECONCILE_LEASE_MS})
       ON CONFLICT (name) DO UPDATE
       SET holder = excluded.holder, leased_until = excluded.leased_until
       WHERE old.leased_until <= ${now} RETURNING place AS checkpoint`,
      [toColumn(name), holder],
    )
  );
  return row;
}

/**
 * Stores the checkpoint, and renews the lease or ends it. Returns whether the lease was still held.
 */
export async function saveCheckpoint(
  database: Database,
  { name, holder }: ReconcileLease,
  checkpoint: string,
  state: "running" | "ended" | "succeeded",
): Promise<boolean> {
  const { now } = database.read.dialect;
  const rows = await database.transaction((query) =>
    query(
      `UPDATE inbox_reconciles SET place = ?,
         leased_until = ${state === "running" ? `${now} + ${RECONCILE_LEASE_MS}` : 0},
         succeeded_at = ${state === "succeeded" ? now : "succeeded_at"}
       WHERE name = ? AND holder = ? RETURNING name`,
      [checkpoint, toColumn(name), holder],
    )
  );
  return rows.length > 0;
}

/** When each lease's work last succeeded. */
export async function readSuccesses(read: Query): Promise<Map<string, number>> {
  const rows = await read<{ name: string; at: number }>(
    "SELECT name, succeeded_at AS at FROM inbox_reconciles WHERE succeeded_at IS NOT NULL",
  );
  return new Map(rows.map(({ name, at }) => [fromColumn(name), at]));
}

/** The messages that were sent after `since` and have no final status, oldest first. */
export function listAwaited(
  read: Query,
  { queue = "", provider }: { queue?: string; provider: string },
  since: number,
): AsyncGenerator<MessageRecord> {
  // The first line repeats the condition of the partial index, which the databases would otherwise
  // not use.
  const sql = `state = 'sent' AND coalesce(delivery, 'sent') IN ('unknown', 'queued', 'sent')
    AND (moved_at, id) > (?, ?) AND queue || '' = ? AND provider || '' = ?
    ORDER BY moved_at, id LIMIT ${PAGE_SIZE}`;
  return inPages(
    PAGE_SIZE,
    (last?: MessageRecord) =>
      selectMessages(read, sql, [
        last ? movedAt(last) : since,
        last?.id ?? 0,
        toColumn(queue),
        toColumn(provider),
      ]),
  );
}

/** The senders of a queue's messages after the one with the id `after`, a stretch at a time. */
export async function* scanSenders(
  read: Query,
  { queue = "", provider }: { queue?: string; provider: string },
  after: number,
): AsyncGenerator<{ senders: string[]; reached: number }> {
  const [newest] = await read<{ id: number | null }>("SELECT max(id) AS id FROM inbox_messages");
  for (let start = after; start < (newest?.id ?? 0); start += SENDER_STRETCH) {
    const reached = Math.min(start + SENDER_STRETCH, newest!.id!);
    const rows = await read<{ sender: string; prefix: string }>(
      `SELECT DISTINCT sender,
         CASE WHEN document LIKE '%"channel":"whatsapp"%' THEN 'whatsapp:' ELSE '' END AS prefix
       FROM inbox_messages WHERE id > ? AND id <= ? AND queue || '' = ? AND via || '' = ?`,
      [start, reached, toColumn(queue), toColumn(provider)],
    );
    const senders = rows.map(({ sender, prefix }) =>
      /^\+?\d+$/.test(sender) ? prefix + sender : fromColumn(sender)
    );
    yield { senders, reached };
  }
}
