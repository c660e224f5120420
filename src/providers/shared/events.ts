import { compact, textOf } from "../../core/json.ts";
import { classifyKeyword } from "../../sms/keywords.ts";
import type {
  DeliveryStatus,
  InboundEvent,
  Media,
  OtherEvent,
  Provider,
} from "../../webhooks/events.ts";
import { eventKey, toAddress, toIsoTime } from "../../webhooks/normalize.ts";

/** An inbound message as a provider wrote it. Nothing in it has been checked yet. */
export interface InboundFields {
  messageId: unknown;
  from: unknown;
  to: unknown;
  content: unknown;
  media?: ReadonlyArray<{ url: unknown; contentType?: unknown }>;
  intent?: InboundEvent["intent"];
  occurredAt?: unknown;
  raw: unknown;
}

/** Builds an inbound event, unless the message lacks an id or a sender. */
export function inboundEvent(provider: Provider, fields: InboundFields): InboundEvent | undefined {
  const messageId = textOf(fields.messageId);
  const from = toAddress(fields.from);
  if (!messageId || !from) return undefined;
  const media = fields.media?.flatMap(({ url, contentType }): Media[] =>
    textOf(url) ? [compact({ url: String(url), contentType: textOf(contentType) })] : []
  );
  return compact({
    kind: "inbound" as const,
    provider,
    key: eventKey(provider, "inbound", messageId),
    messageId,
    from,
    to: toAddress(fields.to),
    content: textOf(fields.content),
    media: media?.length ? media : undefined,
    intent: fields.intent ?? classifyKeyword(textOf(fields.content)),
    occurredAt: toIsoTime(fields.occurredAt),
    raw: fields.raw,
  });
}

/** What a source can tell about a payload that it does not otherwise understand. */
export interface OtherFields {
  type?: unknown;
  /** What stays the same when the payload is redelivered, if the provider gives such a thing. */
  id?: string;
  occurredAt?: unknown;
}

/** Builds an `other` event. */
export function otherEvent(provider: Provider, raw: unknown, fields: OtherFields): OtherEvent {
  return compact({
    kind: "other",
    provider,
    key: eventKey(provider, "other", fields.id),
    type: textOf(fields.type) ?? "unknown",
    occurredAt: toIsoTime(fields.occurredAt),
    raw,
  });
}

/** Makes a look-up from a provider's words, in any letter case, to the common statuses. */
export function statusMap(
  words: Partial<Record<DeliveryStatus, readonly string[]>>,
): (word: string) => DeliveryStatus {
  const statuses = new Map(
    Object.entries(words).flatMap(([status, list]) =>
      list.map((word) => [word.toLowerCase(), status as DeliveryStatus])
    ),
  );
  return (word) => statuses.get(word.toLowerCase()) ?? "unknown";
}

/** A failure's code and description on one line, from as many of the two as there are. */
export function reasonOf(code: unknown, description: unknown): string | undefined {
  return textOf(
    [typeof code === "number" ? String(code) : code, description].filter(textOf).join(": "),
  );
}

/** The items of a list in a payload. Anything but a list has none. */
export function itemsOf(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [];
}
