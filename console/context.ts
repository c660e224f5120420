import type { Inbox } from "@messaging/sdk/inbox";
import type { ConversationEntry, Outbox } from "@messaging/sdk/outbox";
import type { ConsoleQueries } from "#console-queries";
import { refuseCursor } from "./errors.ts";

/** How many rows a page has. */
export const PAGE_SIZE = 50;
/** A count that takes less than this is made anew for each request. */
const QUICK_MS = 100;

/** What the pages and the API work with. */
export interface ConsoleContext {
  inbox: Inbox;
  outbox: Outbox;
  queries: ConsoleQueries;
  readOnly?: boolean;
  /** The outbox's provider. Without one, nothing can be sent. */
  provider?: string;
}

/** The first `limit` items, and whether more follow. */
export async function firstOf<T>(
  source: AsyncIterable<T> | Iterable<T>,
  limit = PAGE_SIZE,
): Promise<{ items: T[]; more: boolean }> {
  const items: T[] = [];
  for await (const item of source) {
    if (items.length === limit) return { items, more: true };
    items.push(item);
  }
  return { items, more: false };
}

/** A count, and when it was made. */
export interface Counted<T> {
  value: T;
  at: number;
}

/**
 * Caches a count that is slow. A request gets the last result at once, and the count is renewed in
 * the background. It is renewed only after twenty times as long as it took, so that open pages
 * cannot keep the database busy.
 */
export function cachedCount<T>(count: () => Promise<T>): () => Promise<Counted<T>> {
  let last: Counted<T> & { tookMs: number; renewAt: number } | undefined;
  async function renew(): Promise<Counted<T>> {
    const at = Date.now();
    const value = await count();
    const tookMs = Date.now() - at;
    last = { value, at, tookMs, renewAt: at + 20 * tookMs };
    return last;
  }
  return async () => {
    if (!last || last.tookMs < QUICK_MS) return await renew();
    if (Date.now() > last.renewAt) {
      last.renewAt = Infinity;
      // After a failure, the next request counts for itself, and shows the error.
      setTimeout(() => renew().catch(() => last = undefined), QUICK_MS);
    }
    return last;
  };
}

/** Names an entry's place in a conversation, or among the results of a search. */
export function cursorOf({ direction, key }: ConversationEntry): string {
  return `${direction}:${key}`;
}

/** The entries that follow the one whose `placeOf` is `cursor`. */
export async function* after<T>(
  entries: AsyncIterable<T> | Iterable<T>,
  cursor: string | undefined,
  placeOf: (entry: T) => string,
): AsyncGenerator<T> {
  for await (const entry of entries) {
    if (cursor === undefined) yield entry;
    else if (placeOf(entry) === cursor) cursor = undefined;
  }
  if (cursor !== undefined) refuseCursor();
}
