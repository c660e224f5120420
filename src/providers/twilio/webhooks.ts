import { sha256Hex } from "../../core/bytes.ts";
import { fieldsOf } from "../../core/json.ts";
import type { WebhookSource } from "../../webhooks/source.ts";
import { queryOf } from "../shared/credentials.ts";
import { otherEvent } from "../shared/events.ts";
import { jsonSource } from "../shared/json_source.ts";
import { callbackFields } from "../shared/signed_url.ts";
import { inboundFromForm, readStreamed, statusFromForm, type TwilioForm } from "./events.ts";
import { twilioReply } from "./reply.ts";
import { twilioSignature, type TwilioWebhooksOptions } from "./signature.ts";

/**
 * The source for Twilio's status callbacks and inbound messages, by POST or GET, and for the
 * inbound messages of Conversations and Event Streams. It acknowledges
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
    read: (events) => Object.values(events).map(fieldsOf).map(readStreamed),
    describe: (payload) => ({ type: payload.type ?? fieldsOf(payload[0]).type }),
  });
  return {
    ...json,
    methods: ["GET", "POST"],
    acknowledge: () => twilioReply(),
    async parse(request) {
      const query = queryOf(request.url);
      if (query.has("bodySHA256")) return await json.parse(request);
      const fields = callbackFields(request);
      const form: TwilioForm = Object.fromEntries(fields);
      const isStatus = !/^(|receiving|received)$/i.test(form.MessageStatus ?? "");
      return [
        (isStatus ? statusFromForm(form, query.get("reference")) : inboundFromForm(form)) ??
          otherEvent("twilio", form, {
            type: form.EventType,
            id: await sha256Hex(JSON.stringify(fields)),
          }),
      ];
    },
  };
}
