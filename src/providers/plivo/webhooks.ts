import { sha256Hex } from "../../core/bytes.ts";
import type { InboundEvent, StatusEvent, WebhookEvent } from "../../model/events.ts";
import { statusEvent } from "../../webhooks/normalize.ts";
import type { WebhookSource } from "../../webhooks/source.ts";
import { queryOf } from "../shared/credentials.ts";
import { inboundEvent, otherEvent, statusMap } from "../shared/events.ts";
import { reportedFailure } from "../shared/profile.ts";
import { callbackFields } from "../shared/signed_url.ts";
import { PLIVO } from "./profile.ts";
import { plivoSignature, type PlivoWebhooksOptions, signatureVersion } from "./signature.ts";

type PlivoForm = Readonly<Record<string, string>>;

const toStatus = statusMap({
  queued: ["queued"],
  sent: ["sent"],
  failed: ["undelivered", "failed", "rejected"],
  delivered: ["delivered"],
  read: ["read"],
});

const INTENTS = new Map<unknown, InboundEvent["intent"]>([
  ["optout", "opt-out"],
  ["optin", "opt-in"],
  ["help", "help"],
]);

/**
 * The source for Plivo's status and inbound callbacks, by POST or GET. Each event's
 * `bodyAuthenticated` says whether V3 covered its fields, or only V2 was there.
 *
 * @example
 * ```ts
 * import { createWebhookHandler } from "@messaging/sdk";
 * import { plivoWebhooks } from "@messaging/sdk/plivo";
 *
 * const source = plivoWebhooks({
 *   secret: "your Auth Token",
 *   publicUrl: "https://hooks.example.com/plivo",
 * });
 * export const handler = createWebhookHandler({ source, onEvent: console.log });
 * ```
 */
export function plivoWebhooks(options: PlivoWebhooksOptions): WebhookSource {
  return {
    provider: "plivo",
    methods: ["GET", "POST"],
    verify: plivoSignature(options),
    async parse(request) {
      const fields = callbackFields(request);
      const form: PlivoForm = Object.fromEntries(fields);
      const event =
        (form.Status ? plivoStatus(form, form.Status, request.url) : readInbound(form)) ??
          otherEvent("plivo", form, {
            type: form.Event,
            id: await sha256Hex(JSON.stringify(fields)),
          });
      return [{ ...event, bodyAuthenticated: signatureVersion(request.headers) === "v3" }];
    },
  };
}

/** Reads a status callback that was posted to `url`. */
export function plivoStatus(
  form: PlivoForm,
  providerStatus: string,
  url: string,
): StatusEvent | undefined {
  if (!form.MessageUUID) return undefined;
  const status = toStatus(providerStatus);
  const { ErrorCode = "", QueuedTime, SentTime, DeliveryReportTime, MessageTime } = form;
  const time = status === "queued" ? QueuedTime : status === "sent" ? SentTime : DeliveryReportTime;
  return statusEvent("plivo", {
    identity: [providerStatus],
    messageId: form.MessageUUID,
    status,
    providerStatus,
    from: form.From,
    to: form.To,
    failure: /^0*$/.test(ErrorCode) ? undefined : reportedFailure(PLIVO, ErrorCode),
    reference: queryOf(url).get("reference"),
    occurredAt: time || MessageTime,
    raw: form,
  });
}

function readInbound(form: PlivoForm): WebhookEvent | undefined {
  // Plivo's pages disagree on whether the numbers start at 0 or at 1.
  const media = Object.keys(form).filter((name) => /^Media\d+$/.test(name))
    .sort((a, b) => a.length - b.length).map((name) => ({
      url: form[name],
      contentType: form.MimeType,
    }));
  return inboundEvent("plivo", {
    messageId: form.MessageUUID,
    channel: form.Type,
    from: form.From,
    to: form.To,
    // An SMS has `Text`; an MMS or a WhatsApp message has `Body`.
    content: form.Text || form.Body,
    media,
    intent: INTENTS.get(form.MessageIntent),
    raw: form,
  });
}
