import { sha256Hex } from "../../core/bytes.ts";
import type { InboundEvent, WebhookEvent } from "../../model/events.ts";
import { statusEvent } from "../../webhooks/normalize.ts";
import type { WebhookSource } from "../../webhooks/source.ts";
import { causeOf } from "../failures.ts";
import { queryOf } from "../shared/credentials.ts";
import { inboundEvent, otherEvent, reasonOf, statusMap } from "../shared/events.ts";
import { jsonSource } from "../shared/json_source.ts";
import { callbackFields } from "../shared/signed_url.ts";
import { twilioReply } from "./reply.ts";
import { twilioSignature, type TwilioWebhooksOptions } from "./signature.ts";

type Form = Readonly<Record<string, string>>;

const toStatus = statusMap({
  queued: ["accepted", "scheduled", "queued", "sending"],
  sent: ["sent"],
  failed: ["failed", "undelivered", "canceled"],
  delivered: ["delivered"],
  read: ["read"],
});

const INTENTS = new Map<unknown, InboundEvent["intent"]>([
  ["STOP", "opt-out"],
  ["START", "opt-in"],
  ["HELP", "help"],
]);

const REASONS = new Map([
  ["21610", "the recipient opted out"],
  ["30001", "queue overflow"],
  ["30003", "the handset is unreachable"],
  ["30005", "unknown number"],
  ["30006", "a landline, or an unreachable carrier"],
  ["30007", "filtered as spam"],
  ["30008", "an unknown carrier error"],
  ["30034", "the sender is not registered for 10DLC"],
  ["63016", "outside WhatsApp's 24 hours"],
]);

/**
 * The source for Twilio's status callbacks and inbound messages, by POST or GET. It acknowledges
 * with empty TwiML, since Twilio logs an error for JSON.
 *
 * @example
 * ```ts
 * import { createWebhookHandler } from "@messaging/sdk";
 * import { twilioWebhooks } from "@messaging/sdk/twilio";
 *
 * const source = twilioWebhooks({
 *   secret: "your Auth Token",
 *   publicUrl: "https://hooks.example.com/twilio",
 * });
 * export const handler = createWebhookHandler({ source, onEvent: console.log });
 * ```
 */
export function twilioWebhooks(options: TwilioWebhooksOptions): WebhookSource {
  const json = jsonSource({
    provider: "twilio",
    verify: twilioSignature(options),
    describe: ({ type }) => ({ type }),
  });
  return {
    ...json,
    methods: ["GET", "POST"],
    acknowledge: () => twilioReply(),
    async parse(request) {
      const query = queryOf(request.url);
      if (query.has("bodySHA256")) return await json.parse(request);
      const fields = callbackFields(request);
      const form: Form = Object.fromEntries(fields);
      const isStatus = !/^(|receiving|received)$/i.test(form.MessageStatus ?? "");
      return [
        (isStatus ? readStatus(form, query.get("reference")) : readInbound(form)) ??
          otherEvent("twilio", form, {
            type: form.EventType,
            id: await sha256Hex(JSON.stringify(fields)),
          }),
      ];
    },
  };
}

function readStatus(form: Form, reference: string | null): WebhookEvent | undefined {
  const { MessageSid: messageId, MessageStatus: providerStatus = "", ErrorCode = "" } = form;
  if (!messageId) return undefined;
  const description = form.ChannelStatusMessage || form.ErrorMessage || REASONS.get(ErrorCode);
  const failureReason = /^0*$/.test(ErrorCode) ? undefined : reasonOf(ErrorCode, description);
  return statusEvent("twilio", {
    identity: [providerStatus],
    messageId,
    status: toStatus(providerStatus),
    providerStatus,
    from: withoutChannel(form.From),
    to: withoutChannel(form.To),
    failureReason,
    failureCause: causeOf("twilio", failureReason),
    reference,
    raw: form,
  });
}

function readInbound(form: Form): WebhookEvent | undefined {
  if (form.Body === undefined && form.NumMedia === undefined) return undefined;
  const media = Object.keys(form).flatMap((name) => /^MediaUrl(\d+)$/.exec(name)?.[1] ?? [])
    .sort((a, b) => Number(a) - Number(b))
    .map((n) => ({ url: form[`MediaUrl${n}`], contentType: form[`MediaContentType${n}`] }));
  const intent = INTENTS.get(form.OptOutType?.toUpperCase());
  return inboundEvent("twilio", {
    messageId: form.MessageSid,
    channel: /^(\w+):/.exec(form.From ?? "")?.[1],
    from: withoutChannel(form.From),
    to: withoutChannel(form.To),
    content: form.Body,
    media,
    button: { text: form.ButtonText, payload: form.ButtonPayload },
    intent,
    answered: intent !== undefined,
    raw: form,
  });
}

/** The subscriber behind `whatsapp:` or `rcs:` is the same person. An id of Messenger's is not. */
function withoutChannel(address: string | undefined): string | undefined {
  return address?.replace(/^(whatsapp|rcs):/i, "");
}
