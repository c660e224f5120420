// The one place where a client is asked to send, and what must happen just before.

import { fieldsOf } from "../../core/json.ts";
import { backoffMs } from "../../core/timing.ts";
import type { Outcome } from "../../model/message.ts";
import type { OutboxClient, SendRequest } from "../../providers/shared/outbox_client.ts";
import type { Lease } from "./lease.ts";
import { describeError, readSendError, readSendResult, type RequestResult } from "./results.ts";

/** A provider that asks for a shorter wait than this gets the usual backoff. */
const MIN_RETRY_AFTER_MS = 1_000;

/** Sends claimed messages, unless their lease has been lost. It never rejects. */
export async function makeRequest(
  client: OutboxClient,
  request: SendRequest,
  lease: Lease,
): Promise<RequestResult> {
  try {
    await lease.check();
    // The outbox does its own retrying, so that it can check the opt-outs before each try. It
    // passes no signal, because aborting a request would make its outcome unknown.
    const options = { maxRetries: 0, afterWait: () => lease.check() };
    return readSendResult(client, request, await client.send(request, options));
  } catch (error) {
    if (lease.lost) return { outcomes: notSent(request, error) };
    return readSendError(client, request, error);
  }
}

/**
 * Does what must precede a claim, so that the claim is fresh when its request starts. `readFirst`
 * asks the provider something harmless, which shows an outage without leaving a message unknown.
 */
export async function prepareClient(
  client: OutboxClient,
  { bulk, readFirst, signal }: { bulk: boolean; readFirst: boolean; signal?: AbortSignal },
): Promise<void> {
  await client.prepare(bulk, signal);
  if (!readFirst) return;
  await client.lookUp?.inspect?.(undefined, { signal, maxRetries: 0 }).catch((error: unknown) => {
    // Any answer shows that the provider is there. A key that may send need not be allowed to read.
    if (isUnreachable(error)) throw error;
  });
}

/** The result of a request that could not be made, because the client failed to prepare for it. */
export function unprepared(request: Pick<SendRequest, "messages">, error: unknown): RequestResult {
  const sharedFailure = { error, scope: "provider", outcomeUnknown: false } as const;
  return { outcomes: notSent(request, error), sharedFailure };
}

/** The outcomes of messages that certainly did not go out. */
export function notSent({ messages }: Pick<SendRequest, "messages">, error: unknown): Outcome[] {
  return messages.map(() => ({ state: "pending", reason: describeError(error) }));
}

/**
 * The wait after try number `attempt` has met `error`: what the provider asked for, or a backoff.
 */
export function retryWaitMs(error: unknown, attempt: number, maxMs: number): number {
  return askedWaitMs(error) ?? backoffMs(attempt, 1_000, maxMs);
}

/** The wait that the provider asked for, unless that is too short to be a real pause. */
export function askedWaitMs(error: unknown): number | undefined {
  const { retryAfterMs } = fieldsOf(error);
  const isReal = Number.isFinite(retryAfterMs) && retryAfterMs as number >= MIN_RETRY_AFTER_MS;
  return isReal ? retryAfterMs as number : undefined;
}

/** Whether an error says that the provider gave no answer, or failed on its own side. */
export function isUnreachable(error: unknown): boolean {
  const { code } = fieldsOf(error);
  return code === "connection" || code === "timeout" || code === "server";
}
