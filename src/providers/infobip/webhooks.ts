import { samePerson } from "../shared/events.ts";
import { type Fields, fieldsOf, textOf } from "../../core/json.ts";
import { checkField } from "../../core/validate.ts";
import { toAddress, toKeyAddress } from "../../model/address.ts";
import type { WebhookEvent } from "../../model/events.ts";
import { statusEvent, type StatusFields } from "../../webhooks/normalize.ts";
import type { WebhookSource } from "../../webhooks/source.ts";
import {
  anyCredential,
  requireHeaderName,
  type WebhookCredentials,
} from "../shared/credentials.ts";
import {
  inboundEvent,
  type InboundFields,
  itemsOf,
  otherEvent,
  type OtherFields,
} from "../shared/events.ts";
import { jsonSource } from "../shared/json_source.ts";
import { reportedFailure } from "../shared/profile.ts";
import { hexSignature } from "../shared/signatures.ts";
import { INFOBIP } from "./profile.ts";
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
  checkField(
    "algorithm",
    /^SHA-(1|256|384|512)$/.test(algorithm),
    "must be SHA-1, SHA-256, SHA-384 or SHA-512",
  );
  return jsonSource({
    provider: "infobip",
    ...anyCredential(options, (secrets) => hexSignature(secrets, headers, algorithm)),
    read: ({ results }) => itemsOf(results).map(fieldsOf).map(infobipEvent),
    describe: (payload) =>
      readMarketingUpdate(payload) ??
        { type: payload.notificationType ?? fieldsOf(itemsOf(payload.results)[0]).event },
  });
}

/** Reads one result of a callback, or one entry of the logs. */
export function infobipEvent(raw: Fields): WebhookEvent | undefined {
  const update = readMarketingUpdate(raw);
  if (update) return otherEvent("infobip", raw, { ...update, id: JSON.stringify(raw) });
  // Version 2 of the SMS API says `from` and `to`. Version 3 and the Messages API use other names.
  const from = raw.from ?? raw.sender;
  const to = raw.to ?? raw.destination;
  const messageId = textOf(raw.messageId);
  const seen = raw.event === "SEEN" || raw.event === undefined && !raw.status && raw.seenAt;
  const report = seen ? { status: "read", group: "SEEN" } as const : readStatus(raw.status);
  if (!report) return readInbound(raw, { messageId, from, to });
  if (!messageId) return undefined;
  const { id, name } = fieldsOf(raw.status);
  return statusEvent("infobip", {
    identity: [toKeyAddress(to), id ?? name ?? report.group],
    messageId,
    status: report.status,
    providerStatus: report.group,
    from,
    to,
    channel: raw.channel,
    failure: report.status === "failed" ? readFailure(raw) : undefined,
    reference: raw.callbackData,
    occurredAt: raw.seenAt ?? raw.doneAt ?? raw.sentAt,
    raw,
  });
}

/**
 * Reads why a message failed. Infobip also sends `error` on success, with the id 0. Its `permanent`
 * field is not used: it says only that the same message would fail again, and nothing about the
 * number.
 */
function readFailure(raw: Fields): StatusFields["failure"] {
  const [error, status] = [raw.error, raw.status].map(fieldsOf).map(({ name, description }) =>
    reportedFailure(INFOBIP, textOf(name), { words: description })
  );
  if (!fieldsOf(raw.error).id) return status;
  return error!.fault ? error : { ...status, failureReason: error!.failureReason };
}

/**
 * A WhatsApp user's choice to stop or resume marketing messages. The outer `from` is our own
 * number.
 */
function readMarketingUpdate({ content, contact, createdAt }: Fields): OtherFields | undefined {
  const { notificationMessagesStatus: choice, from } = fieldsOf(content);
  if (typeof choice !== "string" || !/^(stop|resume)/i.test(choice)) return undefined;
  const { userId, phoneNumber } = fieldsOf(contact);
  return {
    type: "MARKETING_UPDATE",
    samePerson: samePerson([from, userId, phoneNumber]),
    consent: {
      address: toAddress(from ?? phoneNumber ?? userId),
      intent: /^stop/i.test(choice) ? "opt-out" : "opt-in",
    },
    occurredAt: createdAt,
  };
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
  const place = parts.find(({ latitude }) => latitude !== undefined);
  const { userId, phoneNumber } = fieldsOf(raw.contact);
  return inboundEvent("infobip", {
    ...envelope,
    from: envelope.from ?? phoneNumber ?? userId,
    aliases: [userId, phoneNumber],
    location: place &&
      { latitude: place.latitude, longitude: place.longitude, label: place.name ?? place.address },
    channel: raw.channel ?? raw.integrationType,
    content: raw.text ??
      parts.filter((part) => part !== subject).map(textIn).filter(textOf).join("\n"),
    subject: subject ? textIn(subject) : raw.subject,
    button: button &&
      { text: textIn(button), payload: button.payload ?? button.postbackData ?? button.id },
    media: parts.filter((part) => part !== place).map(({ url, contentType }) => ({
      url,
      contentType,
    })),
    occurredAt: raw.receivedAt,
    raw,
  });
}
