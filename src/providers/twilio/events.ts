// Twilio's payloads as events. Its other formats are first given the field names of its callbacks.

import { type Fields, fieldsOf, textOf } from "../../core/json.ts";
import { prefixedChannel, withoutChannel } from "../../model/address.ts";
import type { InboundEvent, StatusEvent } from "../../model/events.ts";
import { isCarrierKeyword } from "../../sms/keywords.ts";
import { statusEvent } from "../../webhooks/normalize.ts";
import { inboundEvent, statusMap } from "../shared/events.ts";
import { reportedFailure } from "../shared/profile.ts";
import { TWILIO } from "./profile.ts";

/** The fields of a callback. */
export type TwilioForm = Readonly<Record<string, string | undefined>>;

const toStatus = statusMap({
  queued: ["accepted", "scheduled", "queued", "sending"],
  sent: ["sent"],
  failed: ["failed", "undelivered", "canceled"],
  delivered: ["delivered"],
  read: ["read"],
});

const INTENTS = new Map<unknown, InboundEvent["intent"]>([
  ["STOP", "opt-out"],
  ["START", "opt-in"],
  ["HELP", "help"],
]);

/** Reads a status callback. */
export function statusFromForm(
  form: TwilioForm,
  reference: string | null,
  raw: unknown = form,
): StatusEvent | undefined {
  const { MessageSid: messageId, MessageStatus: providerStatus = "", ErrorCode = "" } = form;
  if (!messageId) return undefined;
  const words = form.ChannelStatusMessage || form.ErrorMessage;
  return statusEvent("twilio", {
    identity: [providerStatus],
    messageId,
    status: toStatus(providerStatus),
    providerStatus,
    from: form.From && withoutChannel(form.From),
    to: form.To && withoutChannel(form.To),
    failure: /^0*$/.test(ErrorCode) ? undefined : reportedFailure(TWILIO, ErrorCode, { words }),
    reference,
    raw,
  });
}

/** Reads the callback for an inbound message, from Programmable Messaging or from Conversations. */
export function inboundFromForm(form: TwilioForm, raw: unknown = form): InboundEvent | undefined {
  if ((form.Body ?? form.NumMedia ?? form.Latitude) === undefined) return undefined;
  const from = form.From ?? conversationWriter(form) ?? "";
  const media = Object.keys(form).flatMap((name) => /^MediaUrl(\d+)$/.exec(name)?.[1] ?? [])
    .sort((a, b) => Number(a) - Number(b))
    .map((n) => ({ url: form[`MediaUrl${n}`], contentType: form[`MediaContentType${n}`] }));
  const intent = INTENTS.get(form.OptOutType?.toUpperCase());
  return inboundEvent("twilio", {
    messageId: form.MessageSid,
    channel: /^(\w+):/.exec(from)?.[1],
    from: withoutChannel(from),
    aliases: [form.ExternalUserId && withoutChannel(form.ExternalUserId), form.WaId],
    to: form.To && withoutChannel(form.To),
    service: form.MessagingServiceSid,
    content: form.Body,
    media,
    location: {
      latitude: form.Latitude,
      longitude: form.Longitude,
      label: form.Label || form.Address,
    },
    button: { text: form.ButtonText, payload: form.ButtonPayload },
    replyTo: form.OriginalRepliedMessageSid,
    intent,
    answered: intent !== undefined || isAnsweredByDefault(form),
    occurredAt: form.DateCreated,
    raw,
  });
}

/** Reads one event of Event Streams. Only inbound messages are understood. */
export function readStreamed(event: Fields): InboundEvent | undefined {
  const types = [
    "com.twilio.messaging.inbound-message.received",
    "com.twilio.conversations.message.added",
  ];
  if (!types.includes(`${event.type}`)) return undefined;
  const form: TwilioForm = Object.fromEntries(
    Object.entries(fieldsOf(event.data))
      .map(([name, value]) => [name.replace(/^./, (first) => first.toUpperCase()), textOf(value)]),
  );
  const aliased = {
    Body: form.Body ?? form.MessageBody ?? "",
    DateCreated: form.DateCreated ?? form.Timestamp,
  };
  return inboundFromForm({ ...form, ...aliased }, event);
}

/** Conversations also reports what you and your agents write, under names that are no address. */
function conversationWriter({ Author = "", Source = "" }: TwilioForm): string | undefined {
  const isAddress = /^\+\d+$/.test(Author) || prefixedChannel(Author) !== undefined;
  return isAddress && !/^(api|sdk)$/i.test(Source) ? Author : undefined;
}

/** On a long code, Twilio answers the standard keywords even where it sends no `OptOutType`. */
function isAnsweredByDefault({ To = "", Body, SimulatorAnswersKeywords }: TwilioForm): boolean {
  // Our simulator answers nothing, so that a test can see the application's own answer.
  if (SimulatorAnswersKeywords === "false") return false;
  return /^\+\d{8,}$/.test(To) && isCarrierKeyword(Body);
}
