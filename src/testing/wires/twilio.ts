import { toBase64, toBytes } from "../../core/bytes.ts";
import type { Fields } from "../../core/json.ts";
import { prefixedChannel } from "../../model/address.ts";
import { basicCredentials } from "../../providers/shared/credentials.ts";
import { sortedPairs } from "../../providers/shared/signed_url.ts";
import { TwilioClient } from "../../providers/twilio/client.ts";
import { TWILIO } from "../../providers/twilio/profile.ts";
import { signedFields } from "../../providers/twilio/signature.ts";
import { twilioWebhooks } from "../../providers/twilio/webhooks.ts";
import { signHmac } from "../../webhooks/hmac.ts";
import { json } from "../json.ts";
import { type LoggedMessage, matches, pageOf, type WireFormat } from "./wire.ts";

const STATUSES = {
  sent: { MessageStatus: "sent" },
  delivered: { MessageStatus: "delivered" },
  failed: { MessageStatus: "undelivered", ErrorCode: "30003" },
  "invalid-number": { MessageStatus: "undelivered", ErrorCode: "21614" },
  "opted-out": { MessageStatus: "failed", ErrorCode: "21610" },
};

/** Only the codes that the SDK tells apart are Twilio's own. */
const ERROR_CODES: Readonly<Record<number, number>> = { 401: 20003 };

function toRecord(
  { messageId, from, to, content, stage, at }: LoggedMessage,
  isInbound: boolean,
): Fields {
  const { MessageStatus, ErrorCode }: Fields = STATUSES[stage];
  const date = at.toUTCString().replace("GMT", "+0000");
  const ours = isInbound ? to : from;
  return {
    sid: messageId,
    messaging_service_sid: TWILIO.isService!(ours) ? ours : null,
    direction: isInbound ? "inbound" : "outbound-api",
    status: isInbound ? "received" : MessageStatus,
    error_code: Number(ErrorCode) || null,
    from,
    to,
    body: content,
    date_created: date,
    date_sent: date,
    date_updated: date,
  };
}

export const twilio: WireFormat = {
  accountId: "ACsimulated00000000000000000000000",
  client: ({ id, apiSecret }, options) =>
    new TwilioClient({ ...options, accountSid: id, authToken: apiSecret }),
  source: (secret) => twilioWebhooks({ secret }),
  forms: { api: true, callbacks: true },
  authorizations: ({ id, apiSecret }) =>
    [id, id.replace("AC", "SK")].map((user) => `Basic ${basicCredentials(user, apiSecret)}`),
  path: ({ id }) => `/2010-04-01/Accounts/${id}/Messages.json`,
  read: (form) => ({
    from: form.From ?? form.MessagingServiceSid,
    to: [form.To],
    content: form.Body,
    mediaUrls: form.MediaUrl,
    channel: prefixedChannel(`${form.To}`),
    template: form.ContentSid,
    callbackUrl: form.StatusCallback,
  }),
  lookUp({ path, query }, { account, sent, received, webhookUrl, pageSize }) {
    if (path.endsWith("/v1/Services")) return json(200, { services: [], meta: {} });
    const [, sid] = /\/v1\/Services\/(\w+)$/.exec(path) ?? [];
    if (sid) return json(200, { sid, inbound_request_url: webhookUrl });
    const [, rest = ""] = path.split(`/2010-04-01/Accounts/${account.id}/`);
    if (rest === "IncomingPhoneNumbers.json") {
      return json(200, {
        incoming_phone_numbers: [{ phone_number: query.PhoneNumber, sms_url: webhookUrl }],
      });
    }
    if (rest !== "Messages.json") {
      const message = sent.find(({ messageId }) => rest === `Messages/${messageId}.json`);
      return message && json(200, toRecord(message, false));
    }
    const listed = [...sent, ...received].filter(({ to }) => matches(to, query.To)).sort((a, b) =>
      +a.at - +b.at
    );
    const size = Math.min(pageSize, Number(query.PageSize ?? 50));
    const { page, next } = pageOf(listed, {
      since: query["DateSent>"],
      start: Number(query.PageToken ?? 0),
      size,
    });
    const inbound = new Set(received);
    return json(200, {
      messages: page.map((message) => toRecord(message, inbound.has(message))),
      next_page_uri: next
        ? `${path}?${new URLSearchParams({ ...query, PageToken: `${next}` })}`
        : null,
    });
  },
  newId: (hex) => `SM${hex}`,
  accept([entry], { From: from }) {
    const { messageId: sid, to, content: body, refused } = entry!;
    if (refused) {
      return json(400, { code: 21211, message: "The To number is invalid", status: 400 });
    }
    const date_created = new Date().toUTCString().replace("GMT", "+0000");
    return json(201, {
      sid,
      status: from ? "queued" : "accepted",
      from,
      to,
      body,
      date_created,
      error_code: null,
    });
  },
  error: (status, message) =>
    json(status, { code: ERROR_CODES[status] ?? 20000 + status, message, status }),
  report: ({ messageId, from, to }, stage, { id }) => ({
    MessageSid: messageId,
    AccountSid: id,
    From: from,
    To: to,
    ...STATUSES[stage],
  }),
  inbound: ({ messageId, from, to, content }, { id }) => ({
    MessageSid: messageId,
    AccountSid: id,
    SmsStatus: "received",
    From: from,
    To: to,
    Body: content,
    NumMedia: "0",
    // Twilio has no such field. It keeps the source from assuming that a keyword was answered.
    SimulatorAnswersKeywords: "false",
  }),
  async sign(secret, url, body) {
    const signed = url + signedFields(sortedPairs(new URLSearchParams(body)));
    return { "x-twilio-signature": toBase64(await signHmac(secret, toBytes(signed), "SHA-1")) };
  },
};
