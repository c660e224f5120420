// The lists that the console's counts and its filter lead to. Each list has exactly the messages that were
// counted.

import { check } from "../../core/validate.ts";
import type { MessageRecord } from "../../model/message.ts";
import type { Database } from "../../store/database.ts";
import { listMessages, type StoredFilter } from "../../store/outbox/lists.ts";
import { OVERDUE_MS } from "../reading/health.ts";

/** The messages of a group are those of any of its filters. */
function filtersOf(group: string): StoredFilter[] {
  const groups: Record<string, StoredFilter[]> = {
    delivered: [{ delivery: "delivered" }, { delivery: "read" }],
    failed: [{ state: "failed" }, { delivery: "failed" }],
    sent: [
      { state: "sent", delivery: "none" },
      { delivery: "unknown" },
      { delivery: "queued" },
      { delivery: "sent" },
    ],
    waiting: [{ state: "pending" }],
    sending: [{ state: "sending" }],
    unknown: [{ state: "unknown" }],
    skipped: [{ state: "skipped" }],
    cancelled: [{ state: "cancelled" }],
    overdue: [{ state: "pending", dueBy: Date.now() - OVERDUE_MS }],
    retrying: [{ state: "pending", isRetrying: true }],
    limited: [{ state: "skipped", isLimited: true }, { state: "pending", isLimited: true }],
  };
  check(Object.hasOwn(groups, group), `state must be one of ${Object.keys(groups).join(", ")}`);
  return groups[group]!;
}

/** The messages of a group, newest first. */
export async function* listGroup(
  group: string,
  database: Database,
  narrowing: StoredFilter,
): AsyncGenerator<MessageRecord> {
  const lists = filtersOf(group).map((filter) =>
    listMessages(database, { ...narrowing, ...filter })
  );
  // Each list is newest first, so the newest of their first messages is the next of the group.
  const heads: Array<MessageRecord | undefined> = [];
  for (const list of lists) heads.push((await list.next()).value);
  while (heads.some(Boolean)) {
    const ids = heads.map((head) => head?.id ?? -1);
    const newest = ids.indexOf(Math.max(...ids));
    yield heads[newest]!;
    heads[newest] = (await lists[newest]!.next()).value;
  }
}
