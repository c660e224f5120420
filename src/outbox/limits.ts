// Counts messages against the limits. A claim marks its messages first and counts afterwards, under a
// lock, so of two claims that race, the later one sees the earlier.

import { groupBy } from "../core/collections.ts";
import { type LimitName, type RateLimit, type SendLimits, sendsSince } from "../model/limits.ts";
import type { MessageRecord } from "../model/message.ts";
import type { Query } from "../store/database.ts";
import { messagesSince } from "../store/message_lists.ts";
import { addressesOfEach } from "../store/people.ts";
import { addSpending, lockSpending, readSpent, refundSpending } from "../store/spending.ts";

/** Counts messages that have just been claimed, and returns by key those that are over a limit. */
export async function spend(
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
  const allowed = claimed.filter(({ key }) => !over.has(key));
  for (const { key } of allowed.splice(Math.max(0, total.count - spent))) over.set(key, "total");
  const requests = [
    ...groupBy(allowed.map(({ attempts }) => attempts.at(-1)!), ({ reference }) => reference),
  ]
    .map(([reference, group]) => ({ reference, at: group[0]!.at, count: group.length }));
  await addSpending(query, queue, requests, { since, spent: spent + allowed.length });
  return over;
}

/** Takes back from the total the messages of a request that certainly did not go out. */
export async function refund(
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

/** Those of one queue's messages that would be too many for their recipient, if all went now in order. */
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
  const add = (person: string, count: number): number =>
    counts.set(person, (counts.get(person) ?? 0) + count).get(person)!;

  const keys = new Set(messages.map(({ key }) => key));
  for (
    const earlier of await messagesSince(query, [...new Set([...addresses.values()].flat())], since)
  ) {
    const isOwnClaim = keys.has(earlier.key) && earlier.state === "sending";
    if (earlier.queue === messages[0]!.queue) {
      add(earlier.person, sendsSince(earlier, since) - Number(isOwnClaim));
    }
  }
  return messages.filter(({ person }) => {
    add(person, 1);
    return addresses.get(person)!.reduce((sum, address) => sum + (counts.get(address) ?? 0), 0) >
      limit.count;
  });
}
