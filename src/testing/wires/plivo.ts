import { toBase64, toBytes } from "../../core/bytes.ts";
import { type Fields, textOf } from "../../core/json.ts";
import { bareNumber } from "../../model/address.ts";
import { PlivoClient } from "../../providers/plivo/client.ts";
import { signedFields } from "../../providers/plivo/signature.ts";
import { plivoWebhooks } from "../../providers/plivo/webhooks.ts";
import { basicCredentials } from "../../providers/shared/credentials.ts";
import { signHmac } from "../../webhooks/hmac.ts";
import { json } from "../json.ts";
import { type LoggedMessage, matches, pageOf, type WireFormat } from "./wire.ts";

const STATUSES = {
  sent: { Status: "sent" },
  delivered: { Status: "delivered", ErrorCode: "000" },
  failed: { Status: "undelivered", ErrorCode: "80" },
  "invalid-number": { Status: "failed", ErrorCode: "50" },
  "opted-out": { Status: "failed", ErrorCode: "200" },
};

function toRecord(
  { messageId, from, to, at }: LoggedMessage,
  direction: string,
  { Status, ErrorCode }: Fields,
): Fields {
  return {
    message_uuid: messageId,
    message_direction: direction,
    message_state: Status,
    error_code: ErrorCode ?? "",
    from_number: bareNumber(from),
    to_number: bareNumber(to),
    message_time: at.toISOString().replace("T", " ").replace("Z", "+00:00"),
  };
}

export const plivo: WireFormat = {
  accountId: "MASIMULATED000000000",
  client: ({ id, apiSecret }, options) =>
    new PlivoClient({ ...options, authId: id, authToken: apiSecret }),
  source: (secret) => plivoWebhooks({ secret }),
  forms: { callbacks: true },
  authorizations: ({ id, apiSecret }) => [`Basic ${basicCredentials(id, apiSecret)}`],
  path: ({ id }) => `/v1/Account/${id}/Message/`,
  read: ({ src, dst, text, url, type, media_urls }) => ({
    from: src,
    to: textOf(dst)?.split("<") ?? [],
    content: text,
    mediaUrls: media_urls,
    channel: type === "whatsapp" ? type : undefined,
    callbackUrl: url,
  }),
  lookUp({ path, query }, { account, sent, received, webhookUrl, pageSize }) {
    const base = `/v1/Account/${account.id}/`;
    const [, rest] = path.split(base);
    if (rest === "") return json(200, { cash_credits: "10.00" });
    if (rest?.startsWith("Number/")) return json(200, { application: `${base}Application/1/` });
    if (rest === "Application/1/") return json(200, { message_url: webhookUrl });
    if (rest !== "Message/") {
      const message = sent.find(({ messageId }) => rest === `Message/${messageId}/`);
      return message && json(200, toRecord(message, "outbound", STATUSES[message.stage]));
    }
    const missed = received.filter(({ to, taken }) => !taken && matches(to, query.to_number));
    const size = Math.min(pageSize, Number(query.limit ?? 20), 20);
    const since = `${query.message_time__gte}Z`.replace(" ", "T");
    const { page, next } = pageOf(missed, { since, start: Number(query.offset ?? 0), size });
    return json(200, {
      meta: {
        next: next ? `${path}?${new URLSearchParams({ ...query, offset: `${next}` })}` : null,
      },
      objects: page.map((message) => toRecord(message, "inbound", { Status: "undelivered" })),
    });
  },
  accept(entries) {
    const invalid = entries.filter(({ refused }) => refused).map(({ to }) => bareNumber(to));
    return json(202, {
      api_id: crypto.randomUUID(),
      message: "message(s) queued",
      message_uuid: entries.filter(({ refused }) => !refused).map(({ messageId }) => messageId),
      invalid_number: invalid.length ? invalid : undefined,
    });
  },
  error: (status, error) => json(status, { api_id: crypto.randomUUID(), error }),
  report: ({ messageId, from, to }, stage) => ({
    MessageUUID: messageId,
    From: bareNumber(from),
    To: bareNumber(to),
    Type: "sms",
    ...STATUSES[stage],
  }),
  inbound: ({ messageId, from, to, content }) => ({
    MessageUUID: messageId,
    From: bareNumber(from),
    To: bareNumber(to),
    Type: "sms",
    Text: content,
  }),
  async sign(secret, url, body) {
    const nonce = crypto.getRandomValues(new Uint32Array(2)).join("");
    const signature = async (text: string): Promise<string> =>
      toBase64(await signHmac(secret, toBytes(url.split("?")[0] + text)));
    const request = { method: "POST", url, headers: new Headers(), body: toBytes(body) };
    return {
      "x-plivo-signature-v2": await signature(nonce),
      "x-plivo-signature-v2-nonce": nonce,
      "x-plivo-signature-v3": await signature(`${signedFields(request)}.${nonce}`),
      "x-plivo-signature-v3-nonce": nonce,
    };
  },
};
