import { toBase64, toBytes } from "../../core/bytes.ts";
import { type Fields, fieldsOf } from "../../core/json.ts";
import { basicCredentials } from "../../providers/shared/credentials.ts";
import { itemsOf } from "../../providers/shared/events.ts";
import { SinchConversationClient } from "../../providers/sinch/conversation_client.ts";
import { sinchConversationWebhooks } from "../../providers/sinch/conversation_webhooks.ts";
import { SinchSmsClient } from "../../providers/sinch/sms_client.ts";
import { sinchSmsWebhooks } from "../../providers/sinch/sms_webhooks.ts";
import { countSegments } from "../../sms/segments.ts";
import { signHmac } from "../../webhooks/hmac.ts";
import { type Account, bare, json, type Wire } from "./wire.ts";

const accessToken = (account: Account): string =>
  `access.${basicCredentials(account.id, account.apiSecret)}`;

/** Both APIs share their tokens and their signature. The key's id is the account's. */
const SHARED: Pick<Wire, "accountId" | "authorizations" | "signIn" | "sign"> = {
  accountId: "simulated",
  authorizations: (account) => [`Bearer ${account.apiSecret}`, `Bearer ${accessToken(account)}`],
  signIn({ url, headers }, account) {
    if (!url.endsWith("/oauth2/token")) return undefined;
    return headers.get("authorization") ===
        `Basic ${basicCredentials(account.id, account.apiSecret)}`
      ? json(200, { access_token: accessToken(account), expires_in: 3600, token_type: "bearer" })
      : json(401, { error: "invalid_client" });
  },
  async sign(secret, _url, body) {
    const [nonce, timestamp] = [crypto.randomUUID(), `${Math.floor(Date.now() / 1000)}`];
    const signature = toBase64(await signHmac(secret, toBytes(`${body}.${nonce}.${timestamp}`)));
    return {
      "x-sinch-webhook-signature": signature,
      "x-sinch-webhook-signature-nonce": nonce,
      "x-sinch-webhook-signature-timestamp": timestamp,
      "x-sinch-webhook-signature-algorithm": "HmacSHA256",
    };
  },
};

const SMS_STATUSES = {
  sent: { status: "Dispatched", code: 401 },
  delivered: { status: "Delivered", code: 0 },
  failed: { status: "Aborted", code: 404 },
  "invalid-number": { status: "Failed", code: 300 },
  "opted-out": { status: "Failed", code: 257 },
};

export const sinchSms: Wire = {
  ...SHARED,
  client: ({ id, apiSecret }, options) =>
    new SinchSmsClient({ ...options, servicePlanId: id, apiToken: apiSecret }),
  source: (secret) => sinchSmsWebhooks({ secret }),
  path: ({ id }) => `/xms/v1/${id}/batches`,
  read: (body) => ({
    from: body.from,
    to: itemsOf(body.to),
    content: body.type === "mt_media" ? fieldsOf(body.body).message : body.body,
    mediaUrls: fieldsOf(body.body).url,
    reference: body.client_reference,
    callbackUrl: body.callback_url,
    unreported: (body.delivery_report ?? "none") === "none",
  }),
  wholeBatches: true,
  accept: (entries, body) =>
    entries.some(({ refused }) => refused)
      ? json(403, { code: "illegal_number_type", text: "A number cannot take messages" })
      : json(201, { ...body, id: entries[0]!.messageId, canceled: false, created_at: new Date() }),
  error: (status, text) =>
    json(status, { code: status === 400 ? "syntax_constraint_violation" : undefined, text }),
  lookUp(path, body, reports) {
    if (path === "/dry_run") return json(200, dryRun(body));
    const [, batch_id = "", number] = /^\/([^/]+)\/delivery_report(?:\/\+?(\d+))?$/.exec(path) ??
      [];
    const found = reports(batch_id).filter(({ recipient }) => !number || recipient === number);
    if (!found.length) return undefined;
    const statuses = [...new Set(found.map(({ code }) => code))].map((code) => {
      const own = found.filter((report) => report.code === code);
      return {
        code,
        status: own[0]!.status,
        count: own.length,
        recipients: own.map(({ recipient }) => recipient),
      };
    });
    return json(
      200,
      number ? found[0]! : { batch_id, total_message_count: found.length, statuses },
    );
  },
  report: ({ messageId, to, reference }, stage) => ({
    type: "recipient_delivery_report_sms",
    batch_id: messageId,
    recipient: bare(to),
    ...SMS_STATUSES[stage],
    at: new Date(),
    client_reference: reference,
  }),
  inbound: ({ messageId: id, from, to, content: body }) => ({
    type: "mo_text",
    id,
    from: bare(from),
    to: bare(to),
    body,
    received_at: new Date(),
  }),
};

