// What a provider's reply, or a client's error, means for each message of the request.

import { MessagingError } from "../../core/errors.ts";
import { fieldsOf, textOf } from "../../core/json.ts";
import { personOf } from "../../model/address.ts";
import { type Failure, toFailure } from "../../model/failure.ts";
import type { MessageRecord, Outcome } from "../../model/message.ts";
import { reasonOf } from "../../providers/shared/events.ts";
import type { OutboxClient, SendRequest } from "../../providers/shared/outbox_client.ts";
import {
  codeOf,
  type FailureMeaning,
  type SenderProfile,
  withoutWords,
  WORDS_NOT_KEPT,
} from "../../providers/shared/profile.ts";
import type { SendResult } from "../../providers/shared/sender.ts";

/** Statuses that blame the message or its recipients, and not the account or the service. */
const REFUSALS: readonly unknown[] = [400, 409, 413, 422];
/** Errors that every sender of the provider would meet. */
const PROVIDER_ERRORS: readonly unknown[] = ["connection", "timeout", "rate_limit", "server"];

/** A failure that the next messages may meet too. */
export interface SharedFailure {
  error: unknown;
  /** Whether it points at the request's sender, or at the whole account. */
  scope: "sender" | "provider";
  /** Whether the messages may have gone out. */
  outcomeUnknown: boolean;
}

/** What became of a request. */
export interface RequestResult {
  /** In the order of the messages. */
  outcomes: Outcome[];
  sharedFailure?: SharedFailure;
  /**
   * Set when a request with several recipients was refused as a whole. Trying its halves finds the
   * one recipient whom the provider objects to.
   */
  inHalves?: boolean;
}

/** The message of whatever was thrown. */
export function describeError(error: unknown): string {
  const { message = error } = fieldsOf(error);
  return typeof message === "string" ? message : "The client threw something with no message";
}

/** Reads a successful reply, which may still turn some recipients down. */
export function readSendResult(
  { profile }: OutboxClient,
  { messages, from }: SendRequest,
  { provider, accepted, refused }: SendResult,
): RequestResult {
  const byPerson = new Map<string, Outcome>();
  for (const { to, reason } of refused) {
    const kept = messages[0]!.sensitive ? withoutWords(reason) : reason;
    byPerson.set(personOf(to), readRefusal(profile, kept, from));
  }
  for (const { to, messageId } of accepted) {
    byPerson.set(personOf(to), { state: "sent", messageId: String(messageId) });
  }
  const missing = {
    state: "unknown",
    reason: "The provider's reply left this recipient out",
  } as const;
  const outcomes = messages.map(({ to }): Outcome => byPerson.get(personOf(to)) ?? missing);

  if (outcomes.every((outcome) => outcome === missing)) {
    const error = new MessagingError(missing.reason, { outcomeUnknown: true });
    return { outcomes, sharedFailure: { error, scope: "sender", outcomeUnknown: true } };
  }
  const unsent = outcomes.find(({ state }) => state === "pending");
  if (!unsent) return { outcomes };
  const error = new MessagingError(`${provider} refused to send: ${unsent.reason}`);
  const scope = unsent.failure?.fault === "account" ? "provider" : "sender";
  return { outcomes, sharedFailure: { error, scope, outcomeUnknown: false } };
}

/** Reads the reason for which a successful reply turned one recipient down. */
function readRefusal(profile: SenderProfile, given: string, from: string): Outcome {
  const code = codeOf(given);
  const meaning = profile.readFailure?.(code, from);
  const reason = given === code ? reasonOf(code, meaning?.description) : given;
  const failure = toFailure({
    fault: "recipient",
    ...meaning,
    code: meaning || given !== code ? code : undefined,
  });
  return { state: isCorrectable(failure) ? "pending" : "failed", reason, failure };
}

