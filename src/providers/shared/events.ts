import { compact, textOf } from "../../core/json.ts";
import { isUserId, toAddress } from "../../model/address.ts";
import type {
  DeliveryStatus,
  InboundEvent,
  Media,
  OtherEvent,
  Provider,
} from "../../model/events.ts";
import { describeLocation, findKeyword, intentOf } from "../../model/intent.ts";
import { keywordReader } from "../../sms/keywords.ts";
import { eventKey, toIsoTime } from "../../webhooks/normalize.ts";

/** An inbound message as a provider wrote it. Nothing in it has been checked yet. */
export interface InboundFields {
  messageId: unknown;
  from: unknown;
  /** The writer's other addresses, where the provider names them. */
  aliases?: readonly unknown[];
  to: unknown;
  service?: unknown;
  channel?: unknown;
  content: unknown;
  subject?: unknown;
  replyTo?: unknown;
  button?: { text?: unknown; payload?: unknown };
  answered?: boolean;
  media?: ReadonlyArray<{ url: unknown; contentType?: unknown }>;
  location?: { latitude: unknown; longitude: unknown; label?: unknown };
  intent?: InboundEvent["intent"];
  occurredAt?: unknown;
  raw: unknown;
}

/** Builds an inbound event, unless the message lacks an id or a sender. */
export function inboundEvent(provider: Provider, fields: InboundFields): InboundEvent | undefined {
  const messageId = textOf(fields.messageId);
  const from = toAddress(fields.from, fields.channel);
  if (!messageId || !from) return undefined;
  const media = fields.media?.flatMap(({ url, contentType }): Media[] =>
    textOf(url) ? [compact({ url: String(url), contentType: textOf(contentType) })] : []
  );
  const to = toAddress(fields.to, fields.channel);
  const button = compact({
    text: textOf(fields.button?.text),
    payload: textOf(fields.button?.payload),
  });
  const location = toLocation(fields.location);
  const words = {
    content: textOf(fields.content) ?? button.text ?? (location && describeLocation(location)),
    location,
    subject: textOf(fields.subject),
    button: button.text || button.payload ? button : undefined,
  };
  return compact({
    kind: "inbound" as const,
    provider,
    key: eventKey(provider, "inbound", messageId),
    messageId,
    from,
    noCountryCode: /^[+\d]/.test(from) && looksNational(String(fields.from), to) || undefined,
    samePerson: samePerson([from, ...fields.aliases ?? []]),
    to,
    service: textOf(fields.service),
    channel: textOf(textOf(fields.channel)?.toLowerCase().replace(/^[sm]ms$/, "")),
    ...words,
    replyTo: textOf(fields.replyTo),
    media: media?.length ? media : undefined,
    intent: intentOf(findKeyword(words, keywordReader()), fields.intent),
    providerIntent: fields.intent,
    answered: fields.answered || undefined,
    occurredAt: toIsoTime(fields.occurredAt),
    raw: fields.raw,
  });
}

/** The distinct addresses among these, if they include a WhatsApp user id and something else. */
export function samePerson(addresses: readonly unknown[]): string[] | undefined {
  const distinct = [...new Set(addresses.flatMap((address) => toAddress(address) ?? []))];
  return distinct.length > 1 && distinct.some((address) => isUserId(address))
    ? distinct
    : undefined;
}

function toLocation(place: InboundFields["location"]): InboundEvent["location"] {
  const degrees = (value: unknown): number =>
    typeof value === "number" ? value : Number(textOf(value));
  const [latitude, longitude] = [degrees(place?.latitude), degrees(place?.longitude)];
  if (!Number.isFinite(latitude + longitude)) return undefined;
  return compact({ latitude, longitude, label: textOf(place?.label) });
}

/**
 * Whether a sender's number seems to lack its country code. Few international numbers have ten
 * digits or fewer, and those mostly write to a number in their own country.
 */
function looksNational(from: string, to = ""): boolean {
  return /^0[1-9]\d{5,}$/.test(from) ||
    /^\d{7,10}$/.test(from) && !to.startsWith(`+${from.slice(0, 2)}`);
}

/** What a source can tell about a payload that it does not otherwise understand. */
export interface OtherFields {
  type?: unknown;
  /** What stays the same when the payload is redelivered, if the provider gives such a thing. */
  id?: string;
  samePerson?: string[];
  consent?: { address: string | undefined; intent: "opt-out" | "opt-in" };
  occurredAt?: unknown;
}

/** Builds an `other` event. */
export function otherEvent(provider: Provider, raw: unknown, fields: OtherFields): OtherEvent {
  const { address, intent } = fields.consent ?? {};
  return compact({
    kind: "other",
    provider,
    key: eventKey(provider, "other", fields.id),
    type: textOf(fields.type) ?? "unknown",
    samePerson: fields.samePerson,
    consent: address && intent ? { address, intent } : undefined,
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
