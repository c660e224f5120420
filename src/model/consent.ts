// What events mean for a person's consent, and which of two decisions stands.

import { compact } from "../core/json.ts";
import { isCarrierStop, type KeywordReader, keywordReader } from "../sms/keywords.ts";
import { WORDS } from "../sms/wording.ts";
import type { InboundEvent, WebhookEvent } from "./events.ts";
import { findKeyword, intentOf } from "./intent.ts";
import type { MessageRecord } from "./message.ts";

/** The source of a decision that an operator recorded. */
export const MANUAL = "manual";
/** How far our clock may be ahead of a provider's. */
const CLOCK_ALLOWANCE_MS = 900_000;
const ORDINARY_WORDS = WORDS.alsoOrdinary.split(", ");

let cautiousReader: KeywordReader | undefined;

/** A request to stop or to start again. */
export interface Decision {
  address: string;
  optedOut: boolean;
  source: string;
  words?: string;
  /** The operator who recorded it. */
  by?: string;
  /** The address of ours that it is about, and the provider's pool that this belongs to. */
  sender?: string;
  service?: string;
  /** Set if they wrote it to `sender` themselves. */
  isWritten?: boolean;
  /** The provider's time. */
  at?: number;
  /**
   * If the provider refused a message because of an opt-out: when we sent that message, by the
   * database's clock.
   */
  sentAt?: number;
  /**
   * Whether the provider's own opt-out list has this decision too. An opt-in that only the provider
   * knows of lifts only an opt-out that came from the same provider's list.
   */
  byProvider?: boolean;
}

/** A reply that may be an opt-out, for a person to judge. */
export interface DoubtfulReply {
  /** Who wrote. */
  address: string;
  /** When it was stored. */
  at: string;
  /** The provider that it came through. */
  source: string;
  /** What they wrote. */
  words?: string;
  /**
   * `"wording"` if the rules cannot tell what it asks. `"no country code"` if it is a STOP, but
   * from an address that may match none of your recipients.
   */
  why: "wording" | "no country code";
  /** `true` if its webhook never came, and the provider cannot tell what it said. */
  missed?: boolean;
}

/** A doubtful reply that has not been stored yet. */
export type NewDoubtfulReply = Omit<DoubtfulReply, "at"> & Pick<Decision, "sender" | "service">;

/** An event with the `intent` that the inbox's keywords give it, and what it means for consent. */
export interface ConsentReading<E extends WebhookEvent = WebhookEvent> {
  event: E;
  decision?: Decision;
  doubt?: NewDoubtfulReply;
}

/** Whether a person has opted out, and what that rests on. */
export interface ConsentState {
  optedOut: boolean;
  /** The time of the decision that stands. */
  decidedAt: number;
  /** When the opt-out began, or when the latest opt-in was stored, by the database's clock. */
  changedAt: number;
  source: string;
  /** Whether the opt-out rests on more than the list of the provider in `source`. */
  hasOtherGrounds: boolean;
}

/** Works out what an event of any kind means for consent. */
export function readConsent(event: WebhookEvent, read: KeywordReader): ConsentReading {
  if (event.kind === "inbound") return readInboundConsent(event, read);
  if (event.kind === "status") {
    const { failureCause, to, failureReason } = event;
    if (failureCause !== "opted-out" || !to) return { event };
    const decision = toDecision(event, to, true, failureReason);
    return { event, decision: { ...decision, sender: event.from, byProvider: true } };
  }
  if (!event.consent) return { event };
  const { address, intent } = event.consent;
  const decision = toDecision(event, address, intent === "opt-out", event.type);
  return { event, decision: { ...decision, byProvider: true } };
}

/** Works out what a message that someone wrote means for their consent. */
export function readInboundConsent(
  event: InboundEvent,
  read: KeywordReader,
): ConsentReading<InboundEvent> {
  const reading = findKeyword(event, read);
  // A user's own source may set `intent` without `providerIntent`. Our sources set `intent` from
  // the standard keywords, so an `intent` that differs from those must be the provider's.
  const providerIntent = event.providerIntent ??
    (event.intent === findKeyword(event, keywordReader()) ? undefined : event.intent);
  const intent = intentOf(reading, providerIntent);
  const words = event.content ?? event.subject ?? event.button?.payload;
  const decision = toDecision(event, event.from, intent === "opt-out", words);
  const byProvider = intent === "opt-in"
    ? reading !== "opt-in"
    : providerIntent === "opt-out" || isCarrierStop(event.content);
  const saidTo = { sender: event.to, service: event.service, isWritten: true };
  const lacksCountryCode = intent === "opt-out" && event.noCountryCode;
  return {
    event: intent === event.intent ? event : compact({ ...event, intent }),
    decision: intent === "opt-out" || intent === "opt-in"
      ? { ...decision, ...saidTo, byProvider }
      : undefined,
    doubt: lacksCountryCode || !intent && reading === "doubtful"
      ? { ...decision, ...saidTo, why: lacksCountryCode ? "no country code" : "wording" }
      : undefined,
  };
}

