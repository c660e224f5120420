import type { OutboundMessage } from "../shared/sender.ts";
import { toPlivoMessage } from "./message.ts";

/** XML cannot hold most controls, half a surrogate pair, U+FFFE or U+FFFF, even as references. */
const NOT_XML = /[^\t\n\r -\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/gu;

/**
 * Builds the XML that has Plivo answer an inbound message, or with no argument stay silent. Return
 * it from `onEvent`. An inbox's worker runs after the reply has gone, so use `PlivoClient` there.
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
  const xml = message ? `<Response>${messageElement(message)}</Response>` : "<Response/>";
  return new Response(`<?xml version="1.0" encoding="utf-8"?>${xml}`, {
    headers: { "content-type": "application/xml; charset=utf-8" },
  });
}

function messageElement(message: OutboundMessage): string {
  const { src, dst, text } = toPlivoMessage(message);
  const { callbackUrl } = message;
  const callback = callbackUrl
    ? ` callbackUrl="${escapeXml(callbackUrl)}" callbackMethod="POST"`
    : "";
  const attributes = `src="${escapeXml(src)}" dst="${escapeXml(dst)}"${callback}`;
  return `<Message ${attributes}>${escapeXml(text)}</Message>`;
}

function escapeXml(text: string): string {
  return text.replace(NOT_XML, "\ufffd")
    .replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;")
    .replaceAll('"', "&quot;").replaceAll("\r", "&#13;");
}
