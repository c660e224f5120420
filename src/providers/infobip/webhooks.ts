import { type Fields, fieldsOf, textOf } from "../../core/json.ts";
import { check } from "../../core/validate.ts";
import { toKeyAddress } from "../../model/address.ts";
import type { WebhookEvent } from "../../model/events.ts";
import { statusEvent } from "../../webhooks/normalize.ts";
import type { WebhookSource } from "../../webhooks/source.ts";
import { causeOf } from "../failures.ts";
import {
  anyCredential,
  requireHeaderName,
  type WebhookCredentials,
} from "../shared/credentials.ts";
import { inboundEvent, type InboundFields, itemsOf, reasonOf } from "../shared/events.ts";
import { jsonSource } from "../shared/json_source.ts";
import { hexSignature } from "../shared/signatures.ts";
import { readStatus } from "./status.ts";

/** Options for {@link infobipWebhooks}. Infobip authenticates nothing until you set it up. */
export interface InfobipWebhooksOptions extends WebhookCredentials {
  /**
   * The header that carries the HMAC. Infobip does not document it, and it may differ by account.
   * @default "X-Hub-Signature"
   */
  signatureHeader?: string;
  /**
   * The HMAC's digest, as in your notification profile. Web Crypto has no MD5 or SHA-224.
   * @default "SHA-256"
   */
  algorithm?: "SHA-1" | "SHA-256" | "SHA-384" | "SHA-512";
}

/**
 * The source for Infobip: every delivery report and inbound message of a batch.
 *
 * @example
 * ```ts
 * import { createWebhookHandler } from "@messaging/sdk";
 * import { infobipWebhooks } from "@messaging/sdk/infobip";
 *
 * const source = infobipWebhooks({ basicAuth: { username: "infobip", password: "a long one" } });
 * export const handler = createWebhookHandler({ source, onEvent: console.log });
 * ```
 */
export function infobipWebhooks(options: InfobipWebhooksOptions): WebhookSource {
  const { signatureHeader = "X-Hub-Signature", algorithm = "SHA-256" } = options;
  const headers = [requireHeaderName("signatureHeader", signatureHeader)];
  check(
    /^SHA-(1|256|384|512)$/.test(algorithm),
    "algorithm must be SHA-1, SHA-256, SHA-384 or SHA-512",
  );
  return jsonSource({
    provider: "infobip",
    ...anyCredential(options, (secrets) => hexSignature(secrets, headers, algorithm)),
    read: ({ results }) => itemsOf(results).map(fieldsOf).map(readResult),
    describe: ({ notificationType, results }) => ({
      type: notificationType ?? fieldsOf(itemsOf(results)[0]).event,
    }),
  });
}

/**
 * Version 2 of the SMS API says `from` and `to`; version 3 and the Messages API use other names.
 */
function readResult(raw: Fields): WebhookEvent | undefined {
  const from = raw.from ?? raw.sender;
  const to = raw.to ?? raw.destination;
  const messageId = textOf(raw.messageId);
  const seen = raw.event === "SEEN" || raw.event === undefined && !raw.status && raw.seenAt;
  const report = seen ? { status: "read", group: "SEEN" } as const : readStatus(raw.status);
  if (!report) return readInbound(raw, { messageId, from, to });
  if (!messageId) return undefined;
  const { id, name } = fieldsOf(raw.status);
  // `error` is there on success too, with the id 0.
  const cause = fieldsOf(fieldsOf(raw.error).id ? raw.error : raw.status);
  return statusEvent("infobip", {
    identity: [toKeyAddress(to), id ?? name ?? report.group],
    messageId,
    status: report.status,
    providerStatus: report.group,
    from,
    to,
    channel: raw.channel,
    failureReason: report.status === "failed" ? reasonOf(cause.name, cause.description) : undefined,
    failureCause: report.status !== "failed" ? undefined : causeOf("infobip", textOf(cause.name)) ??
      causeOf("infobip", textOf(name)) ?? (cause.permanent === true ? "invalid-number" : undefined),
    reference: raw.callbackData,
    occurredAt: raw.seenAt ?? raw.doneAt ?? raw.sentAt,
    raw,
  });
}

/** SMS has `text`, MMS a list in `message`, chats one object, and the Messages API `content`. */
function readInbound(
  raw: Fields,
  envelope: Pick<InboundFields, "messageId" | "from" | "to">,
): WebhookEvent | undefined {
  // Typing indicators have every other field of a message.
  if (raw.event ? raw.event !== "MO" : (raw.text ?? raw.message ?? raw.receivedAt) === undefined) {
    return undefined;
  }
  const parts = [raw.message ?? raw.content ?? []].flat().map(fieldsOf);
  const textIn = ({ text, caption, title, value, contentType }: Fields): unknown =>
    text ?? caption ?? title ??
      (/^text\/plain/i.test(textOf(contentType) ?? "text/plain") ? value : undefined);
  const subject = parts.find(({ type }) => type === "SUBJECT");
  const button = parts.find(({ type }) => /BUTTON|REPLY|SUGGESTION/.test(textOf(type) ?? ""));
  return inboundEvent("infobip", {
    ...envelope,
    channel: raw.channel ?? raw.integrationType,
    content: raw.text ??
      parts.filter((part) => part !== subject).map(textIn).filter(textOf).join("\n"),
    subject: subject ? textIn(subject) : raw.subject,
    button: button &&
      { text: textIn(button), payload: button.payload ?? button.postbackData ?? button.id },
    media: parts.map(({ url, contentType }) => ({ url, contentType })),
    occurredAt: raw.receivedAt,
    raw,
  });
}
