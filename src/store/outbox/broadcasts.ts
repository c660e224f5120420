// Each broadcast has a row, with what it says and what its runs have come to.

import { LEASE_MS, type MessageRecord } from "../../model/message.ts";
import {
  type Database,
  forValues,
  fromColumn,
  inPages,
  inSlices,
  itemsPerStatement,
  type Query,
  toColumn,
} from "../database.ts";
import type { Tally } from "./counts.ts";
import { AWAITS_WORKER, currentState, HAS_BODY, inState, selectMessages } from "./rows.ts";

const PAGE_SIZE = 20;

/**
 * What a broadcast says. Format 1 kept only its filled texts, so there `content` is one of them.
 */
export interface BroadcastDetails {
  from?: string;
  content: string;
  label?: string;
  mediaUrls?: readonly string[];
}

/** A broadcast that has had a run. */
export interface StoredBroadcast extends BroadcastDetails {
  id: string;
  /**
   * What identifies the broadcast, however its text and sender are spelt. One from format 1 has
   * none until its next run.
   */
  identity: string | null;
  startedAt: number;
  runs: number;
  /** What its runs have come to. It may also have messages that wait for a worker. */
  state: "running" | "stopped" | "cancelled" | "done";
  /** Who last cancelled it, if they were named. */
  cancelledBy?: string;
}

interface BroadcastRow {
  id: string;
  identity: string | null;
  details: string;
  started_at: number;
  runs: number;
  state: StoredBroadcast["state"];
  cancelled_by: string | null;
}

/** The key of a broadcast's message to a person. `rowKey` tells several to one person apart. */
export function broadcastKey(id: string, person: string, rowKey?: string): string {
  return `broadcast:${id}:${person}${rowKey === undefined ? "" : `#${rowKey}`}`;
}

/**
 * The broadcasts that have this identity, and those from format 1, which have none yet. The oldest
 * is first.
 */
export function findBroadcasts(database: Database, identity: string): Promise<StoredBroadcast[]> {
  return select(database, "identity = ? OR identity IS NULL ORDER BY started_at, id", [identity]);
}

/** The broadcast with this id, if there is one. */
export async function findBroadcast(
  database: Database,
  id: string,
): Promise<StoredBroadcast | undefined> {
  return (await select(database, "id = ?", [toColumn(id)]))[0];
}

/** Every broadcast, newest first. */
export function listBroadcasts(database: Database): AsyncGenerator<StoredBroadcast> {
  return inPages(PAGE_SIZE, (last?: StoredBroadcast) =>
    select(
      database,
      `(started_at, id) < (?, ?) ORDER BY started_at DESC, id DESC LIMIT ${PAGE_SIZE}`,
      [last?.startedAt ?? Number.MAX_SAFE_INTEGER, last?.id ?? ""],
    ));
}

/**
 * Notes a run under each of a broadcast's ids, and returns the time at which it began. Its ending
 * is noted as `stopped` from the start, since a run that is killed cannot say so.
 */
export function beginRun(
  database: Database,
  ids: readonly string[],
  identity: string,
  details: BroadcastDetails,
): Promise<number> {
  const { now } = database.read.dialect;
  return database.transaction(async (query) => {
    let began = 0;
    for (const id of ids) {
      const [row] = await query<{ began: number }>(
        `INSERT INTO inbox_broadcasts (id, identity, details, started_at, runs, ending, alive_until)
         VALUES (?, ?, ?, ${now}, 1, 'stopped', ${now} + ${LEASE_MS}) ON CONFLICT (id) DO UPDATE
         SET identity = excluded.identity, details = excluded.details,
           runs = inbox_broadcasts.runs + 1, ending = excluded.ending,
           alive_until = excluded.alive_until
         RETURNING ${now} AS began`,
        [id, identity, JSON.stringify(details)],
      );
      began = row!.began;
    }
    return began;
  });
}

/**
 * Notes that a broadcast is still running, or how it has ended. It returns `false`, and notes
 * nothing, if the broadcast has been cancelled.
 */
