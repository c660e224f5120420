// Counts messages against the limits. A claim marks its messages first, and counts afterwards under
// a lock. If two claims race, the later one therefore sees the earlier one's messages.

import { groupBy } from "../core/collections.ts";
import { type LimitName, type RateLimit, type SendLimits, sendsSince } from "../model/limits.ts";
import type { MessageRecord } from "../model/message.ts";
import type { Database, Query } from "../store/database.ts";
import { messagesSince } from "../store/message_lists.ts";
import { addressesOfEach } from "../store/people.ts";
import { addSpending, lockSpending, readSpent, refundSpending } from "../store/spending.ts";

/** Counts messages that have just been claimed, and returns by key those that are over a limit. */
export async function countAgainstLimits(
  query: Query,
  { perRecipient, total }: SendLimits,
  claimed: readonly MessageRecord[],
): Promise<Map<string, LimitName>> {
  const over = new Map<string, LimitName>();
  if (!claimed.length || !perRecipient && !total) return over;
  const { queue, attempts } = claimed[0]!;
  const now = attempts.at(-1)!.at;
  await lockSpending(query, queue);
  for (const { key } of await overRecipientLimit(query, perRecipient, claimed, now)) {
    over.set(key, "perRecipient");
  }
  if (!total) return over;

  const since = now - total.windowMs;
  const spent = await readSpent(query, queue, since);
  const room = Math.max(0, total.count - spent);
  const withinRecipientLimit = claimed.filter(({ key }) => !over.has(key));
  const allowed = withinRecipientLimit.slice(0, room);
  for (const { key } of withinRecipientLimit.slice(room)) over.set(key, "total");
  const latest = allowed.map(({ attempts }) => attempts.at(-1)!);
  const requests = [...groupBy(latest, ({ reference }) => reference)]
    .map(([reference, group]) => ({ reference, at: group[0]!.at, count: group.length }));
  await addSpending(query, queue, requests, { since, spent: spent + allowed.length });
  return over;
}

/** How many more messages the `total` limit allows now, if there is one. */
export async function remainingTotal(
  { database, queue, limits: { total } }: {
    database: Database;
    queue?: string;
    limits: SendLimits;
  },
): Promise<number | undefined> {
  if (!total) return undefined;
  const spent = await readSpent(database.read, queue, Date.now() - total.windowMs);
  return Math.max(0, total.count - spent);
}

/** Takes back from the total the messages of a request that certainly did not go out. */
export async function uncountUnsent(
  query: Query,
  reference: string,
  unsent: readonly MessageRecord[],
): Promise<void> {
  const attempt = unsent[0]?.attempts.find((each) => each.reference === reference);
  if (attempt) {
    await refundSpending(query, unsent[0]!.queue, {
      reference,
      at: attempt.at,
      count: unsent.length,
    });
  }
}

/**
 * Those of one queue's messages that would be too many for their recipient, if all went now in
 * order.
 */
export async function overRecipientLimit(
  query: Query,
  limit: RateLimit | undefined,
  messages: readonly MessageRecord[],
  now: number,
): Promise<MessageRecord[]> {
  if (!limit || !messages.length) return [];
  const since = now - limit.windowMs;
  const addresses = await addressesOfEach(query, messages.map(({ person }) => person));
  const counts = new Map<string, number>();
  const countOf = (person: string): number => counts.get(person) ?? 0;

  const keys = new Set(messages.map(({ key }) => key));
  const everyAddress = [...new Set([...addresses.values()].flat())];
  for (const earlier of await messagesSince(query, everyAddress, since)) {
    if (earlier.queue !== messages[0]!.queue) continue;
    // The messages in question may be marked as sending already. The next loop counts those.
    const isOwnClaim = keys.has(earlier.key) && earlier.state === "sending";
    const sends = sendsSince(earlier, since) - Number(isOwnClaim);
    counts.set(earlier.person, countOf(earlier.person) + sends);
  }
  const over: MessageRecord[] = [];
  for (const message of messages) {
    counts.set(message.person, countOf(message.person) + 1);
    const total = addresses.get(message.person)!.reduce((sum, each) => sum + countOf(each), 0);
    if (total > limit.count) over.push(message);
  }
  return over;
}
