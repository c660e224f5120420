// Checks what callers give, and turns it into the fields of a message.

import { ValidationError } from "../core/errors.ts";
import { compact, type Fields } from "../core/json.ts";
import { type OptionNames, refuseMisspelt } from "../core/misspelling.ts";
import { check, requireText } from "../core/validate.ts";
import { checkedHours } from "../model/hours.ts";
import type { MessageBody, MessageFields } from "../model/message.ts";
import type { MessageEdit } from "../model/transitions.ts";
import { requireContent } from "../providers/shared/limits.ts";
import type { Client } from "./client.ts";
import type { MessageChanges } from "./types.ts";

const MAX_KEY_LENGTH = 255;
/** A `Date` outside these years was almost certainly made from the wrong unit. */
const PLAUSIBLE_MS = { from: Date.UTC(2000, 0), to: Date.UTC(10_000, 0) };

/** The options that say what goes out, and when. Sends, updates and broadcasts share them. */
export const MESSAGE_OPTIONS: OptionNames = {
  content: [],
  template: [],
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
  check(text.length <= MAX_KEY_LENGTH, `key must have at most ${MAX_KEY_LENGTH} characters`);
  return text;
}

/** Checks that a text or a template, and not both, is something that the client can send. */
export function checkedBody(
  { content, template }: Partial<MessageBody>,
  client: Pick<Client, "provider" | "takesTemplates"> | undefined,
): MessageBody {
  if (template === undefined) return { content: requireContent(client?.provider, content) };
  check(content === undefined, "Give either content or template, not both");
  check(client?.takesTemplates ?? true, `The client for ${client?.provider} cannot send templates`);
  const { language, parameters } = template ?? {};
  const name = requireText("template.name", template?.name);
  const values = Object.values(parameters ?? {});
  check(values.every((value) => typeof value === "string"), "template.parameters must be strings");
  return {
    content: `[${name}] ${values.join(", ")}`.trim(),
    template: compact({ name, language, parameters }),
  };
}

/** Reads a moment. One with no zone would mean another on each machine, so it is refused. */
export function checkedTime(name: string, time: string | Date | undefined): number | undefined {
  if (time === undefined) return undefined;
  const [, day, zoned] = /^(\d{4}-\d\d-\d\d)(T.+(Z|[+-]\d\d:?\d\d))$/.exec(`${time}`) ?? [];
  // `Date` would take 30 February for a day in March.
  const exists = day && new Date(day).toJSON()?.startsWith(day);
  const ms = time instanceof Date ? time.getTime() : exists ? Date.parse(day + zoned) : NaN;
  check(ms >= 0, `${name} must be a Date, or ISO 8601 with a zone, such as 2027-01-15T09:00:00Z`);
  return ms;
}

/** Reads `sendAt` or `expiresAt`. `new Date(0)` stays a way to say "long ago". */
export function checkedScheduleTime(
  name: string,
  time: string | Date | undefined,
): number | undefined {
  const ms = checkedTime(name, time);
  if (!ms || ms >= PLAUSIBLE_MS.from && ms < PLAUSIBLE_MS.to) return ms;
  throw new ValidationError(
    `${name} is in the year ${
      new Date(ms).getUTCFullYear()
    }. A Date takes milliseconds, not seconds ` +
      "or microseconds",
  );
}

/** Refuses a message that would expire before it is due. */
export function checkOrder(
  { sendAt, expiresAt }: Pick<MessageFields, "sendAt" | "expiresAt">,
): void {
  check(
    !sendAt || expiresAt === undefined || expiresAt > sendAt,
    "expiresAt must be later than sendAt",
  );
}

/** Checks the changes to a message. `null` removes a time or the hours. */
export function checkedEdit(
  changes: MessageChanges,
  client: Parameters<typeof checkedBody>[1],
): MessageEdit {
  refuseMisspelt(changes, MESSAGE_OPTIONS);
  const { content, template, from, sendAt, expiresAt, hours, to } = changes as
    & MessageChanges
    & Fields;
  check(to === undefined, "The recipient cannot be changed: cancel the message, and use a new key");
  const edit: MessageEdit = {
    ...(content ?? template) !== undefined && { body: checkedBody({ content, template }, client) },
    ...from !== undefined && { from: requireText("from", from) },
    ...sendAt !== undefined && { sendAt: checkedScheduleTime("sendAt", sendAt ?? undefined) },
    ...expiresAt !== undefined &&
      { expiresAt: checkedScheduleTime("expiresAt", expiresAt ?? undefined) },
    ...hours !== undefined && { hours: checkedHours(hours ?? undefined) },
  };
  check(
    Object.keys(edit).length,
    `Give at least one of ${Object.keys(MESSAGE_OPTIONS).join(", ")}`,
  );
  return edit;
}
