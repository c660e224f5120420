// What the answer to a request means for each of its messages.

import { MessagingError } from "../core/errors.ts";
import { fieldsOf } from "../core/json.ts";
import { backoffMs } from "../core/timing.ts";
import type { SendResult } from "../providers/shared/sender.ts";
import { causeOf } from "../sms/failures.ts";
import { personOf } from "../sms/person.ts";
import type { StoredMessage } from "../store/messages.ts";
import type { FailureCause } from "../webhooks/events.ts";
import type { Channel } from "./channel.ts";

/** Statuses that blame the message or its recipients, and not the account or the service. */
const REFUSALS: readonly unknown[] = [400, 409, 413, 422];

/** What became of one message. `pending` means that it certainly did not go out. */
export interface Outcome {
  state: "sent" | "failed" | "unknown" | "pending";
  messageId?: string;
  reason?: string;
  cause?: FailureCause;
}

/** What became of a request. */
export interface Verdict {
  /** In the order of the messages. */
  outcomes: Outcome[];
  /** Why messages are pending or unknown. */
  error?: unknown;
  /** Whether one of several recipients may be to blame, so that smaller requests could succeed. */
  divide?: boolean;
}

/** Makes a request, and never rejects. */
export async function request(
  channel: Channel,
  messages: readonly StoredMessage[],
  from: string,
  reference: string,
): Promise<Verdict> {
  try {
    return judgeResult(messages, from, await channel.send(messages, from, reference));
  } catch (error) {
    const outcome = judgeError(channel.provider, from, error);
    const divide = outcome.state === "failed" && messages.length > 1;
    const shared: Outcome = divide ? { state: "pending", reason: outcome.reason } : outcome;
    return { outcomes: messages.map(() => shared), error, divide };
  }
}

/** The wait after try number `attempt` has met `error`: what the provider asked for, or a backoff. */
export function waitMs(error: unknown, attempt: number, maxMs: number): number {
  const { retryAfterMs } = fieldsOf(error);
  return typeof retryAfterMs === "number" ? retryAfterMs : backoffMs(attempt, 1_000, maxMs);
}

function judgeResult(
  messages: readonly StoredMessage[],
  from: string,
  { provider, accepted, refused }: SendResult,
): Verdict {
  const outcomes = new Map<string, Outcome>();
  let error: unknown;
  for (const { to, reason } of refused) {
    const cause = causeOf(provider, reason, from);
    if (cause === "account") error ??= new MessagingError(`${provider} refused to send: ${reason}`);
    outcomes.set(personOf(to), {
      state: cause === "account" ? "pending" : "failed",
      reason,
      cause,
    });
  }
  for (const { to, messageId } of accepted) {
    outcomes.set(personOf(to), { state: "sent", messageId: String(messageId) });
  }
  const missing: Outcome = {
    state: "unknown",
    reason: "The provider's reply left this recipient out",
  };
  return { outcomes: messages.map(({ to }) => outcomes.get(personOf(to)) ?? missing), error };
}

function judgeError(provider: string, from: string, error: unknown): Outcome {
  // Fields and not classes, since a program may hold the SDK twice: by `import` and by `require`.
  const { outcomeUnknown, code, status, body, message = error } = fieldsOf(error);
  const reason = typeof message === "string"
    ? message
    : "The client threw something with no message";
  // An error that is not the SDK's says nothing about what was done.
  if (outcomeUnknown !== false) return { state: "unknown", reason };
  const cause = causeOf(provider, String(fieldsOf(body).code), from) ??
    causeOf(provider, `HTTP ${status}`);
  const refused = cause
    ? cause !== "account"
    : code === "validation" || code !== "authentication" && REFUSALS.includes(status);
  return { state: refused ? "failed" : "pending", reason, cause };
}
