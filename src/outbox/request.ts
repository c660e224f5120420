// Makes a request, and works out what its answer means for each of its messages.

import { MessagingError } from "../core/errors.ts";
import { fieldsOf } from "../core/json.ts";
import { backoffMs } from "../core/timing.ts";
import { personOf } from "../model/address.ts";
import type { Provider } from "../model/events.ts";
import type { Outcome } from "../model/message.ts";
import { causeOf } from "../providers/failures.ts";
import type { SendResult } from "../providers/shared/sender.ts";
import type { Client, Envelope } from "./client.ts";
import type { Lease } from "./lease.ts";

/** Statuses that blame the message or its recipients, and not the account or the service. */
const REFUSALS: readonly unknown[] = [400, 409, 413, 422];
/** Errors that every sender of the provider would meet. */
const PROVIDER_ERRORS: readonly unknown[] = ["connection", "timeout", "rate_limit", "server"];
/** A provider that asks for a shorter wait than this gets the usual backoff. */
const MIN_RETRY_AFTER_MS = 1_000;

/** A failure that the next messages would meet too. */
export interface Setback {
  error: unknown;
  /** Whether it affects only the request's sender, or all of the provider's. */
  scope: "sender" | "provider";
  /** Whether the messages may have gone out, so that trying many at once would be costly. */
  outcomeUnknown: boolean;
}

/** What became of a request. */
export interface RequestResult {
  /** In the order of the messages. */
  outcomes: Outcome[];
  setback?: Setback;
  /**
   * Set when nothing went out, and the messages should be tried again at once: as they are, or in
   * `halves`, which finds the one recipient whom the provider objects to.
   */
  again?: "whole" | "halves";
}

/** Sends claimed messages, unless their lease has been lost. It never rejects. */
export async function makeRequest(
  client: Client,
  envelope: Envelope,
  lease: Lease,
): Promise<RequestResult> {
  try {
    await lease.confirm();
    // The outbox does its own retrying, so that it can check the opt-outs before each try. It passes
    // no signal, because aborting a request would make its outcome unknown.
    const options = { maxRetries: 0, afterWait: () => lease.confirm() };
    return readResult(envelope, await client.send(envelope, options));
  } catch (error) {
    if (lease.lost) return { outcomes: notSent(envelope, error), again: "whole" };
    return readError(client.provider, envelope, error);
  }
}

/** The result of a request that could not be made, because the client failed to prepare for it. */
export function unprepared(envelope: Envelope, error: unknown): RequestResult {
  const setback = { error, scope: "provider", outcomeUnknown: false } as const;
  return { outcomes: notSent(envelope, error), setback };
}

/** The outcomes of messages that certainly did not go out. */
export function notSent({ messages }: Pick<Envelope, "messages">, error: unknown): Outcome[] {
  return messages.map(() => ({ state: "pending", reason: describeError(error) }));
}

/** The wait after try number `attempt` has met `error`: what the provider asked for, or a backoff. */
export function retryWaitMs(error: unknown, attempt: number, maxMs: number): number {
  return askedWaitMs(error) ?? backoffMs(attempt, 1_000, maxMs);
}

/** The wait that the provider asked for, if it is a real one. */
export function askedWaitMs(error: unknown): number | undefined {
  const { retryAfterMs } = fieldsOf(error);
  const isReal = Number.isFinite(retryAfterMs) && retryAfterMs as number >= MIN_RETRY_AFTER_MS;
  return isReal ? retryAfterMs as number : undefined;
}

/** The message of whatever was thrown. */
export function describeError(error: unknown): string {
  const { message = error } = fieldsOf(error);
  return typeof message === "string" ? message : "The client threw something with no message";
}

function readResult(
  { messages, from }: Envelope,
  { provider, accepted, refused }: SendResult,
): RequestResult {
  const byPerson = new Map<string, Outcome>();
  for (const { to, reason } of refused) {
    const cause = causeOf(provider, reason, from);
    byPerson.set(personOf(to), {
      state: cause === "account" ? "pending" : "failed",
      reason,
      cause,
    });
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
    return { outcomes, setback: { error, scope: "provider", outcomeUnknown: true } };
  }
  const unsent = outcomes.find(({ state }) => state === "pending");
  if (!unsent) return { outcomes };
  const error = new MessagingError(`${provider} refused to send: ${unsent.reason}`);
  return { outcomes, setback: { error, scope: "sender", outcomeUnknown: false } };
}

function readError(
  provider: Provider,
  { messages, from }: Envelope,
  error: unknown,
): RequestResult {
  // A program may hold the SDK twice, by `import` and by `require`, so this reads fields, not classes.
  const { outcomeUnknown, code, status, body } = fieldsOf(error);
  const reason = describeError(error);
  const all = (outcome: Outcome): Outcome[] => messages.map(() => outcome);
  // An error that is not the SDK's says nothing about what was done.
  if (outcomeUnknown !== false) {
    const setback = { error, scope: "provider", outcomeUnknown: true } as const;
    return { outcomes: all({ state: "unknown", reason }), setback };
  }

  const cause = causeOf(provider, String(fieldsOf(body).code), from) ??
    causeOf(provider, `HTTP ${status}`);
  const refused = cause
    ? cause !== "account"
    : code === "validation" || code !== "authentication" && REFUSALS.includes(status);
  if (refused && messages.length > 1) {
    return { outcomes: all({ state: "pending", reason }), again: "halves" };
  }
  if (refused) return { outcomes: all({ state: "failed", reason, cause }) };

  // Where the error leaves it open, only the sender is held back. If the whole account is at fault,
  // that costs one more refused request for each sender.
  const scope = status === 401 || PROVIDER_ERRORS.includes(code) ? "provider" : "sender";
  return {
    outcomes: all({ state: "pending", reason, cause }),
    setback: { error, scope, outcomeUnknown: false },
  };
}
