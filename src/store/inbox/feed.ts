// Events in the order of their ids, for a reader that polls.

import type { WebhookEvent } from "../../model/events.ts";
import { type Database, type Query, toTime } from "../database.ts";

/** How many ids one poll looks through for events of one kind. */
const MAX_STRETCH = 50_000;

/** An event as a poller gets it. */
export type FeedEvent = WebhookEvent & { id: number; receivedAt: string };

/**
 * An event's place in the feed. A restored database gives the same ids to other events, so only the
 * id and the time at which it was received together name one.
 */
export interface Place {
  id: number;
  at: number;
}

/** Ends a statement, so that it gives the {@link Place} of each event that it touched. */
export const RETURNING_PLACE = "RETURNING id, received_at AS at";

/** Where a reader stands. The cursors of format 3 have no time. */
export type Position = Pick<Place, "id"> & Partial<Place>;

/** Up to `limit` events after the one with the id `after`, and how far that got, if anywhere. */
export async function readFeed(
  database: Database,
  { after, kind, limit }: { after: number; kind?: WebhookEvent["kind"]; limit: number },
): Promise<{ items: FeedEvent[]; reached?: Place }> {
  const { read } = database;
  const deleted = await readLastDeleted(read);
  const low = await readNextId(read, after);
  // Only inbound messages have a person, and an index of their own.
  const bound = kind === "inbound" ? Number.MAX_SAFE_INTEGER : (low ?? deleted.id) + MAX_STRETCH;
  const last = await readPlace(read, bound);
  // A reader passes the deleted events too, or it would be told of the same gap for ever.
  const end = deleted.id > last.id && deleted.id <= bound ? deleted : last;
  if (end.id <= after) return { items: [], reached: end.id === after ? end : undefined };
  // On PostgreSQL, an event with an id below the end may not be committed yet. A poll that went past
  // it would never return it, so this waits for such writers, or else returns nothing.
  if (await database.awaitEventWriters?.() === false) return { items: [] };
  const test = kind === "inbound"
    ? "AND person IS NOT NULL"
    : kind
    ? `AND event LIKE '%"kind":"${kind}"%'`
    : "";
  const rows = await read<Place & { event: string }>(
    `SELECT id, received_at AS at, event FROM inbox_events WHERE id > ? AND id <= ? ${test}
     ORDER BY id LIMIT ?`,
    [after, end.id, limit],
  );
  const events = rows.map(({ id, at, event }): FeedEvent => ({
    id,
    receivedAt: toTime(at),
    ...JSON.parse(event),
  }));
  return {
    items: events.filter((event) => event.kind === (kind ?? event.kind)),
    reached: rows.length === limit ? rows.at(-1) : end,
  };
}

/** Whether the feed has come through this position. One from after a restored backup is unknown. */
export async function isOnFeed(read: Query, { id, at }: Position): Promise<boolean> {
  // In this order, an event that is deleted meanwhile is found by one read or the other.
  const nearest = await readPlace(read, id);
  const hasLater = await readNextId(read, id) !== undefined;
  const deleted = await readLastDeleted(read);
  const same = [nearest, deleted].find((place) => place.id === id);
  if (at === undefined) return same !== undefined || hasLater || id < deleted.id;
  // If its event has been deleted, what is left before it must at least be no newer.
  return same ? same.at === at : id < deleted.id && nearest.at <= at;
}

/** The place of the deleted event with the highest id. */
export async function readLastDeleted(read: Query): Promise<Place> {
  const sql = "SELECT deleted_id AS id, deleted_received_at AS at FROM inbox_schema";
  return (await read<Place>(sql))[0]!;
}

/**
 * Notes that events are gone, so that a reader who had not got that far is told. Every transaction
 * that deletes events must end with this.
 */
export async function noteDeleted(query: Query, places: readonly Place[]): Promise<void> {
  if (!places.length) return;
  const { id, at } = places.reduce((last, place) => place.id > last.id ? place : last);
  await query(
    "UPDATE inbox_schema SET deleted_id = ?, deleted_received_at = ? WHERE deleted_id < ?",
    [id, at, id],
  );
}

/** The place of the last event up to this id, or the start of the feed. */
async function readPlace(read: Query, id: number): Promise<Place> {
  const [place] = await read<Place>(
    "SELECT id, received_at AS at FROM inbox_events WHERE id <= ? ORDER BY id DESC LIMIT 1",
    [id],
  );
  return place ?? { id: 0, at: 0 };
}

async function readNextId(read: Query, after: number): Promise<number | undefined> {
  const sql = "SELECT id FROM inbox_events WHERE id > ? ORDER BY id LIMIT 1";
  return (await read<{ id: number }>(sql, [after]))[0]?.id;
}
