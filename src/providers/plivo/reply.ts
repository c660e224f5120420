import type { OutboundMessage } from "../shared/sender.ts";
import { escapeXml, xmlResponse } from "../shared/xml.ts";
import { toPlivoMessage } from "./message.ts";
import { PLIVO } from "./profile.ts";

/**
 * Builds the XML that has Plivo answer an inbound message, or with no argument stay silent. Return
 * it from `onEvent`. An inbox's worker runs after the reply has gone, so use `outbox.reply` there.
 *
 * @example
 * ```ts
 * import { createWebhookHandler } from "@messaging/sdk";
 * import { plivoReply, plivoWebhooks } from "@messaging/sdk/plivo";
 *
 * export const handler = createWebhookHandler({
 *   source: plivoWebhooks({ secret: "your Auth Token" }),
 *   onEvent(event) {
 *     if (event.kind !== "inbound" || !event.to) return;
 *     return plivoReply({ from: event.to, to: event.from, content: "Thanks & see you soon" });
 *   },
 * });
 * ```
 *
 * @throws {ValidationError} If the message is outside Plivo's limits.
 */
export function plivoReply(message?: OutboundMessage): Response {
  return xmlResponse(message && messageElement(message), "application/xml");
}

function messageElement(message: OutboundMessage): string {
  const { src, dst, text = "" } = toPlivoMessage(message, { ...PLIVO, maxMedia: 0 });
  const { callbackUrl } = message;
  const callback = callbackUrl
    ? ` callbackUrl="${escapeXml(callbackUrl)}" callbackMethod="POST"`
    : "";
  const attributes = `src="${escapeXml(src)}" dst="${escapeXml(dst)}"${callback}`;
  return `<Message ${attributes}>${escapeXml(text)}</Message>`;
}
