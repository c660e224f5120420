import { fromHex, sha256Hex, toBase64, toBytes } from "../../core/bytes.ts";
import type { Fields } from "../../core/json.ts";
import { TelnyxClient } from "../../providers/telnyx/client.ts";
import { telnyxWebhooks } from "../../providers/telnyx/webhooks.ts";
import { json } from "../json.ts";
import {
  type LoggedMessage,
  matches,
  pageOf,
  type SimulatedMessage,
  type Stage,
  type WireFormat,
} from "./wire.ts";

const STATUSES: Readonly<Record<Stage, { status: string; code?: string }>> = {
  sent: { status: "sent" },
  delivered: { status: "delivered" },
  failed: { status: "delivery_failed", code: "40008" },
  "invalid-number": { status: "delivery_failed", code: "40012" },
  "opted-out": { status: "sending_failed", code: "40300" },
};

/** Only the codes that the SDK tells apart are Telnyx's own. */
const ERROR_CODES: Readonly<Record<number, string>> = { 401: "10009", 404: "10005" };

/** What PKCS #8 puts before the 32 bytes of an Ed25519 key. */
const PKCS8_START = "302e020100300506032b657004220420";

/** The simulator's own private key, which follows from its secret. */
async function privateKey(secret: string): Promise<CryptoKey> {
  const bytes = fromHex(PKCS8_START + await sha256Hex(secret));
  return await crypto.subtle.importKey("pkcs8", bytes as BufferSource, "Ed25519", true, ["sign"]);
}

async function publicKey(secret: string): Promise<string> {
  const { x } = await crypto.subtle.exportKey("jwk", await privateKey(secret));
  return `${x!.replaceAll("-", "+").replaceAll("_", "/")}=`;
}

function outbound(message: SimulatedMessage, stage: Stage): Fields {
  const { status, code } = STATUSES[stage];
  return {
    id: message.messageId,
    direction: "outbound",
    type: message.mediaUrls ? "MMS" : "SMS",
    from: { phone_number: message.from },
    to: [{ phone_number: message.to, status }],
    text: message.content,
    errors: code ? [{ code }] : [],
    webhook_url: message.callbackUrl ?? null,
  };
}

function inbound({ messageId, from, to, content, at }: LoggedMessage): Fields {
  return {
    id: messageId,
    direction: "inbound",
    type: "SMS",
    from: { phone_number: from },
    to: [{ phone_number: to, status: "webhook_delivered" }],
    text: content,
    received_at: at.toISOString(),
  };
}

function event(type: string, payload: Fields): Fields {
  const occurred_at = new Date().toISOString();
  return {
    data: { record_type: "event", event_type: type, id: crypto.randomUUID(), occurred_at, payload },
    meta: { attempt: 1 },
  };
}

export const telnyx: WireFormat = {
  accountId: "00000000-0000-4000-8000-000000000001",
  client: ({ id, apiSecret }, options) =>
    new TelnyxClient({ ...options, apiKey: apiSecret, messagingProfileId: id }),
  source: (publicKey) => telnyxWebhooks({ publicKey }),
  publicKey,
  authorizations: ({ apiSecret }) => [`Bearer ${apiSecret}`],
  path: () => "/v2/messages",
  read: (body) => ({
    from: body.from ?? body.messaging_profile_id,
    to: [body.to],
    content: body.text,
    mediaUrls: body.media_urls,
    callbackUrl: body.webhook_url,
  }),
  lookUp({ path, query }, { account, sent, received, webhookUrl, pageSize }) {
    if (path === "/v2/balance") return json(200, { data: { available_credit: "10.00" } });
    if (path === "/v2/phone_numbers/messaging") {
      const phone_number = query["filter[phone_number]"];
      return json(200, { data: [{ phone_number, messaging_profile_id: account.id }] });
    }
    if (path === `/v2/messaging_profiles/${account.id}`) {
      const data = { enabled: true, webhook_url: webhookUrl, webhook_api_version: "2" };
      return json(200, { data });
    }
    if (path !== "/v2/detail_records") {
      const isAsked = ({ messageId }: LoggedMessage): boolean =>
        path === `/v2/messages/${messageId}`;
      const [ours, theirs] = [sent.find(isAsked), received.find(isAsked)];
      const data = ours
        ? { ...outbound(ours, ours.stage), sent_at: ours.at.toISOString() }
        : theirs && inbound(theirs);
      return data && json(200, { data });
    }
    const direction = query["filter[direction]"];
    const listed = (direction === "inbound" ? received : sent)
      .filter(({ to }) => matches(to, query["filter[cld]"]));
    const size = Math.min(pageSize, Number(query["page[size]"] ?? 20));
    const { page, count } = pageOf(listed, {
      since: query["filter[created_at][gte]"],
      start: (Number(query["page[number]"] ?? 1) - 1) * size,
      size,
    });
    return json(200, {
      data: page.map(({ messageId, from, to, at, callbackUrl }) => ({
        uuid: messageId,
        direction,
        cli: from,
        cld: to,
        profile_id: account.id,
        created_at: at.toISOString(),
        delivery_status_webhook_url: callbackUrl,
      })),
      meta: { total_pages: Math.ceil(count / size) },
    });
  },
  accept([entry]) {
    if (entry!.refused) {
      return json(400, { errors: [{ code: "40310", title: "The to number is invalid" }] });
    }
    const to = [{ phone_number: entry!.to, status: "queued" }];
    return json(200, { data: { ...outbound(entry!, "sent"), to } });
  },
  error: (status, title) =>
    json(status, { errors: [{ code: ERROR_CODES[status] ?? "10015", title }] }),
  report: (message, stage) =>
    event(stage === "sent" ? "message.sent" : "message.finalized", outbound(message, stage)),
  inbound: (message) => event("message.received", inbound(message)),
  async sign(secret, _url, body) {
    const timestamp = `${Math.floor(Date.now() / 1000)}`;
    const signed = toBytes(`${timestamp}|${body}`) as BufferSource;
    const signature = await crypto.subtle.sign("Ed25519", await privateKey(secret), signed);
    return {
      "telnyx-signature-ed25519": toBase64(new Uint8Array(signature)),
      "telnyx-timestamp": timestamp,
    };
  },
};
