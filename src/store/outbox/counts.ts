// Counts messages, mostly from indexes alone.

import { HOUR_MS } from "../../core/timing.ts";
import type { DeliveryStatus } from "../../model/events.ts";
import type { LimitName } from "../../model/limits.ts";
import type { MessageState } from "../../model/message.ts";
import { type Database, fromColumn, type Query, toColumn } from "../database.ts";
import { AWAITS_WORKER, currentState, inState, IS_RETRYING } from "./rows.ts";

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
  limit: LimitName | null;
  segments: number | null;
}

/** Which messages to count. */
export interface TallyFilter {
  since?: number;
  until?: number;
  /** `""` is no queue. */
  queue?: string;
}

/** Counts the messages that were created from `since` on, and before `until`. */
export async function tallyMessages(
  { read }: Database,
  { since = 0, until, queue }: TallyFilter,
): Promise<HourTally[]> {
  // A test is made for every message of the period, so only those that are needed are written.
  const tests = [`hour >= ${Math.floor(since / HOUR_MS)} AND created_at >= ${since}`];
  if (until !== undefined) {
    tests.push(`hour <= ${Math.floor(until / HOUR_MS)} AND created_at < ${until}`);
  }
  if (queue !== undefined) tests.push("queue = ?");
  const isWanted = tests.join(" AND ");
  // The first part reads only an index, in its own order. The second reads the few rows that are
  // `sending`, since their lease may have lapsed.
  const rows = await read<HourTally>(
    `SELECT hour, provider, state, delivery, reason, over_limit AS "limit", count(*) AS count,
       sum(segments) AS segments
     FROM inbox_messages WHERE ${isWanted} AND state <> 'sending'
     GROUP BY hour, provider, state, delivery, reason, over_limit
     UNION ALL
     SELECT hour, provider, ${currentState(read.dialect)}, delivery, reason, over_limit, 1, 0
     FROM inbox_messages WHERE ${isWanted} AND ${inState("sending")}`,
    queue === undefined ? [] : [toColumn(queue), toColumn(queue)],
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