/**
 * The opt-out that a change to a message reveals: the provider has just said that it failed because
 * the recipient had opted out.
 */
export function optOutRevealed(
  before: MessageRecord | undefined,
  after: MessageRecord,
): Decision | undefined {
  if (after.failure?.cause !== "opted-out" || before?.failure?.cause === "opted-out") {
    return undefined;
  }
  return {
    address: after.to,
    optedOut: true,
    source: after.provider!,
    words: after.reason,
    ...lastRequestOf(after),
    byProvider: true,
  };
}

/** When a message's last request was made, and from which sender. */
export function lastRequestOf(
  { attempts, from, service }: MessageRecord,
): Pick<Decision, "sentAt" | "sender" | "service"> {
  const { at, from: sender } = attempts.at(-1) ?? {};
  // A fallback's sender is not in the message's pool.
  return compact({ sentAt: at, sender, service: sender === from ? service : undefined });
}

/**
 * Applies a decision to a person's consent, or returns `undefined` if it has no effect. The newest
 * decision wins. If it is not certain which is newer, the opt-out wins.
 */
export function decide(
  before: ConsentState,
  decision: Decision,
  now: number,
): ConsentState | undefined {
  const { optedOut, source, sentAt, byProvider } = decision;
  // With no time, or one in the future, only the order of arrival is known.
  const at = decision.at !== undefined && decision.at <= now ? decision.at : undefined;
  // An operator's opt-in is dated by our clock and a STOP by the provider's, so a STOP that seems
  // slightly older may in fact be the newer one.
  const allowance = optedOut && !before.optedOut && before.source === MANUAL
    ? CLOCK_ALLOWANCE_MS
    : 0;
  if (at !== undefined) {
    const isNewest = optedOut ? at + allowance >= before.decidedAt : at > before.decidedAt;
    if (!isNewest) return undefined;
  }
  // A refused message shows only that they had opted out when it was sent. They may have written
  // START since.
  if (sentAt !== undefined && !before.optedOut && before.changedAt > sentAt) return undefined;
  // One provider's list cannot lift an opt-out that we also know of from somewhere else.
  const hadOtherGrounds = before.optedOut && (before.hasOtherGrounds || before.source !== source);
  if (!optedOut && byProvider && hadOtherGrounds) return undefined;

  // An opt-in of unknown age must not outrank a STOP that arrives after it.
  const fallback = optedOut || source === MANUAL ? now : before.decidedAt;
  return {
    optedOut,
    decidedAt: Math.max(before.decidedAt, sentAt ?? at ?? fallback),
    changedAt: optedOut && before.optedOut ? before.changedAt : now,
    source,
    hasOtherGrounds: optedOut && (hadOtherGrounds || !byProvider),
  };
}

function toDecision(
  { provider: source, occurredAt = "" }: WebhookEvent,
  address: string,
  optedOut: boolean,
  words: string | undefined,
): Decision {
  return { address, optedOut, source, words, at: Date.parse(occurredAt) || undefined };
}

/**
 * Reads again a message that an earlier release stored with no `intent`. If that release had a
 * `keywords` option (`hadOwnKeywords`), its user may have turned off an ordinary word such as
 * CANCEL. Such a message therefore becomes a doubtful reply, and not an opt-out.
 */
export function rereadInboundConsent(
  event: InboundEvent,
  hadOwnKeywords: boolean,
): ConsentReading<InboundEvent> {
  const reading = readInboundConsent(event, keywordReader());
  if (!hadOwnKeywords) return reading;
  if (!reading.decision?.optedOut) return { event };
  cautiousReader ??= keywordReader({ ignore: ORDINARY_WORDS });
  const cautious = readInboundConsent(event, cautiousReader);
  return cautious.decision ? cautious : { event, doubt: { ...reading.decision, why: "wording" } };
}
