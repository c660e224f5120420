// Which of a provider's records proves that a message whose outcome is unknown was sent.

import { personOf } from "./address.ts";
import type { AttemptRecord, MessageRecord } from "./message.ts";

/**
 * How far the time of a provider's record may be from the time of our attempt. The two clocks may
 * differ, and the request takes time to arrive.
 */
export const PROOF_WINDOW_MS = { before: 60_000, after: 120_000 };

/** The part of a provider's record that a proof rests on. */
export interface Evidence {
  messageId: string;
  to: string;
  reference?: string;
  content?: string;
  createdAt?: string;
}

/**
 * Returns the id of the record that proves that a message's attempt went out, if there is one. A
 * record proves it by echoing the request's reference or, failing that, by being the only one with
 * that recipient, text and time. `others` are our other messages to that person from about that
 * time. Finding no proof does not show that the message was not sent.
 */
export function findProof(
  message: MessageRecord,
  attempt: AttemptRecord,
  records: readonly Evidence[],
  others: readonly MessageRecord[],
): string | undefined {
  const theirs = records.filter(({ to }) => personOf(to) === personOf(message.to));
  const echoed = theirs.find(({ reference }) => reference === attempt.reference);
  if (echoed) return echoed.messageId;

  const attempts = [message, ...others].flatMap(({ attempts, body }) =>
    attempts.map((each) => ({ each, body }))
  );
  const text = message.body?.content;
  const [candidate, ...rest] = theirs.filter(({ messageId, reference, content, createdAt }) =>
    reference === undefined && text && content === text && isNear(attempt.at, createdAt) &&
    !attempts.some(({ each }) => each.messageId === messageId)
  );
  // A page may repeat a record.
  if (!candidate || rest.some(({ messageId }) => messageId !== candidate.messageId)) {
    return undefined;
  }
  // If another request to this person also has no known outcome, the record could as well be that
  // one's. An erased text is taken to have been the same.
  const hasRival = attempts.some(({ each, body }) =>
    each.reference !== attempt.reference && each.provider === attempt.provider &&
    (each.state === "unknown" || each.state === "sending") && (body?.content ?? text) === text &&
    isNear(each.at, candidate.createdAt)
  );
  return hasRival ? undefined : candidate.messageId;
}

function isNear(markedAt: number, createdAt: string | undefined): boolean {
  const delayMs = Date.parse(createdAt ?? "") - markedAt;
  return delayMs >= -PROOF_WINDOW_MS.before && delayMs <= PROOF_WINDOW_MS.after;
}
