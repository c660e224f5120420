// The cursors with which a program polls for events.

import { check } from "../core/validate.ts";
import type { Database } from "../store/database.ts";
import { type FeedEvent, isOnFeed, readFeed, readLastDeleted } from "../store/inbox/feed.ts";
import { readInboxId } from "../store/open.ts";

/** How much of the inbox's id a cursor starts with. */
const ID_LENGTH = 8;

/** Which events to poll for. */
export interface FeedQuery {
  /** The `next` of the last poll. Without it, the feed starts at the oldest event. */
  after?: string;
  kind?: string;
  limit: number;
}

/** The result of one poll. */
export interface FeedPage {
  items: FeedEvent[];
  next: string;
  /** Whether events that came after the cursor, of any kind, have been deleted. */
  gap: boolean;
}

/**
 * Checks a query, and reads the events that follow its cursor. It gives nothing if the database has
 * been restored to a time before that cursor.
 */
export async function pollFeed(
  database: Database,
  { after = "0", kind, limit }: FeedQuery,
): Promise<FeedPage | undefined> {
  check(
    kind === undefined || kind === "status" || kind === "inbound" || kind === "other",
    "kind must be status, inbound or other",
  );
  const { read } = database;
  // A cursor names its inbox, since one from another inbox would silently skip events.
  const prefix = `${(await readInboxId(read)).slice(0, ID_LENGTH)}-`;
  const isStart = after === "0";
  const cursor = isStart ? `${prefix}0-0` : after;
  const parts = /^(\d{1,15})(?:-(\d{1,15}))?$/.exec(cursor.slice(prefix.length));
  check(parts && cursor.startsWith(prefix), "after is not a cursor that this inbox gave");
  const [id, at] = [Number(parts[1]), parts[2] ? Number(parts[2]) : undefined];
  if (!await isOnFeed(read, { id, at })) return undefined;

  const { items, reached } = await readFeed(database, { after: id, kind, limit });
  // This is read last, so that it covers a prune in the middle of the poll.
  const gap = !isStart && id < (await readLastDeleted(read)).id;
  return { items, next: reached ? `${prefix}${reached.id}-${reached.at}` : cursor, gap };
}
