import { type Fields, fieldsOf, textOf } from "../../core/json.ts";
import { toAddress } from "../../model/address.ts";
import type { InboundEvent, WebhookEvent } from "../../model/events.ts";
import { statusEvent } from "../../webhooks/normalize.ts";
import type { WebhookSource } from "../../webhooks/source.ts";
import { inboundEvent, type OtherFields, statusMap } from "../shared/events.ts";
import { jsonSource } from "../shared/json_source.ts";
import { reportedFailure } from "../shared/profile.ts";
import { SINCH_CONVERSATION } from "./profile.ts";
import { sinchAuthentication, type SinchWebhooksOptions } from "./signature.ts";

const toStatus = statusMap({
  // While switching, the message has failed on one channel but is waiting for the next.
  queued: ["QUEUED", "SWITCHING_CHANNEL"],
  sent: ["QUEUED_ON_CHANNEL"],
  failed: ["FAILED"],
  delivered: ["DELIVERED"],
  read: ["READ"],
});

const CONSENTS = new Map<unknown, "opt-out" | "opt-in">([
  ["OPT_OUT_SUCCEEDED", "opt-out"],
  ["OPT_IN_SUCCEEDED", "opt-in"],
]);

/**
 * The source for Sinch's Conversation API: delivery reports and inbound messages on WhatsApp and
 * its other channels. Any other trigger is an `other` event whose `type` is the payload's own key,
 * such as `opt_out_notification`.
 *
 * @example
 * ```ts
 * import { createWebhookHandler } from "@messaging/sdk";
 * import { sinchConversationWebhooks } from "@messaging/sdk/sinch";
 *
 * const source = sinchConversationWebhooks({ secret: "the webhook's secret" });
 * export const handler = createWebhookHandler({ source, onEvent: console.log });
 * ```
 */
export function sinchConversationWebhooks(options: SinchWebhooksOptions): WebhookSource {
  return jsonSource({
    provider: "sinch-conversation",
    ...sinchAuthentication(options),
    read: (raw) => [readReport(raw) ?? conversationInbound(raw)],
    describe,
  });
}

function readReport(raw: Fields): WebhookEvent | undefined {
  const report = fieldsOf(raw.message_delivery_report);
  const messageId = textOf(report.message_id);
  const providerStatus = textOf(report.status);
  if (!messageId || !providerStatus) return undefined;
  const { channel, identity } = fieldsOf(report.channel_identity);
  const { code, description } = fieldsOf(report.reason);
  return statusEvent("sinch-conversation", {
    identity: [providerStatus, channel],
    messageId,
    status: toStatus(providerStatus),
    providerStatus,
    to: identity,
    channel,
    failure: reportedFailure(SINCH_CONVERSATION, textOf(code), { words: description }),
    reference: report.metadata,
    occurredAt: timeOf(raw),
    raw,
  });
}

/** Reads the callback for an inbound message. */
export function conversationInbound(raw: Fields): InboundEvent | undefined {
  const message = fieldsOf(raw.message ?? raw.message_redaction);
  if (message.direction === "TO_CONTACT") return undefined;
  const { text_message, media_message, media_card_message, choice_response_message } = fieldsOf(
    message.contact_message,
  );
  const { message_id: offer, postback_data: payload } = fieldsOf(choice_response_message);
  // Unless the sender chose a payload, it is the id of the message with the button, and its label.
  const label = typeof offer === "string" ? textOf(payload)?.split(`${offer}_`)[1] : undefined;
  const { channel, identity } = fieldsOf(message.channel_identity);
  const { coordinates, title, label: address } = fieldsOf(
    fieldsOf(message.contact_message).location_message,
  );
  const { latitude, longitude } = fieldsOf(coordinates);
  const { url, caption } = fieldsOf(media_message ?? media_card_message);
  return inboundEvent("sinch-conversation", {
    messageId: message.id,
    channel,
    from: identity,
    // Despite its name, this is the address that was written to.
    to: message.sender_id,
    content: fieldsOf(text_message).text ?? caption,
    button: { text: label, payload },
    replyTo: fieldsOf(fieldsOf(message.contact_message).reply_to).message_id ?? offer,
    media: [{ url }],
    location: { latitude, longitude, label: textOf(title) ?? address },
    occurredAt: timeOf(raw) ?? message.accept_time,
    raw,
  });
}

/** A callback names no trigger. It shows by the one key that holds an object. */
function describe(raw: Fields): OtherFields {
  const type = Object.keys(raw).find((key) =>
    key !== "channel_metadata" && raw[key] !== null && typeof raw[key] === "object"
  );
  const { id, request_id, status, contact, identity, channel } = fieldsOf(type && raw[type]);
  // A contact is created once, but may be updated many times.
  const contactId = type === "contact_create_notification" ? fieldsOf(contact).id : undefined;
  const ownId = textOf(type === "event" ? id : request_id ?? contactId);
  const intent = CONSENTS.get(status);
  return {
    type,
    id: ownId && JSON.stringify([type, ownId, status]),
    consent: intent && { address: toAddress(identity, channel), intent },
    occurredAt: timeOf(raw),
  };
}

function timeOf(raw: Fields): string | undefined {
  return textOf(raw.event_time) ?? textOf(raw.accepted_time);
}
