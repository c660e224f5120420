import { fieldsOf } from "../../core/json.ts";
import { bareNumber } from "../../model/address.ts";
import { InfobipClient } from "../../providers/infobip/client.ts";
import { infobipWebhooks } from "../../providers/infobip/webhooks.ts";
import { itemsOf } from "../../providers/shared/events.ts";
import { createSignature } from "../../webhooks/signature.ts";
import { json } from "../json.ts";
import { pageOf, type WireFormat } from "./wire.ts";

const status = (groupId: number, id: number, name: string): object => ({
  groupId,
  groupName: name.split("_")[0],
  id,
  name,
});

const ACCEPTED = status(1, 26, "PENDING_ACCEPTED");
const STATUSES = {
  sent: status(1, 7, "PENDING_ENROUTE"),
  delivered: status(3, 5, "DELIVERED_TO_HANDSET"),
  failed: status(2, 9, "UNDELIVERABLE_NOT_DELIVERED"),
  "invalid-number": status(5, 52, "REJECTED_DESTINATION"),
  "opted-out": status(5, 14, "REJECTED_DESTINATION_BLOCKLISTED"),
};

/** Infobip writes no colon in the offset. */
const now = (): string => new Date().toISOString().replace("Z", "+0000");

export const infobip: WireFormat = {
  accountId: "simulated",
  client: ({ apiSecret }, options) =>
    new InfobipClient({ ...options, apiKey: apiSecret, baseUrl: "https://simulated.invalid" }),
  source: (secret) => infobipWebhooks({ secret }),
  authorizations: ({ apiSecret }) => [`App ${apiSecret}`],
  path: () => "/sms/3/messages",
  mediaPath: "/mms/2/messages",
  read({ messages }) {
    const { sender, destinations, content, webhooks } = fieldsOf(itemsOf(messages)[0]);
    const segments = itemsOf(fieldsOf(content).messageSegments).map(fieldsOf);
    return {
      from: sender,
      to: itemsOf(destinations).map((destination) => fieldsOf(destination).to),
      ids: itemsOf(destinations).map((destination) => fieldsOf(destination).messageId),
      content: fieldsOf(content).text ?? segments.find(({ type }) => type === "TEXT")?.text,
      mediaUrls: segments.filter(({ type }) => type === "LINK").map(({ contentUrl }) => contentUrl),
      reference: fieldsOf(webhooks).callbackData,
      callbackUrl: fieldsOf(fieldsOf(webhooks).delivery).url,
    };
  },
  lookUp({ path, query }, { sent }) {
    if (path !== "/sms/3/logs" && path !== "/mms/2/logs") return undefined;
    const ids = query.messageId?.split(",");
    const logged = sent.filter(({ messageId, mediaUrls }) =>
      Boolean(mediaUrls) === path.startsWith("/mms") && (!ids || ids.includes(messageId))
    );
    const { page } = pageOf(logged, { size: Number(query.limit ?? 50) });
    const results = page.map(({ messageId, from, to, content, stage }) => ({
      messageId,
      sender: from,
      destination: bareNumber(to),
      content: { text: content },
      doneAt: now(),
      status: STATUSES[stage],
      error: { groupId: 0, groupName: "OK", id: 0, permanent: false },
    }));
    return json(200, { results });
  },
  accept: (entries) =>
    json(200, {
      bulkId: crypto.randomUUID(),
      messages: entries.map(({ messageId, to, refused }) => ({
        messageId,
        destination: bareNumber(to),
        status: refused ? STATUSES["invalid-number"] : ACCEPTED,
      })),
    }),
  error: (code, description) => json(code, { errorCode: `E${code}`, description, violations: [] }),
  report: ({ messageId, from, to, reference }, stage) => ({
    results: [{
      messageId,
      sender: from,
      to: bareNumber(to),
      doneAt: now(),
      callbackData: reference,
      status: STATUSES[stage],
      error: { groupId: 0, groupName: "OK", id: 0, permanent: false },
    }],
  }),
  inbound: ({ messageId, from, to, content: text }) => ({
    results: [{ messageId, from: bareNumber(from), to: bareNumber(to), text, receivedAt: now() }],
    messageCount: 1,
  }),
  sign: async (secret, _url, body) => ({ "x-hub-signature": await createSignature(body, secret) }),
};
