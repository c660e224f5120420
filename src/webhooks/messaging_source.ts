import { toText } from "../core/bytes.ts";
import { fieldsOf, parseJson, textOf } from "../core/json.ts";
import { DELIVERY_STATUSES, type StatusEvent } from "../model/events.ts";
import { mismatch, verifyHmac } from "./hmac.ts";
import { isTooDeep, statusEvent } from "./normalize.ts";
import { parseSignature, requireSecrets, type Secret } from "./signature.ts";
import type { WebhookSource } from "./source.ts";

/** The source for the Messaging API's delivery webhooks. */
export function messagingWebhooks(secret: Secret | undefined): WebhookSource {
  const secrets = requireSecrets(secret);
  return {
    provider: "messaging",

    async verify({ headers, body }, refuse) {
      const header = headers.get("authorization");
      if (!header && headers.has("x-twilio-signature")) {
        return refuse(
          "it has Twilio's signature: in place of secret, give source: twilioWebhooks({ secret })",
        );
      }
      if (!header) return refuse("there is no Authorization header");
      const signature = parseSignature(header);
      if (!signature) return refuse('the Authorization header is not "Signature <64 hex digits>"');
      return await verifyHmac(secrets, body, signature) ||
        refuse(mismatch(secrets));
    },

    parse({ body }) {
      const raw = parseJson(toText(body));
      if (raw === undefined) throw new SyntaxError("the body is not JSON");
      if (isTooDeep(raw)) throw new RangeError("the JSON is nested too deeply");
      return [messagingStatus(raw)];
    },
  };
}

/** Reads a webhook's payload, or a message of the API, which has the same fields. */
export function messagingStatus(raw: unknown): StatusEvent {
  const fields = fieldsOf(raw);
  const messageId = textOf(fields.id);
  const providerStatus = textOf(fields.status);
  if (!messageId || !providerStatus) throw new TypeError('"id" and "status" must be strings');
  return statusEvent("messaging", {
    // `id` names the message, so every status of one message shares it.
    identity: [providerStatus],
    messageId,
    status: DELIVERY_STATUSES.find((status) => status === providerStatus),
    providerStatus,
    failure: { failureReason: textOf(fields.failureReason) },
    occurredAt: fields.deliveredAt,
    raw,
  });
}
