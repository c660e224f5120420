// Plivo's records have no text. So they cannot prove a send, and show only who wrote.

import { compact, type Fields, fieldsOf, textOf } from "../../core/json.ts";
import { pathSegment } from "../../core/validate.ts";
import { bareNumber, takesReplies } from "../../model/address.ts";
import type { InboundEvent } from "../../model/events.ts";
import { inboundEvent } from "../shared/events.ts";
import { type Get, type LookUp, recordsAt, unlessMissing } from "../shared/look_up.ts";
import { plivoStatus } from "./webhooks.ts";

const PAGE_SIZE = 20;

/** The look-ups of the account at this path. */
export function plivoLookUp(get: Get, account: string): LookUp {
  return {
    // At 400 records a minute, a list is slower than asking for each status.
    listRate: { count: 20, windowMs: 60_000 },
    inboundLacksText: true,

    async statuses([message], options) {
      const record = await unlessMissing(
        get(`${account}/Message/${pathSegment("messageId", message!.messageId)}/`, {}, options),
      );
      const state = textOf(record?.message_state);
      if (!record || !state) return [];
      const form = {
        MessageUUID: message!.messageId,
        From: textOf(record.from_number) ?? "",
        To: textOf(record.to_number) ?? "",
        ErrorCode: `${record.error_code ?? ""}`,
        MessageTime: textOf(record.message_time) ?? "",
      };
      return [{ ...plivoStatus(form, state, "")!, raw: record }];
    },

    async listInbound({ to, since, cursor = "0" }, options) {
      if (!takesReplies(to)) return { items: [] };
      const reply = await get(`${account}/Message/`, {
        to_number: bareNumber(to),
        message_direction: "inbound",
        // An inbound message is undelivered if its webhook failed.
        message_state: "undelivered",
        message_time__gte: since.slice(0, 19).replace("T", " "),
        limit: PAGE_SIZE,
        offset: cursor,
      }, options);
      const records = recordsAt(reply, "objects");
      const next = fieldsOf(reply.meta).next
        ? `${Number(cursor) + (records.length || PAGE_SIZE)}`
        : undefined;
      return { items: records.flatMap((record) => toWriter(record) ?? []), next };
    },

    async inspect(from = "", options) {
      await get(`${account}/`, {}, options);
      if (!/^\+?\d{8,}$/.test(from)) return {};
      const number = await unlessMissing(
        get(`${account}/Number/${bareNumber(from)}/`, {}, options),
      );
      const [, id] = /\/Application\/(\w+)/.exec(`${number?.application}`) ?? [];
      const application = id ? await get(`${account}/Application/${id}/`, {}, options) : {};
      return compact({
        ownsSender: number !== undefined,
        inboundUrls: number && [textOf(application.message_url) ?? []].flat(),
      });
    },
  };
}

function toWriter(raw: Fields): InboundEvent | undefined {
  const { message_uuid: messageId, from_number: from, to_number: to, message_time: occurredAt } =
    raw;
  return inboundEvent("plivo", { messageId, from, to, content: undefined, occurredAt, raw });
}
