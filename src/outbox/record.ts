// The transaction after every request.

import { MessagingError } from "../core/errors.ts";
import { backoffMs, sleep } from "../core/timing.ts";
import { earlyReports, optOutsIn, recheckReports, withReports } from "../inbox/reports.ts";
import type { SendLimits } from "../model/limits.ts";
import type { MessageRecord, Outcome } from "../model/message.ts";
import { finishAttempt } from "../model/transitions.ts";
import type { Envelope } from "../providers/shared/client.ts";
import type { Database, Query } from "../store/database.ts";
import { changeMessages, type MessageChange } from "../store/messages.ts";
import { recordDecisions } from "../store/opt_outs.ts";
import { describeError, type RequestResult } from "./answers.ts";
import { refund } from "./limits.ts";
import { retryWaitMs } from "./request.ts";

const MAX_RETRY_DELAY_MS = 900_000;
/** How long to keep trying to record a result while the store is locked or down. */
const PATIENCE_MS = 60_000;

/** A request, and how it ended. */
export interface RequestAnswer {
  envelope: Envelope;
  result: RequestResult;
}

/**
 * Records how requests ended, and returns each request's messages as they then are. A provider's
 * reply exists only in memory until this succeeds, so it keeps trying for `patienceMs`.
 */
export async function record(
  { database, limits }: { database: Database; limits: SendLimits },
  takeAnswers: () => readonly RequestAnswer[],
  patienceMs = PATIENCE_MS,
): Promise<MessageRecord[][]> {
  const deadline = Date.now() + patienceMs;
  const outcomes = (): Outcome[] => takeAnswers().flatMap(({ result }) => result.outcomes);
  for (let failures = 1;; failures++) {
    try {
      const changes = await database.transaction((query) =>
        recordWithin(query, limits, takeAnswers())
      );
      await recheckReports(database, () => earlyReports(database.read, outcomes()));
      return takeAnswers().map(({ envelope }) =>
        envelope.messages.map(({ key }) => changes.get(key)!.after)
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
  answers: readonly RequestAnswer[],
): Promise<Map<string, MessageChange>> {
  const entries = answers.flatMap(({ envelope, result }) =>
    envelope.messages.map((message, index) => ({
      message,
      reference: envelope.reference,
      outcome: result.outcomes[index]!,
      setback: result.setback,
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
        const { reference, outcome, setback } = byKey.get(message.key)!;
        const waitMs = setback
          ? retryWaitMs(setback.error, message.attempts.length, MAX_RETRY_DELAY_MS)
          : 0;
        return applyEarlyReports(
          finishAttempt(message, reference, outcome, Date.now() + Math.round(waitMs)),
        );
      });
    },
  );
  await recordDecisions(query, optOutsIn(changes));
  for (const { envelope: { messages, reference } } of limits.total ? answers : []) {
    const unsent = messages.map(({ key }) => changes.get(key)!)
      .filter(({ before, after }) => isUnsent(after, reference) && !isUnsent(before, reference));
    await refund(query, reference, unsent.map(({ after }) => after));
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
  const fate = sent
    ? `The message was sent: the provider accepted it as ${sent.messageId}`
    : `The message ${outcomeUnknown ? "may have gone" : "did not go"} out`;
  return new MessagingError(
    `${fate}. The store could not record that, so it reads as unknown: ${describeError(cause)}`,
    { cause, outcomeUnknown },
  );
}
