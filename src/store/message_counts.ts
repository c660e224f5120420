import { HOUR_MS } from "../core/timing.ts";
import type { DeliveryStatus } from "../model/events.ts";
import type { MessageState } from "../model/message.ts";
import { type Database, fromColumn, type Query } from "./database.ts";
import { AWAITS_WORKER, currentState, inState, IS_RETRYING } from "./message_rows.ts";

/** How many messages have one combination of values. */
export interface Tally {
  state: MessageState;
  delivery: DeliveryStatus | null;
  count: number;
}

/** A tally of the messages that were created in one hour. */
export interface HourTally extends Tally {
  hour: number;
  provider: string | null;
  reason: string | null;
}

/** Counts the messages that were created at `since` or later. */
export async function tallyMessages(
  { read }: Database,
  since: number,
): Promise<HourTally[]> {
  // The first part reads only an index, in its own order. The second reads the few rows that are
  // `sending`, since their lease may have lapsed.
  const rows = await read<HourTally>(
    `SELECT hour, provider, state, delivery, reason, count(*) AS count FROM inbox_messages
     WHERE hour >= ? AND created_at >= ? AND state <> 'sending'
     GROUP BY hour, provider, state, delivery, reason
     UNION ALL
     SELECT hour, provider, ${currentState(read.dialect)}, delivery, reason, 1 FROM inbox_messages
     WHERE ${inState("sending")} AND created_at >= ?`,
    [Math.floor(since / HOUR_MS), since, since],
  );
  return rows.map((row) => ({
    ...row,
    provider: row.provider && fromColumn(row.provider),
    reason: row.reason && fromColumn(row.reason),
  }));
}

/** How many messages were due by `cutoff`, and since when. */
export async function countOverdue(
  read: Query,
  cutoff: number,
): Promise<{ count: number; since: number }> {
  const [row] = await read<{ count: number; since: number | null }>(
    `SELECT count(*) AS count, min(due_at) AS since FROM inbox_messages
     WHERE ${AWAITS_WORKER} AND due_at <= ?`,
    [cutoff],
  );
  return { count: row!.count, since: row!.since ?? Infinity };
}

/**
 * Counts the messages that wait for another try, and the unknown ones: all, and those tried after
 * `since`.
 */
export async function countRetryingAndUnknown(
  read: Query,
  since: number,
): Promise<{ retrying: number; unknown: number; newlyUnknown: number }> {
  const state = currentState(read.dialect);
  const retrying = `${inState("pending")} AND ${IS_RETRYING}`;
  const [row] = await read<{ retrying: number; total: number; recent: number }>(
    `SELECT count(*) AS total, count(CASE WHEN moved_at >= ? THEN 1 END) AS recent,
       (SELECT count(*) FROM inbox_messages WHERE ${retrying}) AS retrying
     FROM inbox_messages WHERE ${inState("unknown", "sending")} AND ${state} = 'unknown'`,
    [since],
  );
  return { retrying: row!.retrying, unknown: row!.total, newlyUnknown: row!.recent };
}
