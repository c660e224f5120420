// Stored records, as the plain data that callers get.

import { groupBy } from "../core/collections.ts";
import { compact } from "../core/json.ts";
import { HOUR_MS } from "../core/timing.ts";
import { OVER_LIMIT } from "../model/limits.ts";
import {
  decidingAttempt,
  earliestStart,
  type MessageFields,
  type MessageRecord,
  movedAt,
} from "../model/message.ts";
import { type Database, toTime } from "../store/database.ts";
import type { HourTally, Tally } from "../store/message_counts.ts";
import { listInbound, listMessages, type StoredInbound } from "../store/message_lists.ts";
import type { CallResult } from "./call.ts";
import type { ConversationEntry, MessageCounts, OutboxMessage, OutboxStats } from "./types.ts";

/** A message's record. */
export function toView(message: MessageRecord): OutboxMessage {
  const { key, to, body, sensitive, queue, state, reason, messageId, delivery, broadcast } =
    message;
  const time = (ms: number | undefined): string | undefined => ms ? toTime(ms) : undefined;
  const waits = state === "pending" && message.dueAt !== undefined;
  const request = message.provider || state === "sending" ? decidingAttempt(message) : undefined;
  // An unknown message's reason is about the request that may have gone out. Its `failure` would be
  // about a later one, which was refused.
  const failure = state === "unknown" ? undefined : message.failure;
  return compact({
    key,
    to,
    from: request?.from ?? message.from,
    channel: message.channel,
    ...!sensitive && body || { content: "" },
    sensitive,
    state,
    reason,
    failureCode: failure?.code,
    fault: failure?.fault,
    failureCause: failure?.cause,
    limit: message.limit,
    provider: (waits ? message.via : message.provider ?? request?.provider) || undefined,
    messageId,
    delivery,
    reportedAt: time(message.reportedAt),
    createdAt: toTime(message.createdAt),
    sendAt: time(
      waits ? earliestStart(message, message.dueAt!) : message.sendAt,
    ),
    expiresAt: time(message.expiresAt),
    queue,
    broadcast,
    attempts: message.attempts.map(({ at, provider, from, state, reason, messageId }) =>
      compact({ at: toTime(at), provider, from, state, reason, messageId })
    ),
  });
}

/** The record that a call returns. `asked` is what that call wanted to be sent. */
export function toResult(
  { message, created, reference, limit = message.limit }: CallResult,
  asked?: MessageFields,
): OutboxMessage {
  const sentByThisCall = message.attempts.some((attempt) =>
    attempt.reference === reference && attempt.state !== "pending"
  );
  // An erased text cannot be compared, and comparing a sensitive one would let a caller guess it.
  const differs = asked && !created && (asked.sendAt !== message.sendAt ||
    message.body !== null && !message.sensitive &&
      JSON.stringify(asked.body) !== JSON.stringify(message.body));
  return compact({
    ...toView(message),
    limit,
    earlier: !created && !sentByThisCall || undefined,
    differs: differs || undefined,
  });
}

/** A message of ours, as a conversation shows it. */
export function toOutboundEntry(message: MessageRecord): ConversationEntry {
  return { direction: "out", at: toTime(movedAt(message)), ...toView(message) };
}

/** A message that someone wrote, as a conversation shows it. */
export function toInboundEntry(
  { at, event: { kind: _kind, raw: _raw, ...event } }: StoredInbound,
): ConversationEntry {
  return { direction: "in", at: toTime(at), ...event };
}

/** Merges what was sent to a person with what they wrote, newest first. */
export async function* readConversation(
  database: Database,
  people: readonly string[],
): AsyncGenerator<ConversationEntry> {
  const received = listInbound(database, people);
  let next = (await received.next()).value;
  async function* receivedAfter(time: number): AsyncGenerator<ConversationEntry> {
    for (; next && next.at > time; next = (await received.next()).value) yield toInboundEntry(next);
  }
  for await (const message of listMessages(database, { people })) {
    if (message.forgotten) continue;
    // If two messages have the same time, our reply is shown after the message that it answers. Any
    // other message of ours is shown before.
    yield* receivedAfter(movedAt(message) - (message.answers ? 0 : 1));
    yield toOutboundEntry(message);
  }
  yield* receivedAfter(-1);
}

/** Adds tallies up. */
export function toCounts(tallies: readonly Tally[]): MessageCounts {
  const counts = {
    total: 0,
    states: { pending: 0, sending: 0, sent: 0, failed: 0, unknown: 0, skipped: 0, cancelled: 0 },
    deliveries: { unknown: 0, queued: 0, sent: 0, failed: 0, delivered: 0, read: 0 },
  };
  for (const { state, delivery, count } of tallies) {
    counts.total += count;
    counts.states[state] += count;
    if (delivery) counts.deliveries[delivery] += count;
  }
  return counts;
}

/** Adds tallies up in each of the ways that `stats` offers. */
export function toStats(tallies: readonly HourTally[], hourly: boolean | undefined): OutboxStats {
  function by<Key>(keyOf: (tally: HourTally) => Key | null): Array<[Key, MessageCounts]> {
    return [...groupBy(tallies, keyOf)].flatMap(([key, group]) =>
      key === null ? [] : [[key, toCounts(group)]]
    );
  }
  const failure = ({ state, delivery, reason }: HourTally): string | null =>
    state === "failed" || delivery === "failed" ? reason ?? "No reason was given" : null;
  const limitOf = ({ reason }: HourTally): string | null =>
    Object.entries(OVER_LIMIT).find(([, words]) => words === reason)?.[0] ?? null;
  const limited = by(limitOf).map(([name, { total }]) => [name, total]);
  return compact({
    ...toCounts(tallies),
    limited: limited.length ? Object.fromEntries(limited) : undefined,
    providers: Object.fromEntries(by(({ provider }) => provider || null)),
    reasons: by(failure).map(([reason, { total }]) => ({ reason, count: total }))
      .sort((a, b) => b.count - a.count),
    hours: hourly
      ? by(({ hour }) => hour).sort(([a], [b]) => a - b)
        .map(([hour, counts]) => ({ at: toTime(hour * HOUR_MS), ...counts }))
      : undefined,
  });
}
