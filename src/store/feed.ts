// Events in the order of their ids, for a reader that polls.

import type { WebhookEvent } from "../model/events.ts";
import { type Database, toTime } from "./database.ts";

/** How many ids one poll looks through for events of one kind. */
const MAX_STRETCH = 50_000;

/** An event as a poller gets it. */
export type FeedEvent = WebhookEvent & { id: number; receivedAt: string };

/**
 * Up to `limit` events after the one with the id `after`, and the id after which the next poll goes
 * on.
 */
export async function readFeed(
  database: Database,
  { after, kind, limit }: { after: number; kind?: WebhookEvent["kind"]; limit: number },
): Promise<{ items: FeedEvent[]; reached: number }> {
  const { read } = database;
  const [span] = await read<{ low: number | null; high: number }>(
    `SELECT (SELECT min(id) FROM inbox_events WHERE id > ?) AS low,
       (SELECT max(id) FROM inbox_events) AS high`,
    [after],
  );
  // On PostgreSQL, an event with an id below `high` may not be committed yet. A poll that went past
  // it would never return it, so this waits for such writers, or else returns nothing.
  if (span!.low === null || await database.awaitEventWriters?.() === false) {
    return { items: [], reached: after };
  }
  // Only inbound messages have a person, and an index of their own.
  const end = kind === "inbound" ? span!.high : Math.min(span!.high, span!.low + MAX_STRETCH);
  const test = kind === "inbound"
    ? "AND person IS NOT NULL"
    : kind
    ? `AND event LIKE '%"kind":"${kind}"%'`
    : "";
  const rows = await read<{ id: number; at: number; event: string }>(
    `SELECT id, received_at AS at, event FROM inbox_events WHERE id > ? AND id <= ? ${test}
     ORDER BY id LIMIT ?`,
    [after, end, limit],
  );
  const events = rows.map(({ id, at, event }): FeedEvent => ({
    id,
    receivedAt: toTime(at),
    ...JSON.parse(event),
  }));
  return {
    items: events.filter((event) => event.kind === (kind ?? event.kind)),
    reached: rows.length === limit ? rows.at(-1)!.id : end,
  };
}
