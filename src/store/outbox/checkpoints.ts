// Which process is reconciling, how far it has got, and which messages still await a status.

import { type MessageRecord, movedAt } from "../../model/message.ts";
import { type Database, fromColumn, inPages, type Query, toColumn } from "../database.ts";
import { selectMessages } from "./rows.ts";

/** A holder that has not renewed its lease for this long has died. */
export const RECONCILE_LEASE_MS = 15_000;
const PAGE_SIZE = 500;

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

/** By the name of each lease: when its work last succeeded, and its checkpoint as JSON. */
export async function readReconciles(
  read: Query,
): Promise<Map<string, { at: number | null; checkpoint: string | null }>> {
  const rows = await read<{ name: string; at: number | null; checkpoint: string | null }>(
    "SELECT name, succeeded_at AS at, place AS checkpoint FROM inbox_reconciles",
  );
  return new Map(rows.map(({ name, ...row }) => [fromColumn(name), row]));
}

/** The messages that come after this time and id, and have no final status, oldest first. */
export function listAwaited(
  read: Query,
  { queue = "", provider }: { queue?: string; provider: string },
  [since, id]: readonly [sentAt: number, id: number],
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
        last?.id ?? id,
        toColumn(queue),
        toColumn(provider),
      ]),
  );
}
