// When failures point at a sender or a provider, and not at single messages, its lane is held. Once
// the wait is over, one request probes. If it is accepted the hold ends, and otherwise the next wait
// is longer. As with the transitions of a message, nothing here reads a clock or a store.

import { DAY_MS, HOUR_MS, MINUTE_MS } from "../core/timing.ts";

/** The first wait of a hold. */
export const FIRST_WAIT_MS = 1_000;
const MAX_WAIT_MS = 30_000;
/** The wait of a request that has a good chance of going better than those that failed. */
const SHORT_WAIT_MS = 2_000;
/** The wait before a message is risked on a probe, although a fallback could carry it. */
const RARE_WAIT_MS = { first: 5 * MINUTE_MS, max: 30 * MINUTE_MS };
/** Other processes leave a probe this long to end. */
const PROBE_MS = 10_000;
/** A lane's times are noted only this often, so that most commits need not write it. */
const NOTE_EVERY_MS = 10 * MINUTE_MS;

/**
 * For each cause, how many failures in a row make requests go one at a time, and how many begin the
 * waits.
 */
const FAILURES_NEEDED = {
  /** The provider asked for a pause, could not be reached, or refused the whole account. */
  pause: { toProbe: 1, toHold: 1 },
  /** It refused the credentials, which may be wrong in only one of the processes. */
  credentials: { toProbe: 1, toHold: 1 },
  /** It refused the sender, which may be unable to reach only some recipients. */
  sender: { toProbe: 3, toHold: 5 },
  /** A request's outcome is unknown. Each such failure costs its messages. */
  unknown: { toProbe: 1, toHold: 3 },
  /** Outcomes are unknown on several of a provider's lanes. */
  outage: { toProbe: 3, toHold: 3 },
} as const;
/**
 * How many refusals begin the waits for a sender that was accepted within the last hour. It has more
 * likely met a run of bad recipients.
 */
const MAX_REFUSALS = 25;
/** How many failures make a call pass a route over, unless the provider has asked for a wait. */
const REFUSALS_TO_DIVERT = 3;

/** The failures since a lane's last accepted request. It is a hold once it has `until`. */
export interface Trouble {
  readonly cause: keyof typeof FAILURES_NEEDED;
  /** The latest failure, in words. */
  readonly reason: string;
  /** Whether that request got no answer at all. */
  readonly isUnreachable?: boolean;
  /** How many requests have failed. For an outage, on how many lanes. */
  readonly count: number;
  /** The recipients for whom a sender was refused, or the lanes of an outage. */
  readonly marks: readonly string[];
  /**
   * Set while a sender has been refused for too few people to blame it. The hold then spaces out
   * the requests for their messages, and keeps no new message waiting.
   */
  readonly isAboutRecipients?: boolean;
  /** When the latest of those requests was claimed, and when it failed. */
  readonly triedAt: number;
  readonly failedAt: number;
  /** When the hold began. */
  readonly since?: number;
  /** Whether the provider has said how long to wait. */
  readonly isAsked?: boolean;
  /** When the next probe may start. */
  readonly until?: number;
  readonly probingUntil?: number;
}

/** What is known of one sender at one account, or of the whole account. */
export interface Lane {
  /** Roughly when a request was last made. */
  readonly usedAt?: number;
  /** Roughly when one was last accepted. */
  readonly acceptedAt?: number;
  readonly trouble?: Trouble;
}

/** One request's failure. `askedWaitMs` is its `Retry-After`. */
export interface LaneFailure
  extends Pick<Trouble, "cause" | "reason" | "isUnreachable" | "triedAt"> {
  marks?: readonly string[];
  askedWaitMs?: number;
}

/** Adds a failure, and begins or prolongs the hold if there have been enough. */
export function afterFailure(lane: Lane, failure: LaneFailure, now: number): Lane {
  const { trouble: old, acceptedAt = 0 } = lane;
  const { reason, isUnreachable, triedAt, askedWaitMs } = failure;
  const isWaiting = old?.until !== undefined;
  // A refusal does not show that an outage is over, so its probes stay careful.
  const cause = isWaiting && risksMessages(old) ? old.cause : failure.cause;
  const earlier = old?.cause === cause ? old : { count: 0, marks: [] };
  const marks = [...new Set([...earlier.marks, ...failure.marks ?? []])].slice(-MAX_REFUSALS);
  const count = cause === "outage" ? marks.length : earlier.count + 1;
  const wasWorking = cause === "sender" && now - acceptedAt < HOUR_MS;
  const needed = wasWorking ? MAX_REFUSALS : FAILURES_NEEDED[cause].toHold;
  const isAboutRecipients = cause === "sender" && marks.length < needed;
  const trouble = {
    cause,
    reason,
    isUnreachable,
    count,
    marks,
    isAboutRecipients,
    triedAt,
    failedAt: now,
  };
  if (!isWaiting && count < needed && askedWaitMs === undefined) return { ...lane, trouble };

  // Waiting for as long as the hold has lasted doubles the wait with each probe. Requests that were
  // in flight together fail together, and so do not double it several times.
  const since = old?.since ?? now;
  const waitMs = askedWaitMs ?? Math.min(now - since + FIRST_WAIT_MS, MAX_WAIT_MS);
  // A hold outlives every restart, so an absurd `Retry-After` must not stand.
  const until = Math.max(old?.until ?? 0, now + Math.min(Math.round(waitMs), DAY_MS));
  const isAsked = askedWaitMs !== undefined || old?.isAsked && until === old.until;
  return { ...lane, trouble: { ...trouble, since, until, isAsked } };
}

