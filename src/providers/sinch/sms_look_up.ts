// The lists of Sinch's SMS API. Their items have the form of its callbacks.

import type { Fields } from "../../core/json.ts";
import { pathSegment } from "../../core/validate.ts";
import type { RequestOptions } from "../../http/options.ts";
import { bareNumber, echoedNumber, takesReplies } from "../../model/address.ts";
import { itemsOf } from "../shared/events.ts";
import {
  type Get,
  type LookUp,
  type LookUpPage,
  type LookUpRange,
  recordsAt,
  unlessMissing,
} from "../shared/look_up.ts";
import { recipientStatus } from "./sms_reports.ts";
import { sinchSmsEvents } from "./sms_webhooks.ts";

const PAGE_SIZE = 100;

/** The look-ups of the service plan or project at this path. */
export function sinchSmsLookUp(get: Get, plan: string): LookUp {
  /** A cursor is the next page's number, and how many items came before it. */
  async function list<Item>(
    name: string,
    { since, cursor = "0 0" }: LookUpRange,
    filter: Record<string, string>,
    options: RequestOptions,
    read: (record: Fields) => Item[],
  ): Promise<LookUpPage<Item>> {
    const [page = 0, before = 0] = cursor.split(" ").map(Number);
    const reply = await get(`${plan}/${name}`, {
      ...filter,
      start_date: since,
      page,
      page_size: PAGE_SIZE,
    }, options);
    const records = recordsAt(reply, name);
    const seen = before + (records.length || PAGE_SIZE);
    return {
      items: records.flatMap(read),
      next: seen < Number(reply.count) ? `${page + 1} ${seen}` : undefined,
    };
  }

  return {
    async statuses(messages, options) {
      const { messageId, to } = messages[0]!;
      const path = `${plan}/batches/${pathSegment("messageId", messageId)}/delivery_report`;
      // Only a recipient's own report has a time, but a batch's covers a thousand in one request.
      const [type, request] = messages.length === 1
        ? ["recipient_delivery_report_sms", get(`${path}/${pathSegment("to", to)}`, {}, options)]
        : ["delivery_report_sms", get(path, { type: "full" }, options)];
      return sinchSmsEvents({ type, ...await unlessMissing(request) }).filter((event) =>
        event?.kind === "status"
      );
    },

    listStatuses: (range, options) =>
      list(
        "delivery_reports",
        range,
        {},
        options,
        (report) => [recipientStatus(report) ?? []].flat(),
      ),

    async listInbound({ to, ...range }, options) {
      if (!takesReplies(to)) return { items: [] };
      return await list(
        "inbounds",
        range,
        { to: bareNumber(to) },
        options,
        (record) => sinchSmsEvents(record).filter((event) => event?.kind === "inbound"),
      );
    },

    listSends: ({ reference, ...range }, options) =>
      list(
        "batches",
        range,
        { client_reference: reference },
        options,
        ({ id, to, client_reference }) =>
          typeof id !== "string" || client_reference !== reference
            ? []
            : itemsOf(to).map((number) => ({ messageId: id, to: echoedNumber(number), reference })),
      ),

    async inspect(_from, options) {
      await get(`${plan}/batches`, { page_size: 1 }, options);
      return {};
    },
  };
}
