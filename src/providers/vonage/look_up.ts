// The Messages API has no look-up. These ask the Reports API, for which Vonage charges.

import { type Fields, fieldsOf, textOf } from "../../core/json.ts";
import { DAY_MS, HOUR_MS } from "../../core/timing.ts";
import type { RequestOptions } from "../../http/options.ts";
import { bareNumber, takesReplies } from "../../model/address.ts";
import type { InboundEvent, StatusEvent } from "../../model/events.ts";
import { queryOf } from "../shared/credentials.ts";
import {
  type Get,
  type LookUp,
  type LookUpPage,
  type LookUpRange,
  recordsAt,
} from "../shared/look_up.ts";
import { vonageInbound, vonageStatus } from "./events.ts";

const PATH = "/v2/reports/records";

/** The paid look-ups of the account with this API key. */
export function vonageReports(get: Get, apiKey: string): LookUp {
  const account = { account_id: apiKey, product: "MESSAGES" };

  /** One request covers a day at most, so the cursor has the day as well as Vonage's own place. */
  async function list<Item>(
    { since, cursor, until = Infinity }: LookUpRange & { until?: number },
    filter: { direction: string; to: string; include_message?: boolean },
    options: RequestOptions,
    read: (record: Fields) => Item | undefined,
  ): Promise<LookUpPage<Item>> {
    const place = Object.fromEntries(new URLSearchParams(cursor));
    const start = toSeconds(Date.parse(place.date_start ?? since));
    const dayEnd = Date.parse(start) + DAY_MS;
    const end = place.date_end ?? toSeconds(Math.min(dayEnd, until, Date.now() + 1000));
    const day = { date_start: start, date_end: end };
    const reply = await get(PATH, { ...place, ...account, ...filter, ...day }, options);
    // Only the link's query is used, so that the credentials go to no other address.
    const link = textOf(fieldsOf(fieldsOf(reply._links).next).href);
    const nextDay = Date.parse(end) === dayEnd ? { date_start: end } : undefined;
    const next = link ? { ...Object.fromEntries(queryOf(link)), ...day } : nextDay;
    return {
      items: recordsAt(reply, "records")
        .filter(({ to }) => bareNumber(textOf(to) ?? "") === filter.to)
        .flatMap((record) => read(record) ?? []),
      next: next && `${new URLSearchParams(next)}`,
    };
  }

  return {
    maxIds: 20,

    async statuses(messages, options) {
      const id = messages.map(({ messageId }) => messageId).join(",");
      const reply = await get(PATH, { ...account, direction: "outbound", id }, options);
      const foundNone = reply.records === undefined && reply.ids_not_found;
      return foundNone ? [] : recordsAt(reply, "records").flatMap((each) => toStatus(each) ?? []);
    },

    async listInbound({ to, ...range }, options) {
      if (!takesReplies(to)) return { items: [] };
      const filter = { direction: "inbound", to: bareNumber(to), include_message: true };
      return await list(range, filter, options, toInbound);
    },

    // A record with no text could be a STOP, and would take the place of its own webhook.
    inboundLacksText: true,
    fetchInbound: (event) => Promise.resolve(event.content ? event : undefined),

    listSends({ to: [to = ""], since, cursor }, options) {
      // Each record costs money, and one of a later hour cannot be this request's.
      const range = { since, cursor, until: Date.parse(since) + HOUR_MS };
      return list(range, { direction: "outbound", to: bareNumber(to) }, options, (record) => {
        const messageId = textOf(record.message_id);
        return messageId ? { messageId, to, reference: textOf(record.client_ref) } : undefined;
      });
    },
  };
}

function toStatus(record: Fields): StatusEvent | undefined {
  const { message_id, date_finalized, date_received, error_code } = record;
  return vonageStatus({
    ...record,
    message_uuid: message_id,
    timestamp: textOf(date_finalized) ?? date_received,
    error: { title: Number(error_code) || undefined },
  }, record);
}

function toInbound(record: Fields): InboundEvent | undefined {
  return vonageInbound({
    message_uuid: record.message_id,
    message_type: "text",
    channel: ["whatsapp", "rcs"].find((name) => [record.channel, record.provider].includes(name)),
    from: record.from,
    to: record.to,
    text: record.message_body,
    timestamp: record.date_received,
  }, record);
}

function toSeconds(ms: number): string {
  return new Date(ms).toISOString().replace(/\.\d+/, "");
}
