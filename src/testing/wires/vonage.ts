import { sha256Hex } from "../../core/bytes.ts";
import { type Fields, fieldsOf, textOf } from "../../core/json.ts";
import { bareNumber, toAddress } from "../../model/address.ts";
import { basicCredentials } from "../../providers/shared/credentials.ts";
import { itemsOf } from "../../providers/shared/events.ts";
import { VonageClient } from "../../providers/vonage/client.ts";
import { readBearer, writeJwt } from "../../providers/vonage/jwt.ts";
import { vonageWebhooks } from "../../providers/vonage/webhooks.ts";
import { signHmac } from "../../webhooks/hmac.ts";
import { json } from "../json.ts";
import { type LoggedMessage, matches, pageOf, type Stage, type WireFormat } from "./wire.ts";

const STATUSES: Readonly<Record<Stage, { status: string; code?: string }>> = {
  sent: { status: "submitted" },
  delivered: { status: "delivered" },
  failed: { status: "undeliverable", code: "1180" },
  "invalid-number": { status: "rejected", code: "1170" },
  "opted-out": { status: "rejected", code: "1240" },
};

function problem(code: string, detail?: string): Fields {
  return { type: `https://developer.vonage.com/api-errors/messages#${code}`, title: code, detail };
}

function toRecord(message: LoggedMessage, isInbound: boolean): Fields {
  const { status, code } = STATUSES[message.stage];
  return {
    message_id: message.messageId,
    from: bareNumber(message.from),
    to: bareNumber(message.to),
    date_received: message.at.toISOString(),
    ...isInbound
      ? { message_body: message.content }
      : { status, error_code: code, client_ref: message.reference },
  };
}

export const vonage: WireFormat = {
  accountId: "simulated",
  client: ({ id, apiSecret }, options) =>
    new VonageClient({ ...options, apiKey: id, apiSecret, paidLookUps: true }),
  source: (secret) => vonageWebhooks({ secret }),
  authorizations: ({ id, apiSecret }) => [`Basic ${basicCredentials(id, apiSecret)}`],
  // It knows no application's public key, so it can check only the form of a token.
  takesToken(authorization) {
    const { header, claims } = readBearer(authorization) ?? {};
    return header?.alg === "RS256" && textOf(claims?.application_id) !== undefined &&
      Number(claims?.exp) * 1000 > Date.now();
  },
  path: () => "/v1/messages",
  read(body) {
    const type = textOf(body.message_type) ?? "text";
    const files = type === "text" ? [] : type === "content" ? itemsOf(body.content) : [body[type]];
    return {
      from: toAddress(body.from),
      to: [body.to],
      content: body.text ?? fieldsOf(files[0]).caption,
      mediaUrls: files.map((file) => fieldsOf(file).url),
      reference: body.client_ref,
      callbackUrl: body.webhook_url,
    };
  },
  lookUp({ path, query }, { sent, received, webhookUrl, pageSize }) {
    if (path === "/account/get-balance") return json(200, { value: 10 });
    if (path === "/account/numbers") {
      return json(200, { count: 1, numbers: [{ msisdn: query.pattern, app_id: "simulated" }] });
    }
    if (path === "/v2/applications/simulated") {
      const webhooks = { inbound_url: { address: webhookUrl } };
      return json(200, { capabilities: { messages: { version: "v1", webhooks } } });
    }
    if (path !== "/v2/reports/records") return undefined;
    if (query.id) {
      const ids = query.id.split(",");
      const found = sent.filter(({ messageId }) => ids.includes(messageId));
      return json(200, { records: found.map((message) => toRecord(message, false)) });
    }
    const isInbound = query.direction === "inbound";
    const end = Date.parse(query.date_end ?? "") || Infinity;
    const listed = (isInbound ? received : sent)
      .filter(({ to, at }) => matches(to, query.to) && +at < end);
    const start = Number(query.cursor ?? 0);
    const { page, next } = pageOf(listed, { since: query.date_start, start, size: pageSize });
    const href = `${path}?${new URLSearchParams({ ...query, cursor: `${next}`, iv: "0" })}`;
    return json(200, {
      records: page.map((message) => toRecord(message, isInbound)),
      _links: next ? { next: { href } } : {},
    });
  },
  accept: ([entry]) =>
    entry!.refused
      ? json(422, problem("1170", "The to number is invalid"))
      : json(202, { message_uuid: entry!.messageId }),
  error: (status, detail) =>
    status === 400 ? json(422, problem("1020", detail)) : json(status, { detail }),
  report({ messageId, from, to, reference, mediaUrls }, stage) {
    const { status, code } = STATUSES[stage];
    return {
      message_uuid: messageId,
      channel: mediaUrls ? "mms" : "sms",
      from: bareNumber(from),
      to: bareNumber(to),
      timestamp: new Date().toISOString(),
      status,
      client_ref: reference,
      error: code && problem(code),
    };
  },
  inbound: ({ messageId, from, to, content, at }) => ({
    message_uuid: messageId,
    channel: "sms",
    from: bareNumber(from),
    to: bareNumber(to),
    timestamp: at.toISOString(),
    message_type: "text",
    text: content,
  }),
  async sign(secret, _url, body) {
    const claims = {
      iat: Math.floor(Date.now() / 1000),
      jti: crypto.randomUUID(),
      iss: "Vonage",
      payload_hash: await sha256Hex(body),
    };
    const token = await writeJwt("HS256", claims, (data) => signHmac(secret, data));
    return { authorization: `Bearer ${token}` };
  },
};
