// What is removed once it has been kept long enough.

import { DAY_MS } from "../core/timing.ts";
import type { WebhookEvent } from "../model/events.ts";
import { type MessageRecord, movedAt } from "../model/message.ts";
import { erase } from "../model/transitions.ts";
import { type Database, inBatches, type ScanProgress } from "../store/database.ts";
import { MAX_LOOK_BACK_MS } from "../store/inbox/known_events.ts";
import { applyTransition, storeSensitiveLapses } from "../store/outbox/changes.ts";
import {
  deleteEvents,
  deleteOldForgotten,
  deleteOldLastInbound,
  deleteOldReports,
  deleteOldSpending,
  eraseOldDoubts,
  readOldEvents,
  readSweep,
  saveSweep,
  scanOldTexts,
} from "../store/retention.ts";

/** Small enough that pruning never keeps an acknowledgement waiting for long. */
const PRUNE_BATCH = 500;
const BRIEF_MS = 100;

/** How long things are kept. */
export interface Retention {
  /** Handled events, the texts of sent messages, and who wrote when. */
  retentionMs: number;
  /** Status histories. */
  historyMs: number;
}

/**
 * Removes what has been kept long enough, and returns how many events it deleted. Old events are
 * found by an index. Everything else needs a sweep over whole tables, which with `daily` is made
 * only once a day. A sweep that `signal` interrupts goes on from the same place next time.
 */
export async function prune(
  database: Database,
  retention: Retention,
  { signal, daily }: { signal?: AbortSignal; daily?: boolean } = {},
): Promise<number> {
  const pruned = await pruneEvents(database, retention.retentionMs, signal);
  await storeSensitiveLapses(database);
  const { now, sweptAt, position } = await readSweep(database.read);
  if (daily && sweptAt > now - DAY_MS) return pruned;

  const cutoff = now - retention.retentionMs;
  const eraseOld = (message: MessageRecord): MessageRecord =>
    movedAt(message) <= cutoff ? erase(message) : message;
  const passes: Array<(progress: ScanProgress) => Promise<boolean>> = [
    (progress) => deleteOldLastInbound(database, cutoff, progress),
    (progress) => eraseOldDoubts(database, cutoff, progress),
    (progress) => deleteOldReports(database, now - retention.historyMs, progress),
    (progress) =>
      scanOldTexts(database, cutoff, (old) => applyTransition(database, old, eraseOld), progress),
    (progress) => deleteOldForgotten(database, now - MAX_LOOK_BACK_MS - DAY_MS, progress),
    async () => {
      await inBatches(signal, () => deleteOldSpending(database, now - retention.historyMs));
      return !signal?.aborted;
    },
  ];
  let { pass, after } = daily && position || { pass: 0 };
  for (; pass < passes.length; pass++) {
    const finished = await passes[pass]!({ after, signal, onProgress: (mark) => after = mark });
    if (!finished) {
      await saveSweep(database, sweptAt, { pass, after });
      return pruned;
    }
    after = undefined;
  }
  await saveSweep(database, now, undefined);
  await database.files?.emptyLog();
  return pruned;
}

/** Prunes for a moment. The sweep keeps its place, so a series of short calls gets through it. */
export async function pruneBriefly(database: Database, retention: Retention): Promise<void> {
  const deadline = new AbortController();
  const timer = setTimeout(() => deadline.abort(), BRIEF_MS);
  await prune(database, retention, { signal: deadline.signal, daily: true }).finally(() =>
    clearTimeout(timer)
  );
}

async function pruneEvents(
  database: Database,
  olderThanMs: number,
  signal?: AbortSignal,
): Promise<number> {
  let pruned = 0;
  await inBatches(signal, async () => {
    const old = await readOldEvents(database.read, olderThanMs, PRUNE_BATCH);
    const deleted = old.length && await deleteEvents(database, old, keepsReceipt);
    pruned += deleted;
    // With none deleted, another server is pruning the same rows, and will carry on.
    return deleted > 0;
  });
  return pruned;
}

/**
 * Whether an event's receipt outlives the event. The receipts of statuses are the messages'
 * history. Without its receipt, a redelivered STOP or START would count as a new decision.
 */
function keepsReceipt(event: WebhookEvent): boolean {
  if (event.kind !== "inbound") return event.kind === "status" || event.consent !== undefined;
  return event.intent === "opt-out" || event.intent === "opt-in";
}
