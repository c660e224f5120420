// Twilio's records of messages, read as the callbacks that it makes of them.

import { MessagingError } from "../../core/errors.ts";
import { compact, type Fields, fieldsOf, textOf } from "../../core/json.ts";
import { pathSegment } from "../../core/validate.ts";
import type { RequestOptions } from "../../http/options.ts";
import {
  bareNumber,
  impliedChannel,
  prefixedChannel,
  takesReplies,
  toAddress,
  withChannel,
} from "../../model/address.ts";
import type { InboundEvent, StatusEvent } from "../../model/events.ts";
import {
  type Get,
  type LookUp,
  type LookUpPage,
  type LookUpRange,
  recordsAt,
  unlessMissing,
} from "../shared/look_up.ts";
import { inboundFromForm, statusFromForm, type TwilioForm } from "./events.ts";
import { twilioInspector } from "./inspect.ts";
import { TWILIO } from "./profile.ts";

const PAGE_SIZE = 1_000;

/**
 * The look-ups of the account at this path. The URLs of its files start with `origin`, and
 * `getMessaging` asks the host of its services.
 */
export function twilioLookUp(get: Get, account: string, origin: string, getMessaging: Get): LookUp {
  const messages = `${account}/Messages.json`;

  async function list<Item>(
    { since, cursor }: LookUpRange,
    filter: { To?: string },
    options: RequestOptions,
    read: (record: Fields) => Item | undefined,
  ): Promise<LookUpPage<Item>> {
    if (cursor && !cursor.startsWith(`${messages}?`)) {
      throw new MessagingError("Twilio's next page is not one of this list");
    }
    const query = { ...filter, "DateSent>": since.replace(/\.\d+/, ""), PageSize: PAGE_SIZE };
    const reply = await get(cursor ?? messages, cursor ? {} : query, options);
    return {
      items: recordsAt(reply, "messages").flatMap((record) => read(record) ?? []),
      next: textOf(reply.next_page_uri),
    };
  }

  return {
    async statuses([message], options) {
      const path = `${account}/Messages/${pathSegment("messageId", message!.messageId)}.json`;
      const event = toStatus(await unlessMissing(get(path, {}, options)) ?? {});
      return event ? [event] : [];
    },

    listStatuses: (range, options) => list(range, {}, options, toStatus),

    async listInbound({ to, ...range }, options) {
      if (takesReplies(to) || prefixedChannel(to)) {
        return await list(range, { To: toAddress(to) }, options, toInbound);
      }
      if (!TWILIO.isService!(to)) return { items: [] };
      // The list has no filter for a service.
      return await list(
        range,
        {},
        options,
        (record) => record.messaging_service_sid === to ? toInbound(record) : undefined,
      );
    },

    async mediaOf({ messageId, raw }, options) {
      if (!Number(fieldsOf(raw).num_media)) return [];
      const path = `${account}/Messages/${pathSegment("messageId", messageId)}/Media`;
      const reply = await unlessMissing(get(`${path}.json`, {}, options));
      return (reply ? recordsAt(reply, "media_list") : []).map(({ sid, content_type }) =>
        compact({
          url: `${origin}${path}/${pathSegment("sid", `${sid}`)}`,
          contentType: textOf(content_type),
        })
      );
    },

    listSends({ to: [to = ""], from, channel = impliedChannel(to), ...range }, options) {
      return list(range, { To: withChannel(to, channel) }, options, (record) => {
        const senders = [record.from, record.messaging_service_sid];
        const isOurs = record.direction !== "inbound" &&
          senders.some((sender) => bareNumber(`${sender}`) === bareNumber(from));
        const messageId = textOf(record.sid);
        if (!isOurs || !messageId) return undefined;
        return {
          messageId,
          to: `${record.to}`,
          content: textOf(record.body),
          createdAt: readRecordTime(record.date_created),
        };
      });
    },

    inspect: twilioInspector(get, getMessaging, account),
  };
}

function toStatus({ body: _body, ...record }: Fields): StatusEvent | undefined {
  const event = record.direction === "inbound"
    ? undefined
    : statusFromForm(toForm(record), null, record);
  return event && compact({ ...event, occurredAt: readRecordTime(record.date_updated) });
}

function toInbound(record: Fields): InboundEvent | undefined {
  return record.direction === "inbound" ? inboundFromForm(toForm(record), record) : undefined;
}

function toForm(record: Fields): TwilioForm {
  return {
    MessageSid: textOf(record.sid),
    MessageStatus: textOf(record.status),
    From: textOf(record.from),
    To: textOf(record.to),
    Body: textOf(record.body) ?? "",
    MessagingServiceSid: textOf(record.messaging_service_sid),
    ErrorCode: `${record.error_code ?? ""}`,
    ErrorMessage: textOf(record.error_message),
    DateCreated: readRecordTime(record.date_created ?? record.date_sent),
  };
}

/** Records have their times in the form of RFC 2822. */
function readRecordTime(value: unknown): string | undefined {
  return new Date(textOf(value) ?? NaN).toJSON() ?? undefined;
}
