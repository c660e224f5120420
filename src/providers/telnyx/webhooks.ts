import { type Fields, fieldsOf, textOf } from "../../core/json.ts";
import type { WebhookEvent } from "../../model/events.ts";
import type { WebhookSource } from "../../webhooks/source.ts";
import { jsonSource } from "../shared/json_source.ts";
import { telnyxInbound, telnyxStatus } from "./events.ts";
import { telnyxSignature, type TelnyxWebhooksOptions } from "./signature.ts";

/**
 * The source for Telnyx's statuses, and its inbound SMS, MMS, WhatsApp and RCS messages.
 *
 * @example
 * ```ts
 * import { createWebhookHandler } from "@messaging/sdk";
 * import { telnyxWebhooks } from "@messaging/sdk/telnyx";
 *
 * const source = telnyxWebhooks({ publicKey: "Eg7jKH4Z4clj+WnkAzNQwz00+IUlvmYj0Uipy81hI/w=" });
 * export const handler = createWebhookHandler({ source, onEvent: console.log });
 * ```
 *
 * @throws {ValidationError} If a key is missing or malformed.
 */
export function telnyxWebhooks(options: TelnyxWebhooksOptions): WebhookSource {
  return jsonSource({
    provider: "telnyx",
    verify: telnyxSignature(options),
    read: (raw) => [readEvent(raw)],
    describe({ data }) {
      // A redelivery has another body, since that counts the attempts.
      const { id, event_type: type, occurred_at: occurredAt } = fieldsOf(data);
      return { id: textOf(id), type, occurredAt };
    },
  });
}

function readEvent(raw: Fields): WebhookEvent | undefined {
  const { event_type: type, occurred_at: occurredAt, payload } = fieldsOf(raw.data);
  switch (type) {
    case "message.received":
      return telnyxInbound(fieldsOf(payload), { occurredAt, raw });
    case "message.sent":
    case "message.delivered":
    case "message.finalized":
      return telnyxStatus(fieldsOf(payload), { occurredAt, raw });
    case "message.read":
      return telnyxStatus(fieldsOf(payload), { occurredAt, raw }, "read");
  }
}
