// The state machine of a message. Each function takes a record and returns the next one, or the
// same one if the change does not apply. None reads a clock or a store. docs/architecture.md has a
// table of the states.

import { DELIVERY_STATUSES, type DeliveryStatus, type Provider } from "./events.ts";
import type { Failure } from "./failure.ts";
import { type LimitName, OVER_LIMIT } from "./limits.ts";
import {
  type AttemptRecord,
  earliestStart,
  hasMedia,
  LEASE_MS,
  type MessageFields,
  type MessageRecord,
  type Outcome,
  unsettledAttempt,
} from "./message.ts";

/** The reason of a message that was skipped because its recipient had opted out. */
export const OPTED_OUT = "opted out";
const SUPERSEDED = "a newer message has replaced it";
const INTERRUPTED = "No reply to its request was recorded, so the message may have gone out";
/** A caller that retries in a tight loop must not make a record grow without end. */
const MAX_UNSENT_ATTEMPTS = 100;

/** The fields that may be changed while a message is pending. */
export type MessageEdit = Partial<
  Omit<MessageFields, "key" | "person" | "broadcast" | "answers" | "collapseKey">
>;

/** What a provider's report says about one message. */
export interface DeliveryUpdate {
  status: DeliveryStatus;
  reason?: string;
  failure?: Failure;
}

/**
 * Makes a new, pending message, which a worker may take from `dueAt` on. With no `dueAt`, only a
 * run of its broadcast may send it.
 */
export function create(fields: MessageFields, dueAt: number | undefined): MessageRecord {
  return {
    ...fields,
    ...dueFields(dueAt),
    state: "pending",
    attempts: [],
    createdAt: 0,
    updatedAt: 0,
  };
}

/**
 * Applies the rules for sending to a pending message. It comes back skipped if it must not go, with
 * a `dueAt` if it must wait, and unchanged if it may go now, which {@link isReady} then confirms.
 */
export function admit(message: MessageRecord, optedOut: boolean, now: number): MessageRecord {
  if (message.state !== "pending") return message;
  const { expiresAt = Infinity, answers, broadcast } = message;
  const start = earliestStart(message, now);
  const barred = optedOut && answers !== "help" && answers !== "opt-out";
  // A person may opt in again before a message is due, so a single message is judged only then. A
  // broadcast is judged at once, because its report has to say who is left out.
  if (barred && (start <= now || broadcast)) return skip(message, OPTED_OUT);
  if (!message.body) return skip(message, "its text was erased");
  if (expiresAt <= now) return skip(message, "expired");
  return start > now ? { ...message, ...dueFields(Math.min(start, expiresAt)) } : message;
}

/** Whether a message that {@link admit} has returned may be sent now. */
export function isReady(message: MessageRecord, now: number): boolean {
  return message.state === "pending" && earliestStart(message, now) <= now;
}

/** Ends a pending message that must not be sent. */
export function skip(message: MessageRecord, reason: string): MessageRecord {
  return message.state === "pending" ? endUnsent(message, "skipped", reason) : message;
}

/** Keeps a pending message of a broadcast from being sent, until that broadcast is run again. */
export function withhold(message: MessageRecord, reason: string | undefined): MessageRecord {
  if (message.state !== "pending") return message;
  // Every run of a broadcast sends its pending rows. A row that may have gone out before must not
  // be among them, since only `resendUnknown` may send that one.
  if (unsettledAttempt(message)) return endUnsent(message, "unknown", reason);
  return { ...message, ...dueFields(undefined), reason };
}

/**
 * Skips a pending message that is over a limit. A broadcast's message that is over the total stays
 * pending instead, so that a later run can send it.
 */
export function stopAtLimit(message: MessageRecord, limit: LimitName): MessageRecord {
  if (message.state !== "pending") return message;
  const stop = limit === "total" && message.broadcast ? withhold : skip;
  return { ...stop(message, OVER_LIMIT[limit]), limit };
}

/** Gives a message to a run of its broadcast or, with `undefined`, takes it away. */
export function assignRun(message: MessageRecord, run: MessageRecord["run"]): MessageRecord {
  return message.run === run ? message : { ...message, run };
}

/** Sets when and how a message that is waiting is next tried. */
export function postpone(
  message: MessageRecord,
  dueAt: number,
  how: Pick<MessageRecord, "triedLast" | "batch">,
): MessageRecord {
  if (message.state === "sending") return message;
  if (message.run) return { ...message, ...how, run: { ...message.run, dueAt } };
  return message.dueAt === undefined ? message : { ...message, ...how, dueAt };
}

/** Withdraws a pending message. */
export function cancel(message: MessageRecord): MessageRecord {
  return message.state === "pending" ? endUnsent(message, "cancelled", undefined) : message;
}

