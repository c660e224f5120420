import { type Fields, fieldsOf } from "../../core/json.ts";
import type { WebhookEvent } from "../../model/events.ts";
import type { WebhookSource } from "../../webhooks/source.ts";
import { inboundEvent, itemsOf } from "../shared/events.ts";
import { jsonSource } from "../shared/json_source.ts";
import { sinchAuthentication, type SinchWebhooksOptions } from "./signature.ts";
import { recipientStatus } from "./sms_reports.ts";

/** The most that a batch's shared fields may grow to when each recipient's event repeats them. */
const MAX_EXPANDED_LENGTH = 32_000_000;

/**
 * The source for Sinch's SMS API: delivery reports, for each recipient or a whole batch, and
 * inbound messages. A batch's id is the `messageId` of all its recipients.
 *
 * @example
 * ```ts
 * import { createWebhookHandler } from "@messaging/sdk";
 * import { sinchSmsWebhooks } from "@messaging/sdk/sinch";
 *
 * // Until Sinch signs your callbacks, end the callback URL with ?token=<this value>.
 * const source = sinchSmsWebhooks({ urlToken: "a long random string" });
 * export const handler = createWebhookHandler({ source, onEvent: console.log });
 * ```
 */
export function sinchSmsWebhooks(options: SinchWebhooksOptions): WebhookSource {
  return jsonSource({
    provider: "sinch-sms",
    ...sinchAuthentication(options),
    read: sinchSmsEvents,
    describe: ({ type }) => ({ type }),
  });
}

/** Reads a callback, or a record that has the same form. */
export function sinchSmsEvents(raw: Fields): Array<WebhookEvent | undefined> {
  switch (raw.type) {
    case "recipient_delivery_report_sms":
    case "recipient_delivery_report_mms":
      return [recipientStatus(raw)];
    case "delivery_report_sms":
    case "delivery_report_mms":
      return readBatch(raw);
    case "mo_text":
      return [readInbound(raw, { message: raw.body })];
    case "mo_media":
      return [readInbound(raw, fieldsOf(raw.body))];
    case "mo_binary":
      return [readInbound(raw, {})];
    default:
      return [];
  }
}

/**
 * A full report lists the recipients of each status. A summary does not, and is an `other` event.
 */
function readBatch({ statuses, ...batch }: Fields): Array<WebhookEvent | undefined> {
  const batchLength = JSON.stringify(batch).length;
  let expanded = 0;
  return itemsOf(statuses).map(fieldsOf).flatMap(({ recipients, ...entry }) => {
    if (!Array.isArray(recipients)) return [undefined];
    expanded += recipients.length * (batchLength + JSON.stringify(entry).length);
    if (expanded > MAX_EXPANDED_LENGTH) return [undefined];
    return recipients.map((recipient: unknown) =>
      recipientStatus(
        { batch_id: batch.batch_id, status: entry.status, code: entry.code, recipient },
        { ...batch, statuses: [{ ...entry, recipients: [recipient] }] },
      )
    );
  });
}

function readInbound(raw: Fields, body: Fields): WebhookEvent | undefined {
  return inboundEvent("sinch-sms", {
    messageId: raw.id,
    from: raw.from,
    to: raw.to,
    content: body.message,
    subject: body.subject,
    media: itemsOf(body.media).map(fieldsOf).map((file) => ({
      url: file.url,
      contentType: file.content_type,
    })),
    occurredAt: raw.received_at,
    raw,
  });
}
