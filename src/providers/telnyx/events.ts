// Telnyx's messages as events. A webhook's payload and a fetched record have the same form.

import { type Fields, fieldsOf, textOf } from "../../core/json.ts";
import type { InboundEvent, StatusEvent } from "../../model/events.ts";
import { statusEvent } from "../../webhooks/normalize.ts";
import { queryOf } from "../shared/credentials.ts";
import { inboundEvent, type InboundFields, itemsOf, statusMap } from "../shared/events.ts";
import { reportedFailure } from "../shared/profile.ts";
import { TELNYX } from "./profile.ts";

/** What came around a message. */
interface Envelope {
  occurredAt: unknown;
  raw: unknown;
}

const toStatus = statusMap({
  queued: ["queued", "sending"],
  // The last two are final, but no receipt came.
  sent: ["sent", "delivery_unconfirmed", "dlr_timeout"],
  failed: ["sending_failed", "delivery_failed", "expired", "failed", "gw_timeout"],
  delivered: ["delivered"],
  read: ["read"],
});

const INTENTS = new Map<unknown, InboundEvent["intent"]>([
  ["STOP", "opt-out"],
  ["START", "opt-in"],
  ["HELP", "help"],
  ["INFO", "help"],
]);

/** Reads the status of a message that was sent. */
export function telnyxStatus(
  message: Fields,
  envelope: Envelope,
  providerStatus: string | undefined = textOf(fieldsOf(itemsOf(message.to)[0]).status),
): StatusEvent | undefined {
  const messageId = textOf(message.id);
  const isInbound = message.direction === "inbound" || providerStatus === "webhook_delivered";
  if (!messageId || !providerStatus || isInbound) return undefined;
  const status = toStatus(providerStatus);
  const { code, title, detail } = fieldsOf(itemsOf(message.errors)[0]);
  const words = textOf(detail) ?? title;
  return statusEvent("telnyx", {
    // A fetched record lacks the event's id, and must give the same key.
    identity: [providerStatus],
    messageId,
    status,
    providerStatus,
    from: addressOf(message.from),
    to: addressOf(message.to),
    failure: status === "failed" ? reportedFailure(TELNYX, codeText(code), { words }) : undefined,
    reference: referenceIn(message.webhook_url),
    ...envelope,
  });
}

/** Reads a message that somebody wrote. */
export function telnyxInbound(message: Fields, envelope: Envelope): InboundEvent | undefined {
  const body = fieldsOf(message.body);
  // These change an earlier message, and a handler should not take them for a new one.
  if (body.type === "revoke" || body.type === "reaction") return undefined;
  const intent = INTENTS.get(textOf(message.autoresponse_type)?.toUpperCase());
  const rich = readBody(body);
  const files = itemsOf(message.media).map(fieldsOf)
    .map(({ url, content_type }) => ({ url, contentType: content_type }));
  return inboundEvent("telnyx", {
    ...rich,
    messageId: message.id,
    channel: message.type,
    from: addressOf(message.from) ?? body.from,
    to: addressOf(message.to),
    content: textOf(message.text) ?? rich.content,
    // Telnyx applies a STOP or a START to the whole profile.
    service: message.messaging_profile_id,
    subject: message.subject,
    media: files.length ? files : rich.media,
    intent,
    answered: intent !== undefined,
    occurredAt: textOf(message.received_at) ?? envelope.occurredAt,
    raw: envelope.raw,
  });
}

/** Reads what WhatsApp or RCS adds. WhatsApp's has Meta's form, with a part named after its type. */
function readBody(body: Fields): Partial<InboundFields> {
  const type = textOf(body.type) ?? "";
  const part = fieldsOf(body[type]);
  const choice = fieldsOf(part.button_reply ?? part.list_reply);
  const suggestion = fieldsOf(body.suggestion_response);
  const button = fieldsOf(body.button);
  const file = fieldsOf(fieldsOf(body.user_file).payload);
  const { latitude, longitude, name } = fieldsOf(body.location);
  const edited = fieldsOf(fieldsOf(body.edit).message);
  const text = body.text ?? edited.text;
  return {
    content: textOf(text) ?? fieldsOf(text).body ?? part.caption,
    button: {
      text: suggestion.text ?? button.text ?? choice.title,
      payload: suggestion.postback_data ?? button.payload ?? choice.id,
    },
    media: [{ url: file.file_uri ?? part.url, contentType: file.mime_type ?? part.mime_type }],
    location: { latitude, longitude, label: name },
    replyTo: fieldsOf(body.context).id,
  };
}

/** One end of a message, which is a text, an object, or a list of those. */
function addressOf(end: unknown): string | undefined {
  const [first] = [end].flat();
  return textOf(first) ?? textOf(fieldsOf(first).phone_number) ?? textOf(fieldsOf(first).agent_id);
}

/** The reference that the client put in a webhook's URL. */
export function referenceIn(url: unknown): string | undefined {
  return textOf(queryOf(textOf(url) ?? "").getAll("reference").at(-1));
}

/** A failure's code. Telnyx describes it as a string, but a number is as clear. */
export function codeText(code: unknown): string | undefined {
  return typeof code === "number" ? `${code}` : textOf(code);
}
