// Vonage's payloads as events. Its records are first given the field names of its webhooks.

import { type Fields, fieldsOf, textOf } from "../../core/json.ts";
import type { InboundEvent, StatusEvent } from "../../model/events.ts";
import { statusEvent } from "../../webhooks/normalize.ts";
import { inboundEvent, itemsOf, samePerson, statusMap } from "../shared/events.ts";
import { reportedFailure } from "../shared/profile.ts";
import { VONAGE } from "./profile.ts";

const FILE_KINDS = ["image", "video", "audio", "file", "vcard", "sticker"];

const toStatus = statusMap({
  sent: ["submitted"],
  failed: ["rejected", "undeliverable", "expired", "failed"],
  delivered: ["delivered"],
  read: ["read"],
});

/** The code of an error. It follows the `#` in its type, and some errors have it as their title. */
export function problemCode({ type, title }: Fields): string | undefined {
  const inType = /#([\w-]+)$/.exec(textOf(type) ?? "")?.[1];
  return inType ?? /^\d+$/.exec(typeof title === "number" ? `${title}` : textOf(title) ?? "")?.[0];
}

/** Reads a status. */
export function vonageStatus(payload: Fields, raw: unknown = payload): StatusEvent | undefined {
  const [messageId, providerStatus] = [textOf(payload.message_uuid), textOf(payload.status)];
  if (!messageId || !providerStatus) return undefined;
  const status = toStatus(providerStatus);
  const error = fieldsOf(payload.error);
  const { user_id, wa_id } = fieldsOf(fieldsOf(payload.whatsapp).recipient);
  const event = statusEvent("vonage", {
    identity: [providerStatus],
    messageId,
    status,
    providerStatus,
    from: payload.from,
    to: textOf(payload.to) ?? wa_id ?? user_id,
    channel: channelOf(payload),
    failure: status === "failed"
      ? reportedFailure(VONAGE, problemCode(error), { words: error.detail })
      : undefined,
    reference: payload.client_ref,
    occurredAt: payload.timestamp,
    raw,
  });
  const addresses = samePerson([event.to, user_id, wa_id]);
  return addresses ? { ...event, samePerson: addresses } : event;
}

/** Reads a message that somebody wrote. No field says whether Vonage has answered a keyword. */
export function vonageInbound(payload: Fields, raw: unknown = payload): InboundEvent | undefined {
  // A reaction is about an earlier message, and a handler should not take it for a new one.
  if (!textOf(payload.message_type) || payload.message_type === "reaction") return undefined;
  const parts = [...FILE_KINDS.map((kind) => payload[kind]), ...itemsOf(payload.content)]
    .map(fieldsOf);
  const captions = new Set(parts.flatMap(({ caption, text }) => textOf(caption ?? text) ?? []));
  const { user_id, wa_id } = fieldsOf(fieldsOf(payload.whatsapp).sender);
  const [reply, button] = [fieldsOf(payload.reply), fieldsOf(payload.button)];
  const { lat, long, name, address } = fieldsOf(payload.location);
  return inboundEvent("vonage", {
    messageId: payload.message_uuid,
    channel: channelOf(payload),
    from: textOf(payload.from) ?? wa_id ?? user_id,
    aliases: [user_id, wa_id],
    to: payload.to,
    content: textOf(payload.text) ?? [...captions].join("\n"),
    media: parts.map(({ url }) => ({ url })),
    location: { latitude: lat, longitude: long, label: name ?? address },
    button: { text: reply.title ?? button.text, payload: reply.id ?? button.payload },
    replyTo: fieldsOf(payload.context).message_uuid,
    occurredAt: payload.timestamp,
    raw,
  });
}

/** Under Vonage's name for Viber, a phone number would be taken for an id on another network. */
function channelOf({ channel }: Fields): unknown {
  return channel === "viber_service" ? "viber" : channel;
}
