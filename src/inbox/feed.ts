// The cursors with which a program polls for events.

import { check } from "../core/validate.ts";
import type { Database } from "../store/database.ts";
import { type FeedEvent, readFeed } from "../store/feed.ts";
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
}

/** Checks a query, and reads the events that follow its cursor. */
export async function pollFeed(
  database: Database,
  { after = "0", kind, limit }: FeedQuery,
): Promise<FeedPage> {
  check(
    kind === undefined || kind === "status" || kind === "inbound" || kind === "other",
    "kind must be status, inbound or other",
  );
  // A cursor names its inbox, since one from another inbox would silently skip events.
  const prefix = `${(await readInboxId(database.read)).slice(0, ID_LENGTH)}-`;
  const id = after === "0" ? after : after.startsWith(prefix) && after.slice(prefix.length);
  check(id && /^\d{1,15}$/.test(id), "after is not a cursor that this inbox gave");
  const { items, reached } = await readFeed(database, { after: Number(id), kind, limit });
  return { items, next: prefix + reached };
}
