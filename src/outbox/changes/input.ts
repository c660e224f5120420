// The checks of single fields, which sends, updates and broadcasts share.

import type { OptionNames } from "../../core/misspelling.ts";
import { check, checkField, requireText } from "../../core/validate.ts";
import { impliedChannel, prefixedChannel } from "../../model/address.ts";
import {
  channelOf,
  type MessageBody,
  type MessageFields,
  type MessageRecord,
} from "../../model/message.ts";
import type { OutboxClient } from "../../providers/shared/outbox_client.ts";
import { checkChannel, checkedContent } from "../../providers/shared/profile.ts";
import { checkedTemplate } from "../../providers/shared/template.ts";

const MAX_KEY_LENGTH = 255;
/** A `Date` outside these years was almost certainly made from the wrong unit. */
const PLAUSIBLE_MS = { from: Date.UTC(2000, 0), to: Date.UTC(10_000, 0) };

/** The options that say what goes out, and when. Sends, updates and broadcasts share them. */
export const MESSAGE_OPTIONS: OptionNames = {
  content: [],
  template: [],
  mediaUrls: ["mediaUrl", "media", "attachments"],
  channel: [],
  from: ["sender"],
  sendAt: [
    "at",
    "sendAfter",
    "sendTime",
    "sendDate",
    "scheduleAt",
    "scheduledAt",
    "deliverAt",
    "runAt",
  ],
  expiresAt: ["expires", "expiry", "expireAt", "expiration", "validUntil"],
  hours: ["sendingHours", "quietHours"],
};

/** Returns `key` if it can identify a message. */
export function requireKey(key: unknown): string {
  const text = requireText("key", key);
  checkField(
    "key",
    text.length <= MAX_KEY_LENGTH,
    `must have at most ${MAX_KEY_LENGTH} characters`,
  );
  return text;
}

/** What checking a message needs to know of its client. */
export type ClientTraits = Pick<OutboxClient, "provider" | "profile" | "takesTemplates">;

/**
 * Checks a text with its media, or else a template, and the recipient if that is given. A client's
 * own checks come from the same profile, so what passes here is not refused when it is due.
 */
export function checkedBody(
  { to, channel, content, template, mediaUrls }:
    & Partial<MessageBody>
    & { to?: string; channel?: string },
  client: ClientTraits | undefined,
): MessageBody {
  const profile = client?.profile ?? { maxMedia: Infinity };
  if (to !== undefined) profile.checkRecipient?.(to, channel);
  if (template === undefined) return checkedContent(profile, { to, channel, content, mediaUrls });
  check(content === undefined, "Give either content or template, not both");
  check(
    !mediaUrls?.length,
    "A template cannot have mediaUrls: give the URL as one of its parameters",
  );
  check(client?.takesTemplates ?? true, `The client for ${client?.provider} cannot send templates`);
  const checked = checkedTemplate(profile, template);
  const values = Object.values(checked.parameters ?? {});
  checkField(
    "template.parameters",
    values.every((value) => typeof value === "string"),
    "must be strings",
  );
  return { content: `[${checked.name}] ${values.join(", ")}`.trim(), template: checked };
}

/** The channel that a message names or implies, if the client has it. */
export function checkedChannel(
  { channel, to = "", from }: { channel?: string; to?: string; from: string },
  client: ClientTraits | undefined,
): string | undefined {
  checkField(
    "channel",
    [undefined, "sms", "whatsapp"].includes(channel),
    'must be "sms" or "whatsapp"',
  );
  const named = new Set(
    [channel, impliedChannel(to), prefixedChannel(from)].filter((name) => name !== undefined),
  );
  check(
    named.size < 2,
    `The channel and the addresses disagree: they mean ${[...named].join(" and ")}`,
  );
  const [chosen] = named;
  checkChannel(client?.profile ?? {}, chosen);
  return chosen;
}

/** Reads a moment. One with no zone would mean another on each machine, so it is refused. */
export function checkedTime(name: string, time: string | Date | undefined): number | undefined {
  if (time === undefined) return undefined;
  const [, day, zoned] = /^(\d{4}-\d\d-\d\d)(T.+(Z|[+-]\d\d:?\d\d))$/.exec(`${time}`) ?? [];
  // `Date` would take 30 February for a day in March.
  const exists = day && new Date(day).toJSON()?.startsWith(day);
  const ms = time instanceof Date ? time.getTime() : exists ? Date.parse(day + zoned) : NaN;
  checkField(
    name,
    ms >= 0,
    "must be a Date, or ISO 8601 with a zone, such as 2027-01-15T09:00:00Z",
  );
  return ms;
}

/** Reads `sendAt` or `expiresAt`. `new Date(0)` stays a way to say "long ago". */
export function checkedScheduleTime(
  name: string,
  time: string | Date | undefined,
): number | undefined {
  const ms = checkedTime(name, time);
  if (!ms) return ms;
  const year = new Date(ms).getUTCFullYear();
  checkField(
    name,
    ms >= PLAUSIBLE_MS.from && ms < PLAUSIBLE_MS.to,
    `is in the year ${year}. A Date takes milliseconds, not seconds or microseconds`,
  );
  return ms;
}

/** Refuses a message that would expire before it is due. */
export function checkExpiry(
  { sendAt, expiresAt }: Pick<MessageFields, "sendAt" | "expiresAt">,
): void {
  checkField(
    "expiresAt",
    !sendAt || expiresAt === undefined || expiresAt > sendAt,
    "must be later than sendAt",
  );
}

/** Checks a new sender for a stored message, which must stay on its channel. */
export function checkedSender(from: string, stored: MessageRecord, client: ClientTraits): string {
  const channel = prefixedChannel(requireText("from", from));
  checkField(
    "from",
    !channel || channel === channelOf(stored),
    `would move the message to ${channel}: use a new key`,
  );
  client.profile.checkSender?.(from);
  return from;
}
