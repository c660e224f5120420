// Counts messages against the limits. A claim counts under a lock that it keeps until it commits.
// If two claims race, the later one therefore sees the earlier one's messages.

import { groupBy } from "../../core/collections.ts";
import type { LimitName, RateLimit } from "../../model/limits.ts";
import { type MessageRecord, sendsSince } from "../../model/message.ts";
import type { SendRequest } from "../../providers/shared/outbox_client.ts";
import type { Query } from "../../store/database.ts";
import type { MessageChange } from "../../store/outbox/changes.ts";
import { lockQueue } from "../../store/outbox/lanes.ts";
import { messagesSince } from "../../store/outbox/lists.ts";
import { addSpending, readSpent, refundSpending } from "../../store/outbox/spending.ts";
import { addressesOfEach } from "../../store/people.ts";
import type { SendPath } from "./routes.ts";

/** A message that is about to be claimed for the request with this reference. */
export interface Outgoing {
  message: MessageRecord;
  reference: string;
}

/** Counts messages that are about to be claimed, and returns by key those that are over a limit. */
export async function countAgainstLimits(
  query: Query,
  path: SendPath,
  outgoing: readonly Outgoing[],
  now: number,
): Promise<Map<string, LimitName>> {
  const over = new Map<string, LimitName>();
  const messages = outgoing.map(({ message }) => message);
  const isLimited = (message: MessageRecord): boolean =>
    ratesOn(path, message, "perRecipient").length + ratesOn(path, message, "total").length > 0;
  if (!messages.some(isLimited)) return over;
  await lockQueue(query, path.queue);
  for (const { key } of await overRecipientLimit(query, path, messages, now)) {
    over.set(key, "perRecipient");
  }

  const spentByWindow = new Map<number, number>();
  const counted: Outgoing[] = [];
  for (const each of outgoing.filter(({ message }) => !over.has(message.key))) {
    const totals = ratesOn(path, each.message, "total");
    for (const { count, windowMs } of totals) {
      const spent = spentByWindow.get(windowMs) ??
        await readSpent(query, path.queue, now - windowMs);
      spentByWindow.set(windowMs, spent);
      if (spent + counted.length >= count) over.set(each.message.key, "total");
    }
    if (totals.length && !over.has(each.message.key)) counted.push(each);
  }
  if (!spentByWindow.size) return over;
  const windowMs = Math.max(...spentByWindow.keys());
  const requests = [...groupBy(counted, ({ reference }) => reference)]
    .map(([reference, { length }]) => ({ reference, at: now, count: length }));
  const spent = spentByWindow.get(windowMs)! + counted.length;
  await addSpending(query, path.queue, requests, { since: now - windowMs, spent });
  return over;
}

/** How many more messages the `total` limit allows now, if there is one. */
export async function remainingTotal(
  { database, queue, limits }: SendPath,
): Promise<number | undefined> {
  if (!limits?.total) return undefined;
  const spent = await readSpent(database.read, queue, Date.now() - limits.total.windowMs);
  return Math.max(0, limits.total.count - spent);
}

/** Whether a limit would stop a message that was claimed now. It counts and locks nothing. */
export async function isOverRate(path: SendPath, message: MessageRecord): Promise<boolean> {
  const { read } = path.database;
  for (const { count, windowMs } of ratesOn(path, message, "total")) {
    if (await readSpent(read, path.queue, Date.now() - windowMs) >= count) return true;
  }
  return (await overRecipientLimit(read, path, [message], Date.now())).length > 0;
}

/** Takes back from the total those of a request's messages that certainly did not go out. */
export async function uncountUnsent(
  query: Query,
  path: SendPath,
  { messages, reference }: SendRequest,
  changes: ReadonlyMap<string, MessageChange>,
): Promise<void> {
  const [first] = messages;
  if (!first || !ratesOn(path, first, "total").length) return;
  const isUnsent = (message: MessageRecord | undefined): boolean => {
    const state = message?.attempts.find((attempt) => attempt.reference === reference)?.state;
    return state === "pending" || state === "failed";
  };
  const { length: count } = messages.map(({ key }) => changes.get(key)!)
    .filter(({ before, after }) => isUnsent(after) && !isUnsent(before));
  const { at } = first.attempts.at(-1)!;
  if (count) await refundSpending(query, path.queue, { reference, at, count });
}

/** Those of the messages that would be too many for their recipient, if all went now in order. */
export async function overRecipientLimit(
  query: Query,
  path: SendPath,
  messages: readonly MessageRecord[],
  now: number,
): Promise<MessageRecord[]> {
  const rates = messages.flatMap((message) => ratesOn(path, message, "perRecipient"));
  if (!rates.length) return [];
  const longestMs = rates.reduce((longest, { windowMs }) => Math.max(longest, windowMs), 0);
  const addresses = await addressesOfEach(query, messages.map(({ person }) => person));
  const everyAddress = [...new Set([...addresses.values()].flat())];
  const earlier = groupBy(
    (await messagesSince(query, everyAddress, now - longestMs))
      .filter(({ queue }) => queue === path.queue),
    ({ person }) => person,
  );
  const going = new Map<string, number>();
  const countFor = (person: string, since: number): number =>
    (earlier.get(person) ?? [])
      .reduce((sum, message) => sum + sendsSince(message, since), going.get(person) ?? 0);

  return messages.filter((message) => {
    const isOver = ratesOn(path, message, "perRecipient").some(({ count, windowMs }) =>
      addresses.get(message.person)!
        .reduce((sum, person) => sum + countFor(person, now - windowMs), 0) >= count
    );
    if (!isOver) going.set(message.person, (going.get(message.person) ?? 0) + 1);
    return isOver;
  });
}

/** A message keeps to the limits under which it was stored, and to those of whoever sends it. */
function ratesOn(
  path: SendPath,
  message: MessageRecord,
  name: "perRecipient" | "total",
): RateLimit[] {
  return [path.limits, message.limits].flatMap((limits) => limits?.[name] ?? []);
}