function dryRun({ to, body }: Fields): object {
  const { segments } = countSegments(String(body));
  const recipients = itemsOf(to).map((number) => ({
    recipient: bare(String(number)),
    number_of_parts: segments,
  }));
  return {
    number_of_recipients: recipients.length,
    number_of_messages: recipients.length * segments,
    per_recipient: recipients,
  };
}

const CONVERSATION_STATUSES = {
  sent: { status: "QUEUED_ON_CHANNEL" },
  delivered: { status: "DELIVERED" },
  failed: { status: "FAILED", reason: { code: "CHANNEL_FAILURE" } },
  "invalid-number": { status: "FAILED", reason: { code: "RECIPIENT_INVALID_CHANNEL_IDENTITY" } },
  "opted-out": { status: "FAILED", reason: { code: "RECIPIENT_NOT_OPTED_IN" } },
};

const envelope = ({ id }: Account): Fields => ({
  app_id: id,
  project_id: id,
  event_time: new Date(),
});
const onWhatsApp = (address: string): Fields => ({ channel: "WHATSAPP", identity: bare(address) });

export const sinchConversation: Wire = {
  ...SHARED,
  client: ({ id, apiSecret: keySecret }, options) =>
    new SinchConversationClient({ ...options, projectId: id, appId: id, keyId: id, keySecret }),
  source: (secret) => sinchConversationWebhooks({ secret }),
  path: ({ id }) => `/v1/projects/${id}/messages:send`,
  read({ app_id, recipient, message, message_metadata, callback_url }) {
    const { text_message, media_message, template_message } = fieldsOf(message);
    const identities = itemsOf(fieldsOf(fieldsOf(recipient).identified_by).channel_identities);
    return {
      from: app_id,
      to: identities.slice(0, 1).map((entry) => fieldsOf(entry).identity),
      content: fieldsOf(text_message).text,
      mediaUrls: fieldsOf(media_message).url,
      template:
        fieldsOf(fieldsOf(fieldsOf(template_message).channel_template).WHATSAPP).template_id,
      reference: message_metadata,
      callbackUrl: callback_url,
    };
  },
  accept: ([entry]) =>
    entry!.refused
      ? sinchConversation.error(400, "The channel identity is invalid")
      : json(200, { message_id: entry!.messageId, accepted_time: new Date() }),
  error: (code, message) =>
    json(code, {
      error: {
        code,
        message,
        status: code === 401 ? "UNAUTHENTICATED" : "INVALID_ARGUMENT",
        details: [],
      },
    }),
  report: ({ messageId, to, reference = "" }, stage, account) => ({
    ...envelope(account),
    message_delivery_report: {
      message_id: messageId,
      ...CONVERSATION_STATUSES[stage],
      channel_identity: onWhatsApp(to),
      metadata: reference,
    },
  }),
  inbound: ({ messageId: id, from, to, content: text }, account) => ({
    ...envelope(account),
    message: {
      id,
      direction: "TO_APP",
      contact_message: { text_message: { text } },
      channel_identity: onWhatsApp(from),
      sender_id: bare(to),
    },
  }),
};
