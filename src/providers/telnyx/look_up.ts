// Telnyx has no list of messages. Its detail records name them, and each is then fetched by its id.

import { type Fields, fieldsOf, textOf } from "../../core/json.ts";
import { pathSegment } from "../../core/validate.ts";
import type { RequestOptions } from "../../http/options.ts";
import { takesReplies, toAddress } from "../../model/address.ts";
import { inboundEvent } from "../shared/events.ts";
import {
  type Get,
  type LookUp,
  type LookUpPage,
  type LookUpRange,
  recordsAt,
  unlessMissing,
} from "../shared/look_up.ts";
import { referenceIn, telnyxInbound, telnyxStatus } from "./events.ts";
import { telnyxInspector } from "./inspect.ts";
import { TELNYX } from "./profile.ts";

const PAGE_SIZE = 50;

/** The look-ups of an account. */
export function telnyxLookUp(get: Get): LookUp {
  /** A message is kept for ten days. */
  async function fetchMessage(id: string, options: RequestOptions): Promise<Fields> {
    const path = `/v2/messages/${pathSegment("messageId", id)}`;
    return fieldsOf((await unlessMissing(get(path, {}, options)))?.data);
  }

  async function list<Item>(
    { since, cursor = "1" }: LookUpRange,
    filter: Readonly<Record<string, string>>,
    options: RequestOptions,
    read: (record: Fields) => Item | undefined,
  ): Promise<LookUpPage<Item>> {
    const wanted = Object.entries(filter);
    const reply = await get("/v2/detail_records", {
      "filter[record_type]": "messaging",
      ...Object.fromEntries(wanted.map(([name, value]) => [`filter[${name}]`, value])),
      "filter[created_at][gte]": since,
      "page[number]": cursor,
      "page[size]": PAGE_SIZE,
    }, options);
    const records = recordsAt(reply, "data");
    const { total_pages: pages } = fieldsOf(reply.meta);
    const hasMore = typeof pages === "number" ? Number(cursor) < pages : records.length > 0;
    return {
      // If a filter were ignored, the messages to other numbers must still be left alone.
      items: records.filter((record) =>
        wanted.every(([name, value]) => toAddress(record[name]) === value)
      ).flatMap((record) => read(record) ?? []),
      next: hasMore ? `${Number(cursor) + 1}` : undefined,
    };
  }

  return {
    async statuses([message], options) {
      // The text stays out of the event, since the message may be sensitive.
      const { text: _text, media: _media, ...raw } = await fetchMessage(
        message!.messageId,
        options,
      );
      const occurredAt = raw.completed_at ?? raw.sent_at ?? raw.received_at;
      const event = telnyxStatus(raw, { occurredAt, raw });
      return event ? [event] : [];
    },

    async listInbound({ to, ...range }, options) {
      const isPool = TELNYX.isService!(to);
      if (!isPool && !takesReplies(to)) return { items: [] };
      const filter = { direction: "inbound", [isPool ? "profile_id" : "cld"]: toAddress(to)! };
      return await list(range, filter, options, (raw) =>
        inboundEvent("telnyx", {
          messageId: idOf(raw),
          from: raw.cli,
          to: raw.cld,
          content: undefined,
          occurredAt: raw.created_at,
          raw,
        }));
    },

    inboundLacksText: true,

    async fetchInbound({ messageId, occurredAt }, options) {
      const raw = await fetchMessage(messageId, options);
      const event = telnyxInbound(raw, { occurredAt, raw });
      // With its text withheld, it could be a STOP, and would take the place of its own webhook.
      return event?.content ?? event?.media ? event : undefined;
    },

    listSends({ to: [to = ""], ...range }, options) {
      return list(range, { direction: "outbound", cld: toAddress(to) ?? "" }, options, (record) => {
        const messageId = idOf(record);
        const reference = referenceIn(record.delivery_status_webhook_url);
        return messageId ? { messageId, to, reference } : undefined;
      });
    },

    inspect: telnyxInspector(get),
  };
}

/** Telnyx's types call a record's id `uuid`, while some of its users report `id`. */
function idOf({ uuid, id }: Fields): string | undefined {
  return textOf(uuid) ?? textOf(id);
}
