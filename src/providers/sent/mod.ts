/**
 * Receives delivery reports and inbound messages from Sent (sent.dm).
 *
 * @module
 */

import { sha256Hex } from "../../core/bytes.ts";
import { type Fields, fieldsOf, textOf } from "../../core/json.ts";
import { toAddress } from "../../model/address.ts";
import type { WebhookEvent } from "../../model/events.ts";
import { statusEvent } from "../../webhooks/normalize.ts";
import type { WebhookSource } from "../../webhooks/source.ts";
import { inboundEvent, itemsOf, type OtherFields, reasonOf, statusMap } from "../shared/events.ts";
import { jsonSource } from "../shared/json_source.ts";
import { standardSignature, type StandardWebhooksOptions } from "../shared/standard_signature.ts";

export type { StandardWebhooksOptions };

const VERSION_1_PREFIX = "x-webhook-";

const toStatus = statusMap({
  queued: ["queued", "routed", "scheduled"],
  sent: ["sent"],
  failed: ["failed", "filtered", "blocked", "cancelled"],
  delivered: ["delivered"],
  read: ["read"],
});

/**
 * The source for Sent, in both of its delivery versions.
 *
 * @example
 * ```ts
 * import { createWebhookHandler } from "@messaging/sdk";
 * import { sentWebhooks } from "@messaging/sdk/sent";
 *
 * const source = sentWebhooks({ secret: "whsec_bm90IGEgcmVhbCBzZWNyZXQ=" });
 * export const handler = createWebhookHandler({ source, onEvent: console.log });
 * ```
 */
export function sentWebhooks(options: StandardWebhooksOptions): WebhookSource {
  return jsonSource({
    provider: "sent",
    verify: standardSignature(options, prefixOf),
    // Rerouting can repeat a status for one message, so the key is the delivery's. In version 1 the
    // id names the endpoint, and is the same for every event.
    deliveryId: async ({ headers, body }) =>
      prefixOf(headers) === VERSION_1_PREFIX
        ? await sha256Hex(body)
        : headers.get(`${prefixOf(headers)}id`)!,
    read: (payload, deliveryId) => [readMessage(payload, deliveryId!)],
    describe: ({ event, sub_type, field, timestamp, payload, value }) => ({
      type: event ?? sub_type ?? field,
      consent: readContactEvent(event ?? sub_type, fieldsOf(payload ?? value)),
      occurredAt: timestamp,
    }),
  });
}

function prefixOf(headers: Headers): string {
  return [VERSION_1_PREFIX, "svix-"].find((prefix) => headers.has(`${prefix}signature`)) ??
    "webhook-";
}

function readContactEvent(
  event: unknown,
  { phone_number, opt_out }: Fields,
): OtherFields["consent"] {
  if (event !== "contact.opt_out" && event !== "contact.opt_in") return undefined;
  const out = typeof opt_out === "boolean" ? opt_out : event === "contact.opt_out";
  return { address: toAddress(phone_number), intent: out ? "opt-out" : "opt-in" };
}

function readMessage(raw: Fields, deliveryId: string): WebhookEvent | undefined {
  if (raw.field !== "message" && raw.field !== "messages") return undefined;
  const message = fieldsOf(raw.payload ?? raw.value);
  const event = textOf(raw.event ?? raw.sub_type);
  const messageId = textOf(message.message_id);
  const providerStatus = textOf(message.message_status);

  if (event ? event === "message.received" : !providerStatus) {
    return inboundEvent("sent", {
      // An older shape has no id, and the delivery's stands in.
      messageId: messageId ?? deliveryId,
      from: message.inbound_number ?? message.from,
      to: message.outbound_number ?? message.to,
      content: message.text,
      media: itemsOf(message.media).map(fieldsOf).map((file) => ({
        url: file.url,
        contentType: file.mime_type,
      })),
      occurredAt: message.received_at ?? raw.timestamp,
      raw,
    });
  }
  if (!messageId || !providerStatus) return undefined;
  return statusEvent("sent", {
    identity: [],
    messageId,
    status: toStatus(providerStatus),
    providerStatus,
    to: message.outbound_number,
    failure: { failureReason: reasonOf(message.reason_code, message.reason) },
    occurredAt: message.updated_at ?? raw.timestamp,
    raw,
  });
}
