// The record of an outgoing message. Only the functions of transitions.ts make or change one.

import { countSegments } from "../sms/segments.ts";
import { impliedChannel, prefixedChannel } from "./address.ts";
import type { DeliveryStatus, Provider } from "./events.ts";
import type { Failure } from "./failure.ts";
import type { LimitName, SendLimits } from "./limits.ts";
import { nextClosing, nextOpening, type SendingHours } from "./hours.ts";

/** A claim that has not been renewed for this long has lapsed, and its message is `unknown`. */
export const LEASE_MS = 5_000;
/** A message that leaves just before its hours close is still given this long to arrive. */
const MIN_VALIDITY_MS = 300_000;

/**
 * What the sender did with a message.
 *
 * - `pending`: not due yet, or it certainly has not gone out and will be tried again.
 * - `sending`: its request is under way.
 * - `sent`: the provider accepted it. `delivery` tells the rest.
 * - `failed`: the provider refused it.
 * - `unknown`: it may have gone out. A report settles that, and only `resend` sends it again.
 * - `skipped`: the recipient had opted out, it expired, or it was over a limit.
 * - `cancelled`: withdrawn, or replaced by a newer message, before it was sent.
 */
export type MessageState =
  | "pending"
  | "sending"
  | "sent"
  | "failed"
  | "unknown"
  | "skipped"
  | "cancelled";

/** Every state. */
export const MESSAGE_STATES: readonly MessageState[] = [
  "pending",
  "sending",
  "sent",
  "failed",
  "unknown",
  "skipped",
  "cancelled",
];

/** A template that WhatsApp has approved. */
export interface MessageTemplate {
  /** Its name at Sinch, or its Content SID at Twilio. */
  name: string;
  /** Its language, such as `"en_US"`. Sinch needs it. */
  language?: string;
  /** Its values, under the provider's keys: `"body[1]text"` at Sinch, `"1"` at Twilio. */
  parameters?: Record<string, string>;
}

/** What a message says. It is grouped, compared and erased as one value. */
export interface MessageBody {
  /** The text, or a template's name and values. It may be empty beside media. */
  readonly content: string;
  readonly template?: MessageTemplate;
  readonly mediaUrls?: readonly string[];
}

/** What became of a message in one request. `pending` means that it certainly did not go out. */
export interface Outcome {
  readonly state: "sent" | "failed" | "unknown" | "pending";
  readonly messageId?: string;
  readonly reason?: string;
  readonly failure?: Failure;
}

/** One request for a message. */
export interface AttemptRecord {
  readonly at: number;
  readonly provider: Provider;
  readonly from: string;
  /** A random name for the request, which the provider echoes in its reports. */
  readonly reference: string;
  /** Whether the request had other recipients too. */
  readonly shared?: boolean;
  readonly state: "sending" | Outcome["state"];
  readonly reason?: string;
  readonly messageId?: string;
}

/** What is to be sent, apart from how far it has got. Times are Unix milliseconds. */
export interface MessageFields {
  readonly key: string;
  readonly to: string;
  /** The recipient in the one spelling under which people are stored. */
  readonly person: string;
  /** The recipient's name, for a provider that keeps contacts. */
  readonly name?: string;
  readonly from: string;
  /** The provider that it is meant for. Only a worker that has this provider takes it. */
  readonly via: Provider;
  /** Only a worker of this queue takes it. */
  readonly queue?: string;
  /** The channel. A message without one goes by its provider's first channel. */
  readonly channel?: string;
  /** The provider's pool that its sender belongs to. */
  readonly service?: string;
  /** `null` once it has been erased. */
  readonly body: MessageBody | null;
  /** Whether its body is shown nowhere, and is erased as soon as no request needs it. */
  readonly sensitive?: boolean;
  /** A newer message to the same person, in the same queue, replaces it if it has this too. */
  readonly collapseKey?: string;
  /** The application's data. It is kept as JSON text, so a search of the row never finds its fields. */
  readonly metadata?: string;
  /** The context of the span that stored it, as a W3C `traceparent`. */
  readonly trace?: string;
  readonly broadcast?: string;
  /** What it answers, if it is a reply. */
  readonly answers?: "message" | "help" | "opt-out";
  readonly sendAt?: number;
  readonly expiresAt?: number;
  readonly hours?: SendingHours;
  /** The limits of the outbox that stored it. They hold whoever sends it. */
  readonly limits?: SendLimits;
  /**
   * The messages of a broadcast that have the same number say the same, and can share a request.
   * Among those that are due at the same time, the lowest number goes first.
   */
  readonly batch?: number;
}

