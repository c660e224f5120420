import type { Inbox } from "@messaging/sdk/inbox";
import type { Outbox } from "@messaging/sdk/outbox";

/** How many rows a page has. */
export const PAGE_SIZE = 50;
/** A count that takes less than this is made anew for each request. */
const QUICK_MS = 100;

/** What the pages and the API work with. */
export interface Workspace {
  inbox: Inbox;
  outbox: Outbox;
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

/**
 * Gives a slow count's last result at once, and renews it afterwards. It rests for twenty times as
 * long as it took, so that open pages cannot keep the database busy.
 */
export function remembered<T>(count: () => Promise<T>): () => Promise<T> {
  let last: { value: T; tookMs: number; renewAt: number } | undefined;
  async function renew(): Promise<T> {
    const started = performance.now();
    const value = await count();
    const tookMs = performance.now() - started;
    last = { value, tookMs, renewAt: started + 20 * tookMs };
    return value;
  }
  return async () => {
    if (!last || last.tookMs < QUICK_MS) return await renew();
    if (performance.now() > last.renewAt) {
      last.renewAt = Infinity;
      // After a failure, the next request counts for itself, and shows the error.
      setTimeout(() => renew().catch(() => last = undefined), QUICK_MS);
    }
    return last.value;
  };
}
