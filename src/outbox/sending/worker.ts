// Runs the loop on a queue: for as long as a program lives, or until nothing is due.

import { notify } from "../../core/notify.ts";
import { sleep } from "../../core/timing.ts";
import { requireCount, requireMs } from "../../core/validate.ts";
import type { DrainOptions } from "../../inbox/drain.ts";
import { LEASE_MS, type MessageRecord } from "../../model/message.ts";
import { admit } from "../../model/transitions.ts";
import { changeMessages, storeSensitiveLapses } from "../../store/outbox/changes.ts";
import { lockExpired, nextExpiry } from "../../store/outbox/due.ts";
import { announceWorker } from "../reading/health.ts";
import type { OutboxWorkOptions } from "../types.ts";
import { type LoopOptions, SendLoop } from "./loop.ts";
import { lookAhead } from "./openings.ts";
import type { SendPath } from "./routes.ts";

const EXPIRED_AT_ONCE = 1_000;
/** The longest hold that a drain with a signal waits out. */
const MAX_DRAIN_WAIT_MS = 5_000;

/** Checks the options at once. It then works until `signal` aborts, and its requests are recorded. */
export function workQueue(
  path: SendPath,
  options: OutboxWorkOptions,
  signal: AbortSignal,
): Promise<void> {
  const loopOptions = toLoopOptions(path, options, signal);
  const { pollIntervalMs, onStoreError } = loopOptions;
  let begin = (): void => {};
  const begun = new Promise<void>((resolve) => begin = resolve);
  const loop = new SendLoop(path, { ...loopOptions, onClaim: begin });

  /** Repeats a step, which may say when it is next needed. */
  async function repeat(intervalMs: number, step: () => Promise<number | void>): Promise<void> {
    while (!signal.aborted) {
      const nextAt = await step().catch(onStoreError) ?? Infinity;
      await sleep(Math.max(1, Math.min(nextAt - Date.now(), intervalMs)), signal).catch(() => {});
    }
  }
  async function keepUp(): Promise<void> {
    // What is due goes first.
    await begun;
    await Promise.all([
      repeat(pollIntervalMs, async () => void await skipExpired(path, Infinity)),
      repeat(LEASE_MS, () => announceWorker(path).then(() => storeSensitiveLapses(path.database))),
    ]);
  }
  const sending = repeat(pollIntervalMs, () => loop.sendDue().finally(begin));
  return keepUp().then(() => sending);
}

/** Sends up to `limit` of the messages that are due now, or fewer if `stop` aborts. */
export async function drainQueue(
  path: SendPath,
  options: OutboxWorkOptions & DrainOptions & { limit: number },
  stop: AbortController,
): Promise<{ processed: number; nextAt?: number }> {
  const { signal } = stop;
  const loopOptions = toLoopOptions(path, options, signal);
  const expired = signal.aborted ? 0 : await skipExpired(path, options.limit);
  // A message that is tried again counts once.
  const taken = new Set<number | undefined>();
  const room = (): number => options.limit - expired - taken.size;
  const storeErrors: unknown[] = [];
  const loop = new SendLoop(path, {
    ...loopOptions,
    room,
    dueBy: Date.now(),
    onClaim({ requests, others }): void {
      for (const { id } of requests.flatMap(({ messages }) => messages)) taken.add(id);
      for (const { after, isLeftOut } of others) if (!isLeftOut) taken.add(after.id);
    },
    onStoreError(error): void {
      loopOptions.onStoreError(error);
      storeErrors.push(error);
      stop.abort();
    },
  });

  while (true) {
    await loop.sendDue();
    if (storeErrors.length) throw storeErrors.at(-1);
    const { at, hold } = await lookAhead(path, loopOptions.scope);
    const waitMs = at - Date.now();
    // Only a caller who gives a signal has said how much time there is.
    const mayWait = options.signal && !signal.aborted && room() > 0;
    if (mayWait && hold && waitMs > 0 && waitMs <= MAX_DRAIN_WAIT_MS) {
      await sleep(waitMs, signal).catch(() => {});
      continue;
    }
    await announceWorker(path);
    const nextAt = Math.min(
      at,
      await nextExpiry(path.database.read, path.queue),
      await storeSensitiveLapses(path.database) ?? Infinity,
    );
    const processed = expired + taken.size;
    return nextAt === Infinity
      ? { processed }
      : { processed, nextAt: Math.max(nextAt, Date.now()) };
  }
}

function toLoopOptions(
  { queue = "" }: SendPath,
  { concurrency = 4, pollIntervalMs = 1_000, onError }: OutboxWorkOptions,
  signal: AbortSignal,
): LoopOptions {
  requireCount("concurrency", concurrency);
  return {
    scope: `queue:${queue}`,
    signal,
    pollIntervalMs: requireMs("pollIntervalMs", pollIntervalMs),
    concurrency: () => concurrency,
    onRecorded({ sharedFailure }): void {
      if (sharedFailure) notify(onError, sharedFailure.error);
    },
    onStoreError: (error) => notify(onError, error),
  };
}

/**
 * Skips up to `limit` messages that have expired, and returns how many. The loop never reads those
 * of a held lane, and a sensitive text must not stay until the hold ends.
 */
async function skipExpired({ database, queue }: SendPath, limit: number): Promise<number> {
  let count = 0;
  while (count < limit && await nextExpiry(database.read, queue) <= Date.now()) {
    const most = Math.min(EXPIRED_AT_ONCE, limit - count);
    const { size } = await database.transaction(async (query) => {
      const now = Date.now();
      const skip = (all: MessageRecord[]): MessageRecord[] =>
        all.map((each) => admit(each, false, now));
      return await changeMessages(query, await lockExpired(query, queue, now, most), skip);
    });
    if (!size) break;
    count += size;
  }
  return count;
}
