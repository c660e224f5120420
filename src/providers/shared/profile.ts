import { textOf } from "../../core/json.ts";
import { check, checkField, requireAtMost, requireText, requireUrl } from "../../core/validate.ts";
import type { FailureFault, StatusEvent } from "../../model/events.ts";
import { toFailure } from "../../model/failure.ts";
import { reasonOf } from "./events.ts";

/** What one of a provider's failure codes means. */
export interface FailureMeaning {
  /** Whose fault it is. */
  fault: FailureFault;
  /** The code in plain words. */
  description?: string;
  /** Set if the recipient told the provider to stop, or if the number is invalid for good. */
  cause?: "opted-out" | "invalid-number";
}

/** The parts of a message that decide whether a provider can send it. */
export interface MessageOutline {
  /** The recipient, where it is known. */
  to?: string;
  /** The channel, if the message names or implies one. */
  channel?: string;
  /** The text. It may be empty beside media. */
  content: string;
  /** The files to attach, if there are any. */
  mediaUrls?: readonly string[];
}

/** What a provider can send, and what its failure codes mean. None of it needs an account. */
export interface SenderProfile {
  /**
   * The channels that it sends on, such as `["sms", "whatsapp"]`. The first is for messages that
   * name none. Without this list it is given any channel, but as a fallback it takes only SMS.
   */
  readonly channels?: readonly string[];
  /**
   * How many files a message can have.
   * @default 0
   */
  readonly maxMedia?: number;
  /** Throws a `ValidationError` if a message is outside its other limits. */
  check?(message: MessageOutline): void;
  /** Throws a `ValidationError` if it cannot send a template with this name and language. */
  checkTemplate?(template: { name: string; language?: string }): void;
  /** Throws a `ValidationError` if it cannot send to this address, whatever the message says. */
  checkRecipient?(to: string, channel?: string): void;
  /** Throws a `ValidationError` if it cannot send from this sender. */
  checkSender?(from: string): void;
  /**
   * What a failure's code means. The code is an error's `body.code`, its status as in `"HTTP 403"`,
   * or what precedes the colon in a refusal's `reason`. `from` is the message's sender.
   */
  readFailure?(code: string, from?: string): FailureMeaning | undefined;
  /**
   * Whether a `from` names a pool of senders. A reply then stays in that pool, as its `service`.
   */
  isService?(from: string): boolean;
}

/** Failure codes in plain words, under whose fault they are, or under the cause that they prove. */
export type FailureCodes = Partial<
  Record<FailureFault | NonNullable<FailureMeaning["cause"]>, Readonly<Record<string, string>>>
>;

/** Makes a profile's `readFailure` from a table. */
export function failureTable(table: FailureCodes): (code: string) => FailureMeaning | undefined {
  const meanings = new Map<string, FailureMeaning>();
  for (const [group, codes] of Object.entries(table)) {
    const meaning: FailureMeaning = group === "opted-out" || group === "invalid-number"
      ? { fault: "recipient", cause: group }
      : { fault: group as FailureFault };
    for (const [code, description] of Object.entries(codes)) {
      meanings.set(code, { ...meaning, description });
    }
  }
  return (code) => meanings.get(code.replace(/^0+/, ""));
}

/** The code at the start of a reason, which is all of it or what precedes a colon. */
export function codeOf(reason: string): string {
  return reason.split(":")[0]!;
}

/** A status event's fields for a failure: its code with the provider's words, or else with ours. */
export function reportedFailure(
  profile: SenderProfile,
  code: string | undefined,
  { words, from }: { words?: unknown; from?: string } = {},
): Pick<StatusEvent, "failureReason" | "failureCause" | "fault"> {
  const meaning = code ? profile.readFailure?.(code, from) : undefined;
  const { cause, fault } = toFailure({ ...meaning }) ?? {};
  return {
    failureReason: reasonOf(code, textOf(words) ?? meaning?.description),
    failureCause: cause,
    fault,
  };
}

/** Checks a text and its media against a provider's limits, and returns them. */
export function checkedContent(
  profile: SenderProfile,
  message: Pick<MessageOutline, "to" | "channel"> & { content?: unknown; mediaUrls?: unknown },
): Pick<MessageOutline, "content" | "mediaUrls"> {
  const { to, channel, content, mediaUrls } = message;
  checkField(
    "mediaUrls",
    mediaUrls === undefined || Array.isArray(mediaUrls),
    "must be a list of URLs",
  );
  const urls: string[] = [...mediaUrls ?? []];
  const { maxMedia = 0 } = profile;
  check(maxMedia || !urls.length, "This client cannot send media");
  checkField(
    "mediaUrls",
    urls.length <= maxMedia,
    `can have at most ${maxMedia} file${maxMedia > 1 ? "s" : ""}`,
  );
  for (const [index, url] of urls.entries()) {
    requireUrl(`mediaUrls[${index}]`, requireText(`mediaUrls[${index}]`, url));
    checkField(
      `mediaUrls[${index}]`,
      !/[\s\p{Cc}]/u.test(url),
      "must not contain spaces or line breaks",
    );
  }
  const checked = urls.length
    ? { content: (content ?? "") === "" ? "" : requireText("content", content), mediaUrls: urls }
    : { content: requireText("content", content) };
  profile.check?.({ to, channel, ...checked });
  return checked;
}

/** Refuses a channel that a provider does not have. */
export function checkChannel({ channels }: SenderProfile, channel: string | undefined): void {
  check(
    channel === undefined || !channels || channels.includes(channel),
    `This client sends only by ${channels?.join(", ")}, and not by ${channel}`,
  );
}

/** Refuses a text of more than `max` characters. */
export function checkLength(content: string, max: number): void {
  if (content.length > max) requireAtMost("content", content, max);
}

/** Stands in for a provider's words about a sensitive message, since they may quote it. */
export const WORDS_NOT_KEPT = "the words are not kept for a sensitive message";

/** A reason with only its code left, if it has one. */
export function withoutWords(reason: string): string {
  return /^[\w-]+(?=:|$)/.exec(reason)?.[0] ?? WORDS_NOT_KEPT;
}