/** Reads what a client threw. */
export function readSendError(
  { profile }: OutboxClient,
  { messages, from }: SendRequest,
  error: unknown,
): RequestResult {
  // A program may hold the SDK twice, by `import` and by `require`, so this reads fields, not
  // classes.
  const { outcomeUnknown, code: kind, status } = fieldsOf(error);
  const { reason, code, meaning } = wordError(profile, error, from, messages[0]!);
  const all = (outcome: Outcome): Outcome[] => messages.map(() => outcome);
  // Only `outcomeUnknown: false` proves that nothing went out. An error that is not the SDK's lacks
  // that field.
  if (outcomeUnknown !== false) {
    const sharedFailure = { error, scope: "sender", outcomeUnknown: true } as const;
    return { outcomes: all({ state: "unknown", reason }), sharedFailure };
  }

  const blamesMessage = kind === "validation" ||
    kind !== "authentication" && REFUSALS.includes(status);
  const blamesAccount = status === 401 || status === 429;
  const usualFault = blamesMessage ? "message" : blamesAccount ? "account" : undefined;
  const failure = toFailure({ code, fault: usualFault, ...meaning });
  if (failure?.fault && !isCorrectable(failure)) {
    return messages.length > 1
      ? { outcomes: all({ state: "pending", reason }), inHalves: true }
      : { outcomes: all({ state: "failed", reason, failure }) };
  }
  // Where the error leaves it open, only the sender is suspected. If the whole account is at fault,
  // that costs a few more refused requests for each sender.
  const affectsAll = failure?.fault ? failure.fault === "account" : PROVIDER_ERRORS.includes(kind);
  const sharedFailure = {
    error,
    scope: affectsAll ? "provider" : "sender",
    outcomeUnknown: false,
  } as const;
  const inHalves = !affectsAll && messages.length > 1;
  return { outcomes: all({ state: "pending", reason, failure }), sharedFailure, inHalves };
}

/**
 * Words an error for the message's record. The reason starts with the provider's code and what that
 * means, and not with the request's path, as the error's own message does.
 */
function wordError(
  profile: SenderProfile,
  error: unknown,
  from: string,
  { sensitive }: MessageRecord,
): { reason: string; code?: string; meaning?: FailureMeaning } {
  const { status, body, explanation, code: kind } = fieldsOf(error);
  const given = fieldsOf(body).code ?? fieldsOf(body).errorCode;
  const ownCode = typeof given === "number" ? `${given}` : textOf(given);
  const httpCode = typeof status === "number" ? `HTTP ${status}` : undefined;
  const [meaning] = [ownCode, httpCode].flatMap((code) =>
    code && profile.readFailure?.(code, from) || []
  );

  const answer = httpCode && textOf(explanation);
  const code = ownCode ?? (answer && httpCode);
  const gotNoReply = kind === "connection" || kind === "timeout";
  // Only the SDK's own words for a connection that failed are certain not to quote the text.
  if (sensitive && !gotNoReply) {
    const reason = reasonOf(code ?? httpCode, meaning?.description ?? WORDS_NOT_KEPT)!;
    replaceWords(error, reason);
    return { reason, code, meaning };
  }
  const words = answer ??
    (gotNoReply && explanation ? `The request ${explanation}` : describeError(error));
  const plain = meaning?.description ? `${meaning.description} (${words})` : words;
  const reason = reasonOf(code, plain)!;
  // The same error goes on to the caller and to the logs, where it should read as the record does.
  if (answer && error instanceof Error) error.message = reason;
  return { reason, code, meaning };
}

/** Removes the provider's words from an error, since they may quote a sensitive text. */
function replaceWords(error: unknown, message: string): void {
  if (typeof error !== "object" || error === null) return;
  const stack = `${fieldsOf(error).name}: ${message}`;
  const replacements = {
    message,
    stack,
    explanation: undefined,
    body: undefined,
    cause: undefined,
  };
  for (const [name, value] of Object.entries(replacements)) {
    if (!(name in error)) continue;
    Reflect.defineProperty(error, name, { value, configurable: true, writable: true });
  }
}

/**
 * Whether the message itself is fine, and can go once its sender or its account has been put right.
 */
function isCorrectable(failure: Failure | undefined): boolean {
  return failure?.fault === "sender" || failure?.fault === "account";
}
