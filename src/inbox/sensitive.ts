// A provider's report may quote the message that it is about. If that was sensitive, the report is
// stored without the provider's words.

import { personOf } from "../model/address.ts";
import type { WebhookEvent } from "../model/events.ts";
import type { MessageRecord } from "../model/message.ts";
import { reasonOf } from "../providers/shared/events.ts";
import { withoutWords } from "../providers/shared/profile.ts";
import type { Query } from "../store/database.ts";
import { type Arrival, withEvent } from "../store/inbox/intake.ts";
import { sensitiveInFlight } from "../store/outbox/changes.ts";
import { reportedMessages } from "../store/outbox/lists.ts";
import { statusesOf } from "./arrivals.ts";
import type { Profiles } from "./reports.ts";

/**
 * Removes the provider's words from each arrival that may quote a sensitive text, and keeps the
 * order. It also returns the stored messages that the statuses are about, since it has had to read
 * them.
 */
export async function redactAndLoadReported(
  query: Query,
  profiles: Profiles,
  arrivals: readonly Arrival[],
): Promise<{ arrivals: readonly Arrival[]; reported: MessageRecord[] }> {
  if (arrivals.every(({ event }) => event.kind === "inbound")) return { arrivals, reported: [] };
  // A report can come before its message has an id, so those in flight count too. They are read
  // first, or a message that is recorded between the two reads would be in neither.
  const inFlight = await sensitiveInFlight(query);
  const reported = await reportedMessages(query, statusesOf(arrivals));
  const mentioned = arrivals.flatMap(({ event }) => event.kind === "other" ? idsIn(event.raw) : []);
  const byId = await reportedMessages(query, mentioned.map((messageId) => ({ messageId })));
  const sensitive = [...inFlight, ...reported, ...byId].filter((message) => message.sensitive);
  if (!sensitive.length) return { arrivals, reported };

  const knownIds = new Set(reported.map(({ messageId }) => messageId));
  const hidden = arrivals.map((arrival) =>
    sensitive.some((message) => mayQuote(arrival, message, knownIds))
      ? withEvent(arrival, withoutQuotes(profiles, arrival.event))
      : arrival
  );
  return { arrivals: hidden, reported };
}

/** `knownIds` are the ids that stored messages have. A report on one of those is about no other. */
function mayQuote(
  { event, json }: Arrival,
  { messageId, to, body, attempts }: MessageRecord,
  knownIds: ReadonlySet<string | undefined>,
): boolean {
  if (event.kind === "inbound") return false;
  if (messageId !== undefined) return json.includes(JSON.stringify(messageId));
  if (body?.content && json.includes(JSON.stringify(body.content).slice(1, -1))) return true;
  return event.kind === "status" && !knownIds.has(event.messageId) &&
    (personOf(event.to ?? to) === personOf(to) ||
      attempts.some(({ reference }) => reference === event.reference));
}

function withoutQuotes(profiles: Profiles, event: WebhookEvent): WebhookEvent {
  if (event.kind !== "status" || !event.failureReason) return { ...event, raw: {} };
  const code = withoutWords(event.failureReason);
  const failureReason = reasonOf(
    code,
    profiles.get(event.provider)?.readFailure?.(code)?.description,
  );
  return { ...event, failureReason, raw: {} };
}

/** The values in a payload whose names say that they are a message's id. */
function idsIn(value: unknown, name = ""): string[] {
  if (typeof value === "string") return /(message|batch)_?(s|uu)?id$/i.test(name) ? [value] : [];
  return typeof value === "object" && value
    ? Object.entries(value).flatMap(([key, inner]) => idsIn(inner, key))
    : [];
}
