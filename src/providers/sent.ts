/**
 * Receives delivery reports and inbound messages from Sent (sent.dm).
 *
 * @module
 */

import { sha256Hex } from "../core/bytes.ts";
import { type Fields, fieldsOf, textOf } from "../core/json.ts";
import type { WebhookEvent } from "../webhooks/events.ts";
import { eventKey, statusEvent } from "../webhooks/normalize.ts";
import type { WebhookSource } from "../webhooks/source.ts";
import { inboundEvent, itemsOf, reasonOf, statusMap } from "./shared/events.ts";
import { jsonSource } from "./shared/json_source.ts";
import { standardSignature, type StandardWebhooksOptions } from "./shared/standard_signature.ts";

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
  const source = jsonSource({
    provider: "sent",
    verify: standardSignature(options, prefixOf),
    read: (payload) => [readMessage(payload)],
    describe: ({ event, sub_type, field, timestamp }) => ({
      type: event ?? sub_type ?? field,
      occurredAt: timestamp,
    }),
  });
  return {
    ...source,
    // Rerouting can repeat a status for one message, so the key is the delivery's, not the
    // status's.
    async parse(request) {
      const prefix = prefixOf(request.headers);
      // In version 1 the id names the endpoint, and is the same for every event.
      const id = prefix === VERSION_1_PREFIX
        ? await sha256Hex(request.body)
        : request.headers.get(`${prefix}id`);
      return (await source.parse(request)).map((event) => ({
        ...event,
        key: eventKey("sent", id),
      }));
    },
  };
}

function prefixOf(headers: Headers): string {
  return [VERSION_1_PREFIX, "svix-"].find((prefix) => headers.has(`${prefix}signature`)) ??
    "webhook-";
}

function readMessage(raw: Fields): WebhookEvent | undefined {
  if (raw.field !== "message" && raw.field !== "messages") return undefined;
  const message = fieldsOf(raw.payload ?? raw.value);
  const event = textOf(raw.event ?? raw.sub_type);
  const messageId = textOf(message.message_id);
  const providerStatus = textOf(message.message_status);

  if (event ? event === "message.received" : !providerStatus) {
    return inboundEvent("sent", {
      messageId,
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
    failureReason: reasonOf(message.reason_code, message.reason),
    occurredAt: message.updated_at ?? raw.timestamp,
    raw,
  });
}
