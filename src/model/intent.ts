import type { InboundEvent } from "./events.ts";
import { isCarrierKeyword, type Keyword, type KeywordReader } from "../sms/keywords.ts";

/**
 * Finds the keyword in a message's text. Its subject and a button's payload are read too, but only
 * for an opt-out.
 */
export function findKeyword(
  { content, subject, button, location }: Pick<
    InboundEvent,
    "content" | "subject" | "button" | "location"
  >,
  read: KeywordReader,
): ReturnType<KeywordReader> {
  const stops = [subject, button?.payload].some((text) => text && read(text) === "opt-out");
  // The name of a place, such as "Stop & Shop", asks for nothing.
  const isPlace = location !== undefined && content === describeLocation(location);
  return stops ? "opt-out" : read(isPlace ? undefined : content);
}

/** A shared place, in words. */
export function describeLocation(
  { latitude, longitude, label }: NonNullable<InboundEvent["location"]>,
): string {
  return `Location: ${label ? `${label}, ` : ""}${latitude}, ${longitude}`;
}

/**
 * Combines our reading of a message with the provider's. If either finds an opt-out, it is one.
 * Otherwise the provider's reading comes first.
 */
export function intentOf(
  ours: ReturnType<KeywordReader>,
  theirs: Keyword | undefined,
): Keyword | undefined {
  return ours === "opt-out" ? ours : theirs ?? (ours === "doubtful" ? undefined : ours);
}

/**
 * Whether the provider has answered a keyword itself. `providerAnswers` is what the user says of the
 * account. That overrules a source's assumption, but not a webhook that names the keyword.
 */
export function isAnswered(event: InboundEvent, providerAnswers: boolean | undefined): boolean {
  const { answered = false, providerIntent, channel, content } = event;
  if (providerAnswers === undefined || answered && providerIntent) return answered;
  return providerAnswers && (answered || channel === undefined && isCarrierKeyword(content));
}
