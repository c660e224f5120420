// The transaction after every request.

import { MessagingError } from "../core/errors.ts";
import { backoffMs, sleep } from "../core/timing.ts";
import { earlyReports, optOutsIn, recheckReports, withReports } from "../inbox/reports.ts";
import type { SendLimits } from "../model/limits.ts";
import type { MessageRecord, Outcome } from "../model/message.ts";
import { finishAttempt } from "../model/transitions.ts";
import type { SendRequest } from "../providers/shared/outbox_client.ts";
import type { Database, Query } from "../store/database.ts";
import { changeMessages, type MessageChange } from "../store/messages.ts";
import { recordDecisions } from "../store/opt_outs.ts";
import { describeError, type RequestResult } from "./results.ts";
import { uncountUnsent } from "./limits.ts";
import { retryWaitMs } from "./request.ts";

const MAX_RETRY_DELAY_MS = 900_000;
/** How long to keep trying to record a result while the store is locked or down. */
const RETRY_FOR_MS = 60_000;

/** A request, and how it ended. */
export interface FinishedRequest {
  request: SendRequest;
  result: RequestResult;
}

/**
 * Records how requests ended, and returns each request's messages as they then are. A provider's
 * reply exists only in memory until this succeeds, so it keeps trying for `retryForMs`.
 */
export async function recordResults(
  { database, limits }: { database: Database; limits: SendLimits },
  takeFinished: () => readonly FinishedRequest[],
  retryForMs = RETRY_FOR_MS,
): Promise<MessageRecord[][]> {
  const deadline = Date.now() + retryForMs;
  const outcomes = (): Outcome[] => takeFinished().flatMap(({ result }) => result.outcomes);
  for (let failures = 1;; failures++) {
    try {
      const changes = await database.transaction((query) =>
        recordWithin(query, limits, takeFinished())
      );
      await recheckReports(database, () => earlyReports(database.read, outcomes()));
      return takeFinished().map(({ request }) =>
        request.messages.map(({ key }) => changes.get(key)!.after)
      );
    } catch (error) {
      if (Date.now() > deadline) throw unrecorded(outcomes(), error);
      await sleep(backoffMs(failures, 100, 2_000));
    }
  }
}

async function recordWithin(
  query: Query,
  limits: SendLimits,
  finished: readonly FinishedRequest[],
): Promise<Map<string, MessageChange>> {
  const entries = finished.flatMap(({ request, result }) =>
    request.messages.map((message, index) => ({
      message,
      reference: request.reference,
      outcome: result.outcomes[index]!,
      sharedFailure: result.sharedFailure,
    }))
  );
  const byKey = new Map(entries.map((entry) => [entry.message.key, entry]));

  const changes = await changeMessages(
    query,
    entries.map(({ message }) => message),
    async (current, now) => {
      const applyEarlyReports = withReports(
        await earlyReports(query, entries.map(({ outcome }) => outcome)),
        now,
      );
      return current.map((message) => {
        const { reference, outcome, sharedFailure } = byKey.get(message.key)!;
        const waitMs = sharedFailure
          ? retryWaitMs(sharedFailure.error, message.attempts.length, MAX_RETRY_DELAY_MS)
          : 0;
        return applyEarlyReports(
          finishAttempt(message, reference, outcome, Date.now() + Math.round(waitMs)),
        );
      });
    },
  );
  await recordDecisions(query, optOutsIn(changes));
  for (const { request: { messages, reference } } of limits.total ? finished : []) {
    const unsent = messages.map(({ key }) => changes.get(key)!)
      .filter(({ before, after }) => isUnsent(after, reference) && !isUnsent(before, reference));
    await uncountUnsent(query, reference, unsent.map(({ after }) => after));
  }
  return changes;
}

function isUnsent(message: MessageRecord | undefined, reference: string): boolean {
  const state = message?.attempts.find((attempt) => attempt.reference === reference)?.state;
  return state === "pending" || state === "failed";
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