/** Withdraws a pending message because a newer one has its `collapseKey`. */
export function supersede(message: MessageRecord): MessageRecord {
  return message.state === "pending" ? endUnsent(message, "cancelled", SUPERSEDED) : message;
}

/** Changes what a pending message says, or how and when it goes. */
export function edit(message: MessageRecord, changes: MessageEdit): MessageRecord {
  return message.state === "pending" ? { ...message, ...changes } : message;
}

/** Lets a worker take a pending message from `dueAt` on, unless it is kept for its broadcast. */
export function reschedule(message: MessageRecord, dueAt: number): MessageRecord {
  if (message.state !== "pending" || message.keptForRun) return message;
  return { ...message, dueAt, triedLast: undefined };
}

/** Claims a pending message for one request. `request.at` is by the database's clock. */
export function startAttempt(
  message: MessageRecord,
  request: Pick<AttemptRecord, "at" | "provider" | "from" | "reference" | "shared">,
  segments?: number,
): MessageRecord {
  if (message.state !== "pending") return message;
  const unsent = message.attempts.filter(({ state }) => state === "pending");
  const dropped = unsent.length > MAX_UNSENT_ATTEMPTS - 1 ? unsent[0] : undefined;
  const earlier = message.attempts.filter((attempt) => attempt !== dropped);
  return {
    ...message,
    state: "sending",
    attempts: [...earlier, { ...request, state: "sending" }],
    segments,
    leasedUntil: request.at + LEASE_MS,
    dueAt: undefined,
    reason: undefined,
    failure: undefined,
    limit: undefined,
  };
}

/** Whether the request with this reference still holds the message, and may still send it. */
export function mayProceed(
  message: MessageRecord,
  reference: string,
  optedOut: boolean,
  now: number,
): boolean {
  return message.state === "sending" && message.attempts.at(-1)?.reference === reference &&
    isReady(admit({ ...message, state: "pending" }, optedOut, now), now);
}

/**
 * Makes a message `unknown` if the process that was sending it has stopped renewing its lease.
 * `now` is by the database's clock.
 */
export function lapse(message: MessageRecord, now: number): MessageRecord {
  if (message.state !== "sending" || message.leasedUntil! > now) return message;
  const outcome = { state: "unknown", reason: INTERRUPTED } as const;
  return finishAttempt(message, message.attempts.at(-1)!.reference, outcome, now);
}

/**
 * Records how the request with this reference ended. If the message certainly did not go out, a
 * worker may try it again at `retryAt`.
 */
export function finishAttempt(
  message: MessageRecord,
  reference: string,
  outcome: Outcome,
  retryAt: number,
): MessageRecord {
  const attempt = message.attempts.find((each) => each.reference === reference);
  // If a report has settled this attempt already, the end of the request tells nothing new.
  if (attempt?.state !== "sending" && attempt?.state !== "unknown") return message;
  const { state, messageId, failure } = outcome;
  const reason = keptReason(message, outcome.reason);
  const next = replaceAttempt(message, attempt, { state, messageId, reason });

  // This request outlived its lease, and the message was sent again. The newer request decides its
  // state, unless the message is unknown only on account of this one.
  const isLatest = attempt === message.attempts.at(-1);
  if (!isLatest && (message.state !== "unknown" || unsettledAttempt(next))) return next;

  // An earlier request has been shown to have arrived, so the end of this one changes nothing.
  if (message.state === "sent") return next;

  const answered = { ...next, provider: attempt.provider, failure };
  if (state === "sent") return markSent(answered, attempt.provider, messageId);
  if (state !== "pending") return endUnsent(answered, state, reason);
  if (!isLatest) return endUnsent(answered, "failed", reason);
  return returnToPending({ ...answered, provider: undefined }, reason, retryAt);
}

/**
 * Makes a message `sent`, because the provider has shown that it took the request with this
 * reference. The message may be `unknown`, still `sending`, or `pending` again after a resend.
 * While a request is in flight, only that one can be confirmed.
 */
export function confirm(
  message: MessageRecord,
  reference: string,
  messageId: string,
): MessageRecord {
  const latest = unsettledAttempt(message);
  const attempt = message.attempts.find((each) => each.reference === reference);
  const isEarlierOne = attempt?.state === "unknown" &&
    (message.state === "unknown" || message.state === "pending");
  if (!latest || !attempt || attempt !== latest && !isEarlierOne) return message;
  const next = replaceAttempt(message, attempt, { state: "sent", messageId, reason: undefined });
  return markSent(next, attempt.provider, messageId);
}

