import { fieldsOf } from "../../core/json.ts";
import { checkedContent } from "../shared/profile.ts";
import { escapeXml, xmlResponse } from "../shared/xml.ts";
import { TWILIO } from "./profile.ts";

/**
 * Builds the TwiML that has Twilio answer an inbound message, or with no argument stay silent.
 * Return it from `onEvent`. It keeps no record and knows no opt-outs, as `outbox.reply` does.
 *
 * @example
 * ```ts
 * import { createWebhookHandler } from "@messaging/sdk";
 * import { twilioReply, twilioWebhooks } from "@messaging/sdk/twilio";
 *
 * export const handler = createWebhookHandler({
 *   source: twilioWebhooks({ secret: "your Auth Token" }),
 *   onEvent(event) {
 *     if (event.kind === "inbound" && !event.intent) return twilioReply("Thanks & see you soon");
 *   },
 * });
 * ```
 *
 * @throws {ValidationError} If the text is empty, or over Twilio's limit.
 */
export function twilioReply(message?: string | { content: string }): Response {
  if (message === undefined) return xmlResponse(undefined, "text/xml");
  const given = typeof message === "string" ? { content: message } : fieldsOf(message);
  const { content: text } = checkedContent({ ...TWILIO, maxMedia: 0 }, given);
  return xmlResponse(`<Message>${escapeXml(text)}</Message>`, "text/xml");
}
