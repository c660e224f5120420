import type { MessageRecord } from "../model/message.ts";
import { type Database, inPages, inSlices, itemsPerStatement, toColumn } from "./database.ts";
import type { Tally } from "./message_counts.ts";
import { currentState, HAS_BODY, inState, selectMessages } from "./message_rows.ts";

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

/** Every broadcast, newest first. */
export function listBroadcasts(database: Database): AsyncGenerator<StoredBroadcast> {
  return inPages(PAGE_SIZE, (last?: StoredBroadcast) =>
    select(
      database,
      `(started_at, id) < (?, ?) ORDER BY started_at DESC, id DESC LIMIT ${PAGE_SIZE}`,
      [last?.startedAt ?? Number.MAX_SAFE_INTEGER, last?.id ?? ""],
    ));
}

/** Notes a run under each of a broadcast's ids, and returns the time at which it began. */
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
        `INSERT INTO inbox_broadcasts (id, identity, details, started_at, runs)
         VALUES (?, ?, ?, ${now}, 1) ON CONFLICT (id) DO UPDATE
         SET identity = excluded.identity, details = excluded.details,
           runs = inbox_broadcasts.runs + 1
         RETURNING ${now} AS began`,
        [id, identity, JSON.stringify(details)],
      );
      began = row!.began;
    }
    return began;
  });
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
  const rows = await read<
    { id: string; identity: string | null; details: string; started_at: number; runs: number }
  >(`SELECT * FROM inbox_broadcasts WHERE ${rest}`, parameters);
  const broadcasts: StoredBroadcast[] = [];
  for (const { details, started_at: startedAt, ...row } of rows) {
    const own = `broadcast = ? AND ${HAS_BODY} ORDER BY id LIMIT 1`;
    const [sample] = row.identity ? [] : await selectMessages(read, own, [row.id]);
    broadcasts.push({
      ...row,
      content: sample?.body?.content ?? "",
      ...JSON.parse(details),
      startedAt,
    });
  }
  return broadcasts;
}