export async function setBroadcastState(
  database: Database,
  ids: readonly string[],
  state: StoredBroadcast["state"],
): Promise<boolean> {
  const setting = state === "running"
    ? `alive_until = ${database.read.dialect.now} + ${LEASE_MS}`
    : `alive_until = 0, ending = '${state}'`;
  const changed = await database.transaction((query) =>
    forValues(
      query,
      ids,
      (list) =>
        `UPDATE inbox_broadcasts SET ${setting}
         WHERE id IN (${list}) AND ending <> 'cancelled' RETURNING id`,
    )
  );
  return changed.length === ids.length;
}

/** Marks a broadcast as cancelled. If it is already, the name of whoever did that stays. */
export async function markCancelled(database: Database, id: string, by?: string): Promise<void> {
  await database.transaction((query) =>
    query(
      `UPDATE inbox_broadcasts SET alive_until = 0, ending = 'cancelled', cancelled_by = ?
       WHERE id = ? AND ending <> 'cancelled'`,
      [by === undefined ? null : toColumn(by), id],
    )
  );
}

/** Those of these broadcasts that have been cancelled. */
export async function cancelledAmong(query: Query, ids: readonly string[]): Promise<Set<string>> {
  const rows = await forValues<{ id: string }>(
    query,
    [...new Set(ids)],
    (list) => `SELECT id FROM inbox_broadcasts WHERE id IN (${list}) AND ending = 'cancelled'`,
  );
  return new Set(rows.map(({ id }) => id));
}

/** When a worker may next send one of a broadcast's messages, and how many the total limit keeps. */
export async function readPending(
  { read }: Database,
  id: string,
): Promise<{ dueAt: number | null; withheld: number }> {
  const [row] = await read<{ dueAt: number | null; withheld: number }>(
    `SELECT min(CASE WHEN ${AWAITS_WORKER} THEN due_at END) AS "dueAt",
       count(CASE WHEN over_limit = 'total' THEN 1 END) AS withheld
     FROM inbox_messages WHERE broadcast = ? AND state <> 'sending' AND state = 'pending'`,
    [id],
  );
  return row!;
}

/** The messages to these people under any of a broadcast's ids, whatever their row keys. */
export function broadcastMessages(
  { read }: Database,
  ids: readonly string[],
  people: readonly string[],
): Promise<MessageRecord[]> {
  const starts = ids.flatMap((id) => people.map((person) => toColumn(broadcastKey(id, person))));
  return inSlices([...new Set(starts)], itemsPerStatement(read, 2), (slice) =>
    selectMessages(
      read,
      slice.map(() => "key >= ? AND key < ?").join(" OR "),
      // "$" follows the "#" before a row key, and precedes every digit.
      slice.flatMap((start) => [start, `${start}$`]),
    ));
}

/** Counts a broadcast's messages. */
export function tallyBroadcast({ read }: Database, id: string): Promise<Tally[]> {
  // The first part reads only an index. The second adds the few being sent, whose lease may have
  // lapsed.
  return read<Tally>(
    `SELECT state, delivery, count(*) AS count FROM inbox_messages
     WHERE broadcast = ? AND state <> 'sending' GROUP BY state, delivery
     UNION ALL
     SELECT ${currentState(read.dialect)}, delivery, 1 FROM inbox_messages
     WHERE ${inState("sending")} AND broadcast || '' = ?`,
    [id, id],
  );
}

async function select(
  { read }: Database,
  rest: string,
  parameters: Array<string | number>,
): Promise<StoredBroadcast[]> {
  const rows = await read<BroadcastRow>(
    `SELECT id, identity, details, started_at, runs, cancelled_by,
       CASE WHEN alive_until > ${read.dialect.now} THEN 'running' ELSE ending END AS state
     FROM inbox_broadcasts WHERE ${rest}`,
    parameters,
  );
  const broadcasts: StoredBroadcast[] = [];
  for (const { details, started_at: startedAt, cancelled_by: by, ...row } of rows) {
    const own = `broadcast = ? AND ${HAS_BODY} ORDER BY id LIMIT 1`;
    const [sample] = row.identity ? [] : await selectMessages(read, own, [row.id]);
    broadcasts.push({
      ...row,
      content: sample?.body?.content ?? "",
      ...JSON.parse(details),
      startedAt,
      cancelledBy: by === null ? undefined : fromColumn(by),
    });
  }
  return broadcasts;
}