/** Notes an accepted request. `seen` is the lane's trouble when that request was claimed. */
export function afterAcceptance(lane: Lane, seen: Trouble | undefined, now: number): Lane {
  const { trouble, acceptedAt = 0 } = lane;
  if (!trouble) return now - acceptedAt < NOTE_EVERY_MS ? lane : { ...lane, acceptedAt: now };
  // A slow request that was accepted before a hold began says nothing about the present.
  const isOutdated = trouble.until !== undefined && trouble.cause !== "sender" &&
    seen?.since !== trouble.since;
  return isOutdated ? lane : { ...lane, acceptedAt: now, trouble: undefined };
}

/** Notes that a request starts. On a held lane, that is a probe, which keeps others waiting. */
export function afterClaim(lane: Lane, now: number): Lane {
  const { trouble, usedAt = 0 } = lane;
  if (trouble?.until === undefined) {
    return now - usedAt < NOTE_EVERY_MS ? lane : { ...lane, usedAt: now };
  }
  return { ...lane, usedAt: now, trouble: { ...trouble, probingUntil: now + PROBE_MS } };
}

/** Lets the next probe start, after one that said nothing about this lane. */
export function afterProbe(lane: Lane): Lane {
  const { trouble } = lane;
  if (trouble?.probingUntil === undefined) return lane;
  return { ...lane, trouble: { ...trouble, probingUntil: undefined } };
}

/** Whether requests must go one at a time. */
export function needsProbe({ cause, count, until }: Trouble): boolean {
  return until !== undefined || count >= FAILURES_NEEDED[cause].toProbe;
}

/** Whether a probe that fails is likely to leave its message unknown. */
export function risksMessages({ cause }: Trouble): boolean {
  return cause === "unknown" || cause === "outage";
}

/** What is known of the request that would probe a hold. */
export interface ProbeFacts {
  /** Whether an open fallback could carry it instead. */
  hasFallback: boolean;
  /** Whether this process's own credentials were refused. */
  wasRefused: boolean;
  /** When the newest of the waiting messages that have never failed came due. */
  newestAt?: number;
  /** Whether a caller is waiting for it. */
  isCall?: boolean;
  /** Whether it is for a run of a broadcast. That tries each row once, and gives up by itself. */
  isRun?: boolean;
}

/** When a request may start. */
export function opensAt(trouble: Trouble, facts: ProbeFacts): number {
  const { cause, failedAt, since = failedAt, until, probingUntil = 0 } = trouble;
  if (until === undefined) return 0;
  // A refusal costs a call nothing but a moment, so one or two do not send it to a fallback.
  if (facts.isCall && trouble.count < REFUSALS_TO_DIVERT && !trouble.isAsked) return 0;
  if (risksMessages(trouble) && facts.hasFallback) {
    const waitMs = Math.min(failedAt - since + RARE_WAIT_MS.first, RARE_WAIT_MS.max);
    return Math.max(until, failedAt + waitMs, probingUntil);
  }
  const isNew = cause === "sender" && (facts.newestAt ?? 0) > trouble.triedAt;
  if (isNew && trouble.isAboutRecipients || cause === "sender" && facts.isRun) return probingUntil;
  const mayGoBetter = isNew || cause === "credentials" && !facts.wasRefused;
  return Math.max(mayGoBetter ? Math.min(until, failedAt + SHORT_WAIT_MS) : until, probingUntil);
}

/** Whether a lane is held, and not only some of its recipients. */
export function isHeld({ until, isAboutRecipients }: Trouble): boolean {
  return until !== undefined && !isAboutRecipients;
}

/** Whether a hold is still keeping messages back. One that nobody probes has none left. */
export function isCurrent(trouble: Trouble, now: number): boolean {
  const latest = opensAt(trouble, { hasFallback: true, wasRefused: true });
  return isHeld(trouble) && latest > now - MAX_WAIT_MS;
}

/** Tells recipients apart, and shows their country, without keeping their number. */
export function recipientMark(person: string): string {
  return `${person.slice(0, 5)} ${person.slice(-2)}`;
}

/** How many leading characters a recipient has in common with the nearest one that was refused. */
export function likeness(person: string, { marks }: Trouble): number {
  const mark = recipientMark(person);
  let length = 0;
  const startsAlike = (other: string): boolean => other.startsWith(mark.slice(0, length + 1));
  while (length < mark.length && marks.some(startsAlike)) length++;
  return length;
}