/** A message, with all that has happened to it. */
export interface MessageRecord extends MessageFields {
  /** Absent until it is stored. */
  readonly id?: number;
  /** How many times it has been changed since it was stored. */
  readonly revision?: number;
  readonly state: MessageState;
  readonly reason?: string;
  readonly failure?: Failure;
  /** The limit that stopped it. */
  readonly limit?: LimitName;
  /** When a worker may take it. Only a pending message has this. */
  readonly dueAt?: number;
  /**
   * Whether only a run of its broadcast may send it. A broadcast that has stopped must not be
   * carried on by a worker, unless its owner scheduled it for one.
   */
  readonly keptForRun?: boolean;
  /**
   * The run of its broadcast that means to send it, and from when. A finished message has this if
   * the run is to send it again. It is reopened only by its claim, so a run that stops changes
   * nothing about it.
   */
  readonly run?: { readonly id: string; readonly dueAt: number };
  /** The account through which it last failed to go out. The other routes are tried before that. */
  readonly triedLast?: string;
  /** When the claim of a message that is being sent lapses, by the database's clock. */
  readonly leasedUntil?: number;
  readonly attempts: readonly AttemptRecord[];
  /** How many SMS segments its latest request took. It outlives the text. */
  readonly segments?: number;
  /** The provider that took it, refused it, or may have taken it. */
  readonly provider?: Provider;
  readonly messageId?: string;
  readonly delivery?: DeliveryStatus;
  readonly reportedAt?: number;
  /** Set once a sensitive body with files is erased, since a provider may log MMS apart. */
  readonly hadMedia?: boolean;
  /** Whether its recipient was forgotten. It then only keeps its key from being sent again. */
  readonly forgotten?: boolean;
  /** The store sets these two, by the database's clock. */
  readonly createdAt: number;
  readonly updatedAt: number;
}

/**
 * The time by which a message is sorted in a conversation: that of its latest request or, if it has
 * had none, of its creation.
 */
export function movedAt({ attempts, createdAt }: MessageRecord): number {
  return attempts.at(-1)?.at ?? createdAt;
}

/** The latest request that may have gone out, unless a later one certainly did. */
export function unsettledAttempt({ attempts }: MessageRecord): AttemptRecord | undefined {
  const last = attempts.filter(({ state }) => state !== "pending" && state !== "failed").at(-1);
  return last?.state === "sent" ? undefined : last;
}

/**
 * The request that a message's state rests on: the one that went out or may have, or else the last.
 */
export function decidingAttempt(message: MessageRecord): AttemptRecord | undefined {
  const { attempts, state, messageId } = message;
  const accepted = attempts.filter((each) => each.state === "sent" && each.messageId === messageId);
  return (state === "sent" ? accepted.at(-1) : unsettledAttempt(message)) ?? attempts.at(-1);
}

/** The sender that it went out from, or else the one that it names. */
export function actualSender(message: MessageRecord): string {
  const hasLeft = message.provider || message.state === "sending";
  return hasLeft && decidingAttempt(message)?.from || message.from;
}

/** How many of a message's requests went out after `since`, or may have. */
export function sendsSince({ attempts }: MessageRecord, since: number): number {
  return attempts.filter(({ at, state }) => at > since && state !== "pending" && state !== "failed")
    .length;
}

/** Whether the provider took a message, its delivery failed, and another try could succeed. */
export function isUndelivered({ state, delivery, failure }: MessageRecord): boolean {
  return state === "sent" && delivery === "failed" && failure?.cause !== "invalid-number";
}

/** The first moment, from `now` on, that the message's own time and hours allow. */
export function earliestStart({ sendAt = 0, hours }: MessageFields, now: number): number {
  return nextOpening(Math.max(now, sendAt), hours);
}

/** When a worker should look at a message: to send it or, if that comes first, to let it expire. */
export function earliestDue(message: MessageFields, now: number): number {
  return Math.min(earliestStart(message, now), message.expiresAt ?? Infinity);
}

/** The last moment at which a message that leaves now should arrive, if there is one. */
export function validUntil({ expiresAt, hours }: MessageRecord, now: number): number | undefined {
  const closing = Math.max(nextClosing(now, hours), now + MIN_VALIDITY_MS);
  const end = Math.min(expiresAt ?? Infinity, closing);
  return end === Infinity ? undefined : end;
}

/** The channel that a message names, or that its addresses imply. */
export function channelOf(
  { channel, to, from }: Pick<MessageFields, "channel" | "to" | "from">,
): string | undefined {
  return channel ?? impliedChannel(to) ?? prefixedChannel(from);
}

/** Whether a message has files, or had them before it was erased. */
export function hasMedia({ body, hadMedia = false }: MessageRecord): boolean {
  return body ? body.mediaUrls !== undefined : hadMedia;
}

/** How many segments a message takes, if it is an SMS. `usualChannel` is its provider's first. */
export function segmentsOf(message: MessageFields, usualChannel = "sms"): number | undefined {
  const { body } = message;
  const isSms = (channelOf(message) ?? usualChannel) === "sms";
  if (!isSms || !body || body.template || body.mediaUrls) return undefined;
  return countSegments(body.content).segments;
}

/** Gives the same text for messages that one request can carry together. */
export function batchKey(message: MessageRecord): string {
  const { body, from, via, queue, channel, service, expiresAt, hours, limits } = message;
  return JSON.stringify([body, from, via, queue, channel, service, expiresAt, hours, limits]);
}
