import { compact } from "../core/json.ts";
import { check, requireText } from "../core/validate.ts";
import { requireContent } from "../providers/shared/limits.ts";
import type { MessageTemplate, StoredMessage } from "../store/messages.ts";
import type { Channel } from "./channel.ts";

const MAX_KEY_LENGTH = 255;

/** A message that has not been stored yet. */
export function draft(
  fields: Omit<StoredMessage, "state" | "attempts" | "createdAt" | "updatedAt">,
): StoredMessage {
  return { ...fields, state: "pending", attempts: [], createdAt: 0, updatedAt: 0 };
}

/** Returns `key` if it can identify a message. */
export function requireKey(key: unknown): string {
  const text = requireText("key", key);
  check(text.length <= MAX_KEY_LENGTH, `key must have at most ${MAX_KEY_LENGTH} characters`);
  return text;
}

/** Checks that a text or a template, and not both, is something that the channel can send. */
export function checkedBody(
  { content, template }: { content?: string; template?: MessageTemplate },
  channel: Pick<Channel, "provider" | "takesTemplates"> | undefined,
): Pick<StoredMessage, "content" | "template"> {
  if (template === undefined) return { content: requireContent(channel?.provider, content) };
  check(content === undefined, "Give either content or template, not both");
  check(
    channel?.takesTemplates ?? true,
    `The client for ${channel?.provider} cannot send templates`,
  );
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
