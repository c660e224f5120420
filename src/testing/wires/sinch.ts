import { toBase64, toBytes } from "../../core/bytes.ts";
import { groupBy } from "../../core/collections.ts";
import { type Fields, fieldsOf } from "../../core/json.ts";
import { bareNumber } from "../../model/address.ts";
import { basicCredentials } from "../../providers/shared/credentials.ts";
import { itemsOf } from "../../providers/shared/events.ts";
import { SinchConversationClient } from "../../providers/sinch/conversation_client.ts";
import { sinchConversationWebhooks } from "../../providers/sinch/conversation_webhooks.ts";
import { SinchSmsClient } from "../../providers/sinch/sms_client.ts";
import { sinchSmsWebhooks } from "../../providers/sinch/sms_webhooks.ts";
import { countSegments } from "../../sms/segments.ts";
import { signHmac } from "../../webhooks/hmac.ts";
import { json } from "../json.ts";
import {
  type Account,
  type LoggedMessage,
  type LookUpRequest,
  matches,
  pageOf,
  type Records,
  type WireFormat,
} from "./wire.ts";

const accessToken = (account: Account): string =>
  `access.${basicCredentials(account.id, account.apiSecret)}`;

/** Both APIs share their tokens and their signature. The key's id is the account's. */
const SHARED: Pick<WireFormat, "accountId" | "authorizations" | "signIn" | "sign"> = {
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

export const sinchSms: WireFormat = {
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
  lookUp({ path, query, body }, records) {
    const [, rest = ""] = path.split(`/xms/v1/${records.account.id}/`);
    if (rest === "batches/dry_run") return json(200, dryRun(body));
    if (!rest.includes("/")) return listSms(rest, query, records);
    const [, batch_id = "", number] =
      /^batches\/([^/]+)\/delivery_report(?:\/\+?(\d+))?$/.exec(rest) ?? [];
    const found = records.sent.filter(({ messageId, to }) =>
      messageId === batch_id && matches(to, number)
    )
      .map((message) => sinchSms.report(message, message.stage, records.account));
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
    recipient: bareNumber(to),
    ...SMS_STATUSES[stage],
    at: new Date(),
    client_reference: reference,
  }),
  inbound: ({ messageId: id, from, to, content: body, at }) => ({
    type: "mo_text",
    id,
    from: bareNumber(from),
    to: bareNumber(to),
    body,
    received_at: at,
  }),
};

function listSms(
  name: string,
  query: LookUpRequest["query"],
  { account, sent, received, pageSize }: Records,
): Response | undefined {
  const batches = groupBy(
    sent.filter(({ reference }) => reference === (query.client_reference ?? reference)),
    ({ messageId }) => messageId,
  );
  const lists: Record<string, [readonly LoggedMessage[], (message: LoggedMessage) => Fields]> = {
    batches: [[...batches.values()].map(([first]) => first!), ({ messageId: id, reference }) => ({
      id,
      to: batches.get(id)!.map(({ to }) => bareNumber(to)),
      client_reference: reference,
    })],
    delivery_reports: [
      sent.filter(({ stage }) => stage !== "sent"),
      (message) => sinchSms.report(message, message.stage, account),
    ],
    inbounds: [
      received.filter(({ to }) => matches(to, query.to)),
      (message) => sinchSms.inbound(message, account),
    ],
  };
  if (!Object.hasOwn(lists, name)) return undefined;
  const [messages, toRecord] = lists[name]!;
  const size = Math.min(pageSize, Number(query.page_size ?? 30), 100);
  const { page, count } = pageOf(messages, {
    since: query.start_date,
    start: Number(query.page ?? 0) * size,
    size,
  });
  return json(200, {
    count,
    page: Number(query.page ?? 0),
    page_size: page.length,
    [name]: page.map(toRecord),
  });
}

function dryRun({ to, body }: Fields): object {
  const { segments } = countSegments(String(body));
  const recipients = itemsOf(to).map((number) => ({
    recipient: bareNumber(String(number)),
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
const onWhatsApp = (address: string): Fields => ({
  channel: "WHATSAPP",
  identity: bareNumber(address),
});

export const sinchConversation: WireFormat = {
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
  lookUp({ path, query }, { account, sent, received, webhookUrl, pageSize }) {
    const [, rest] = path.split(`/v1/projects/${account.id}/`);
    if (rest === `apps/${account.id}`) {
      return json(200, { id: account.id, processing_mode: "CONVERSATION" });
    }
    if (rest === `apps/${account.id}/webhooks`) {
      return json(200, {
        webhooks: [{ target: webhookUrl, triggers: ["MESSAGE_DELIVERY", "MESSAGE_INBOUND"] }],
      });
    }
    if (rest !== "messages") return undefined;
    const isInbound = query.direction === "TO_APP";
    const stored = query.messages_source === "DISPATCH_SOURCE" ? [] : isInbound ? received : sent;
    const size = Math.min(pageSize, Number(query.page_size ?? 10));
    const { page, next } = pageOf(stored, {
      since: query.start_time,
      start: Number(query.page_token ?? 0),
      size,
    });
    const messages = page.map((message) =>
      isInbound ? sinchConversation.inbound(message, account).message : {
        id: message.messageId,
        direction: "TO_CONTACT",
        channel_identity: onWhatsApp(message.to),
        metadata: message.reference,
      }
    );
    return json(200, { messages, next_page_token: `${next ?? ""}` });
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
  inbound: ({ messageId: id, from, to, content: text, at }, account) => ({
    ...envelope(account),
    message: {
      id,
      direction: "TO_APP",
      contact_message: { text_message: { text } },
      channel_identity: onWhatsApp(from),
      sender_id: bareNumber(to),
      accept_time: at,
    },
  }),
};
