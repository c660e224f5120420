// Stored records, as the plain data that callers get.

import { groupBy } from "../../core/collections.ts";
import { compact } from "../../core/json.ts";
import { HOUR_MS } from "../../core/timing.ts";
import {
  actualSender,
  decidingAttempt,
  earliestStart,
  type MessageFields,
  type MessageRecord,
  movedAt,
  segmentsOf,
} from "../../model/message.ts";
import { knownProfile } from "../../providers/profiles.ts";
import { toTime } from "../../store/database.ts";
import type { HourTally, Tally } from "../../store/outbox/counts.ts";
import type { StoredInbound } from "../../store/outbox/lists.ts";
import type { CallResult } from "../sending/call.ts";
import type { ConversationEntry, MessageCounts, OutboxMessage, OutboxStats } from "../types.ts";

/** A message's record. */
export function toView(message: MessageRecord): OutboxMessage {
  const { key, to, body, sensitive, queue, state, reason, messageId, delivery, broadcast } =
    message;
  const time = (ms: number | undefined): string | undefined => ms ? toTime(ms) : undefined;
  const waits = state === "pending" && message.dueAt !== undefined;
  const request = state === "sending" ? decidingAttempt(message) : undefined;
  // Until it has left, its text can still change.
  const segments = state === "pending" || !message.attempts.length
    ? segmentsOf(message, knownProfile(message.via)?.channels?.[0])
    : message.segments;
  // An unknown message's reason is about the request that may have gone out. Its `failure` would be
  // about a later one, which was refused.
  const failure = state === "unknown" ? undefined : message.failure;
  return compact({
    key,
    to,
    from: actualSender(message),
    channel: message.channel,
    ...!sensitive && body || { content: "" },
    sensitive,
    segments,
    collapseKey: message.collapseKey,
    metadata: message.metadata && JSON.parse(message.metadata),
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
    hours: message.hours,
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
  function by<Key>(
    keyOf: (tally: HourTally) => Key | null,
  ): Array<[Key, MessageCounts & { segments: number }]> {
    return [...groupBy(tallies, keyOf)].flatMap(([key, group]) =>
      key === null ? [] : [[key, withSegments(group)]]
    );
  }
  const failure = ({ state, delivery, reason }: HourTally): string | null =>
    state === "failed" || delivery === "failed" ? reason ?? "No reason was given" : null;
  const limited = by(({ limit }) => limit).map(([name, { total }]) => [name, total]);
  return compact({
    ...withSegments(tallies),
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

function withSegments(tallies: readonly HourTally[]): MessageCounts & { segments: number } {
  const sent = tallies.filter(({ state }) => state === "sent");
  const segments = sent.reduce((sum, { segments }) => sum + (segments ?? 0), 0);
  return { ...toCounts(tallies), segments };
}
