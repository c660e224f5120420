// What is written after every request: its result on its messages, and what that says of its lanes.

import { MessagingError } from "../../core/errors.ts";
import { fieldsOf } from "../../core/json.ts";
import { backoffMs, sleep } from "../../core/timing.ts";
import { earlyReports, optOutsIn, recheckReports, withReports } from "../../inbox/reports.ts";
import {
  afterAcceptance,
  afterFailure,
  afterProbe,
  FIRST_WAIT_MS,
  type LaneFailure,
  recipientMark,
} from "../../model/holds.ts";
import type { MessageRecord, Outcome } from "../../model/message.ts";
import { assignRun, finishAttempt, postpone, supersede } from "../../model/transitions.ts";
import type { Query } from "../../store/database.ts";
import { recordDecisions } from "../../store/opt_outs.ts";
import { changeMessages } from "../../store/outbox/changes.ts";
import { supersededAmong } from "../../store/outbox/collapse.ts";
import { type LaneChange, Lanes } from "../../store/outbox/lanes.ts";
import type { ClaimedRequest } from "./claim.ts";
import { uncountUnsent } from "./limits.ts";
import { firstOpening, lanesOf } from "./openings.ts";
import { askedWaitMs, notSent } from "./request.ts";
import { describeError, type RequestResult } from "./results.ts";
import type { SendPath } from "./routes.ts";

const MAX_RETRY_DELAY_MS = 900_000;
/** How long to keep trying to record a result while the store is locked or down. */
const RETRY_FOR_MS = 60_000;
/** How long to try to take back a claim whose commit may or may not have happened. */
const RELEASE_FOR_MS = 10_000;

/** A request, and how it ended. */
export interface FinishedRequest extends ClaimedRequest, RequestResult {}

/** A finished request, with its messages as they are after its record. */
export interface RecordedRequest extends FinishedRequest {
  /** Whether a later route is open for those that did not go out. */
  readonly hasFallback: boolean;
}

/** Records how requests ended. Call {@link afterRecord} once that has been committed. */
export async function record(
  query: Query,
  path: SendPath,
  lanes: Lanes,
  finished: readonly FinishedRequest[],
): Promise<RecordedRequest[]> {
  if (!finished.length) return [];
  const routes = finished.flatMap(({ route, fallbacks }) => [route, ...fallbacks]);
  await lanes.load(routes.flatMap((route) => lanesOf(path, route)));
  const requests = finished.map((request) => {
    const next = firstOpening(path, lanes, request.fallbacks);
    return { ...request, hasFallback: next !== undefined && next.at <= Date.now() };
  });
  const places = new Map(
    requests.flatMap((request) =>
      request.messages.map(({ key }, index) => [key, { request, index }])
    ),
  );
  const changes = await changeMessages(
    query,
    requests.flatMap(({ messages }) => messages),
    async (current, now) => {
      const reports = await earlyReports(query, requests.flatMap(({ outcomes }) => outcomes));
      const next = current.map((message) => finish(message, places.get(message.key)!))
        .map(withReports(path.profiles, reports, now));
      const unsent = next.filter(({ state }) => state === "pending");
      const superseded = await supersededAmong(query, unsent);
      return next.map((message) => superseded.has(message.key) ? supersede(message) : message);
    },
  );
  await recordDecisions(query, optOutsIn(changes));
  await lanes.change(requests.flatMap((request) => laneChanges(path, request)));
  for (const request of requests) await uncountUnsent(query, path, request, changes);
  return requests.map((request) => ({
    ...request,
    messages: request.messages.map(({ key }) => changes.get(key)!.after),
  }));
}

/** Applies the reports that were committed at the same moment as these requests' ids. */
export function afterRecord(
  { database, profiles }: SendPath,
  finished: readonly FinishedRequest[],
): Promise<void> {
  const outcomes = finished.flatMap(({ outcomes }) => outcomes);
  return recheckReports(database, profiles, () => earlyReports(database.read, outcomes));
}

/**
 * Records requests in a transaction of their own. A provider's reply exists only in memory until
 * this succeeds, so it keeps trying for `retryForMs`.
 */
export async function recordAlone(
  path: SendPath,
  finished: readonly FinishedRequest[],
  retryForMs = RETRY_FOR_MS,
): Promise<RecordedRequest[]> {
  const deadline = Date.now() + retryForMs;
  for (let failures = 1; finished.length; failures++) {
    try {
      const recorded = await path.database.transaction((query) =>
        record(query, path, new Lanes(query, path.queue), finished)
      );
      await afterRecord(path, finished);
      return recorded;
    } catch (error) {
      if (Date.now() > deadline) throw unrecorded(finished.flatMap((each) => each.outcomes), error);
      await sleep(backoffMs(failures, 100, 2_000));
    }
  }
  return [];
}

/**
 * Takes back claims whose transaction reported an error. It may have committed all the same, and
 * the messages would then become `unknown` although no request was made.
 */
export async function release(
  path: SendPath,
  requests: readonly ClaimedRequest[],
  error: unknown,
): Promise<void> {
  const finished = requests.map((request) => ({
    ...request,
    // With no revision, a copy is never taken for the stored message, which may differ.
    messages: request.messages.map((message) => ({ ...message, revision: -1 })),
    outcomes: notSent(request, error),
  }));
  await recordAlone(path, finished, RELEASE_FOR_MS).catch(() => {});
}