/** Notes a report on a sent message. The highest status stands, whatever the order of arrival. */
export function applyDelivery(
  message: MessageRecord,
  report: DeliveryUpdate,
  now: number,
): MessageRecord {
  if (message.state !== "sent") return message;
  const { status } = report;
  const { reason, failure }: Partial<DeliveryUpdate> = status === "failed" ? report : {};
  const rise = DELIVERY_STATUSES.indexOf(status) - DELIVERY_STATUSES.indexOf(message.delivery!);
  const explainsMore = failure?.cause !== undefined && message.failure?.cause === undefined;
  if (rise < 0 || rise === 0 && !explainsMore) return message;
  // The time to deliver is read from `reportedAt`, so a later "read" does not move it.
  const wasDelivered = status === "read" && message.delivery === "delivered";
  return {
    ...message,
    delivery: status,
    reason: keptReason(message, reason),
    failure,
    reportedAt: wasDelivered ? message.reportedAt : now,
  };
}

/** Makes a finished message pending again, with `dueAt` as in {@link create}. Its attempts stay. */
export function reopen(message: MessageRecord, dueAt: number | undefined): MessageRecord {
  if (message.state === "pending" || message.state === "sending" || message.forgotten) {
    return message;
  }
  return {
    ...message,
    ...dueFields(dueAt),
    state: "pending",
    // A STOP is confirmed once. A second try is an ordinary reply, which the opt-out then bars.
    answers: message.answers === "opt-out" ? "message" : message.answers,
    reason: undefined,
    failure: undefined,
    limit: undefined,
    provider: undefined,
    messageId: undefined,
    delivery: undefined,
    reportedAt: undefined,
  };
}

/** Erases what a message said, and its metadata, unless a request or a worker still needs it. */
export function erase(message: MessageRecord): MessageRecord {
  const needed = message.state === "sending" || message.dueAt !== undefined;
  return needed ? message : { ...message, body: null, name: undefined, metadata: undefined };
}

/** Erases a message for good, and withdraws it if it is pending. */
export function forget(message: MessageRecord): MessageRecord {
  return {
    ...cancel(message),
    body: null,
    name: undefined,
    metadata: undefined,
    trace: undefined,
    forgotten: true,
    reason: undefined,
    attempts: message.attempts.map((attempt) => ({ ...attempt, reason: undefined })),
  };
}

function dueFields(dueAt: number | undefined): Pick<MessageRecord, "dueAt" | "keptForRun" | "run"> {
  return { dueAt, keptForRun: dueAt === undefined || undefined, run: undefined };
}

/** A provider's reason may quote the text, so a forgotten message keeps none. */
function keptReason(message: MessageRecord, reason: string | undefined): string | undefined {
  return message.forgotten ? undefined : reason;
}

function replaceAttempt(
  message: MessageRecord,
  attempt: AttemptRecord,
  changes: Partial<AttemptRecord>,
): MessageRecord {
  const attempts = message.attempts.map((each) =>
    each === attempt ? { ...each, ...changes } : each
  );
  return { ...message, attempts };
}

function markSent(
  message: MessageRecord,
  provider: Provider,
  messageId: string | undefined,
): MessageRecord {
  return {
    ...clearWaitingFields(message),
    state: "sent",
    provider,
    messageId,
    reason: undefined,
    failure: undefined,
  };
}

/**
 * Ends a message that was not sent this time. If an earlier request may have gone out, the message
 * becomes `unknown` whatever `state` says.
 */
function endUnsent(
  message: MessageRecord,
  state: "failed" | "skipped" | "cancelled" | "unknown",
  reason: string | undefined,
): MessageRecord {
  const unsettled = unsettledAttempt(message);
  return unsettled
    ? {
      ...clearWaitingFields(message),
      state: "unknown",
      reason: unsettled.reason,
      provider: unsettled.provider,
    }
    : { ...clearWaitingFields(message), state, reason };
}

/** Clears what only a waiting message needs. That includes the text, if it is sensitive. */
function clearWaitingFields(message: MessageRecord): MessageRecord {
  return {
    ...message,
    ...message.sensitive && { body: null, hadMedia: hasMedia(message) || undefined },
    dueAt: undefined,
    leasedUntil: undefined,
    keptForRun: undefined,
    run: undefined,
    triedLast: undefined,
    limit: undefined,
  };
}

/** Makes a message pending again after a request that certainly did not go out. */
function returnToPending(
  message: MessageRecord,
  reason: string | undefined,
  retryAt: number,
): MessageRecord {
  if (message.forgotten) return endUnsent(message, "cancelled", undefined);
  const pending = { ...message, state: "pending", reason, leasedUntil: undefined } as const;
  if (message.keptForRun) return assignRun(withhold(pending, reason), message.run);
  return { ...pending, dueAt: Math.min(retryAt, message.expiresAt ?? Infinity) };
}