/** Ends a message's attempt. If it certainly did not go out, this also plans its next try. */
function finish(
  current: MessageRecord,
  { request, index }: { request: RecordedRequest; index: number },
): MessageRecord {
  const { messages, reference, route, outcomes, sharedFailure, inHalves, hasFallback } = request;
  const now = Date.now();
  const message = finishAttempt(current, reference, outcomes[index]!, now);
  if (message === current || outcomes[index]!.state !== "pending") return message;
  if (inHalves) {
    const half = Math.floor(messages.length / 2);
    return postpone(message, now, { batch: messages[index < half ? 0 : half]!.id });
  }
  if (!sharedFailure) return message;
  if (hasFallback) return postpone(message, now, { triedLast: route.account });

  // The next round begins with the first route again.
  const how = { triedLast: request.fallbacks.at(-1)?.account ?? route.account };
  const askedMs = askedWaitMs(sharedFailure.error);
  // The hold keeps it back for as long as is needed, so a broadcast's row can keep its place.
  if (askedMs || sharedFailure.scope === "provider") {
    const waitMs = Math.min(askedMs ?? FIRST_WAIT_MS, MAX_RETRY_DELAY_MS);
    return postpone(message, message.run?.dueAt ?? now + Math.round(waitMs), how);
  }
  // The failure is its own. A message that expires waits for at most half of the time that it has
  // left, so that it gets a last try.
  const leftMs = (message.expiresAt ?? Infinity) - now;
  const backoff = backoffMs(message.attempts.length, FIRST_WAIT_MS, MAX_RETRY_DELAY_MS);
  const waitMs = Math.min(backoff, Math.max(leftMs / 2, FIRST_WAIT_MS));
  // A run of a broadcast does not wait for one recipient.
  return assignRun(postpone(message, now + Math.round(waitMs), how), undefined);
}

/** What a request's result says about its lanes. It also notes what it says about the credentials. */
function laneChanges(path: SendPath, request: FinishedRequest): LaneChange[] {
  const { route, probes, outcomes } = request;
  const now = Date.now();
  const isAccepted = outcomes.some(({ state }) => state === "sent");
  const failures = laneFailures(request)
    .filter(([, { cause }]) => !isAccepted || cause !== "sender");
  const accepted = isAccepted ? lanesOf(path, route) : [];
  if (isAccepted) path.credentials.set(route.account, "accepted");
  if (failures.some(([, { cause }]) => cause === "credentials")) {
    path.credentials.set(route.account, "refused");
  }
  return [
    ...[...probes.keys()].map((name): LaneChange => [name, afterProbe]),
    ...accepted.map((name): LaneChange => [
      name,
      (lane) => afterAcceptance(lane, probes.get(name), now),
    ]),
    ...failures.map(([name, failure]): LaneChange => [
      name,
      (lane) => afterFailure(lane, failure, now),
    ]),
  ];
}

/** The lanes that a request's failure points at. */
function laneFailures(request: FinishedRequest): Array<[lane: string, failure: LaneFailure]> {
  const { route: { lanes }, messages, sharedFailure, inHalves } = request;
  if (!sharedFailure) return [];
  const { error, scope, outcomeUnknown } = sharedFailure;
  const failure = {
    reason: describeError(error),
    isUnreachable: ["connection", "timeout"].includes(`${fieldsOf(error).code}`),
    triedAt: request.claimedAt,
    askedWaitMs: askedWaitMs(error),
  };
  if (outcomeUnknown) {
    return [
      [lanes.sender, { ...failure, cause: "unknown" }],
      [lanes.account, { ...failure, cause: "outage", marks: [lanes.sender] }],
    ];
  }
  if (scope === "provider") {
    const isRefusal = /^4(?!29)/.test(`${fieldsOf(error).status}`) && !failure.askedWaitMs;
    return isRefusal
      ? [[lanes.credentials, { ...failure, cause: "credentials" }]]
      : [[lanes.account, { ...failure, cause: "pause" }]];
  }
  if (failure.askedWaitMs) return [[lanes.sender, { ...failure, cause: "pause" }]];
  // One recipient may have got a whole batch refused, so that counts once.
  const marks = (inHalves ? messages.slice(0, 1) : messages).map(({ person }) =>
    recipientMark(person)
  );
  return [[lanes.sender, { ...failure, cause: "sender", marks }]];
}

/** A caller takes a plain error to mean that nothing went out, so this one says what happened. */
function unrecorded(outcomes: readonly Outcome[], cause: unknown): MessagingError {
  const sent = outcomes.find(({ state }) => state === "sent");
  const outcomeUnknown = Boolean(sent) || outcomes.some(({ state }) => state === "unknown");
  const summary = sent
    ? `The message was sent: the provider accepted it as ${sent.messageId}`
    : `The message ${outcomeUnknown ? "may have gone" : "did not go"} out`;
  return new MessagingError(
    `${summary}. The store could not record that, so it reads as unknown: ${describeError(cause)}`,
    { cause, outcomeUnknown },
  );
}
