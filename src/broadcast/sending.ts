// Feeds a scheduler with the rows of a broadcast, and decides when a run should give up.

import { MessagingError } from "../core/errors.ts";
import { fieldsOf } from "../core/json.ts";
import { notify } from "../core/notify.ts";
import { sleep } from "../core/timing.ts";
import { requireCount } from "../core/validate.ts";
import type { SharedFailure } from "../outbox/results.ts";
import { previewClaim, storeJobs } from "../outbox/claim.ts";
import type { Hold } from "../outbox/holds.ts";
import { isUnreachable } from "../outbox/request.ts";
import { Scheduler, type SendPath } from "../outbox/scheduler.ts";
import type { Query } from "../store/database.ts";
import { findMessages, isSameRecord } from "../store/message_rows.ts";
import type { RowJob } from "./jobs.ts";
import type { CommonOptions } from "./types.ts";

const POLL_MS = 200;
/**
 * How long the first request goes alone. If the set-up is broken, few recipients are then left
 * `unknown`.
 */
const FIRST_REQUEST_MS = 1_000;
const MAX_RATE_LIMITED_TRIES = 10;
const MAX_UNREACHABLE_TRIES = 3;
/** A longer `Retry-After` stops the run, which can be continued later. */
const MAX_PAUSE_MS = 300_000;

/**
 * Sends the jobs of each window, until all are done or `stop` aborts. It aborts `stop` to give up.
 */
export async function sendRows(
  path: SendPath,
  windows: AsyncIterable<RowJob[]>,
  { concurrency = 4, batchSize, onPause }: CommonOptions,
  stop: AbortController,
  onFinished: (job: RowJob) => void,
): Promise<void> {
  requireCount("concurrency", concurrency);
  if (batchSize !== undefined) requireCount("batchSize", batchSize);
  const { database } = path;
  const { signal } = stop;
  /** The jobs whose messages another run was sending when they were last read. */
  const inOtherRuns: RowJob[] = [];
  let failuresInARow = 0;
  let openSlots: ReturnType<typeof setTimeout> | undefined;

  function onDone(job: RowJob): void {
    if (job.message.state === "sending") return void inOtherRuns.push(job);
    onFinished(job);
    if (job.limit === "total") {
      stop.abort(
        new MessagingError("The broadcast has reached the total limit, and the rest is pending"),
      );
    }
    if (job.reference === undefined || job.message.state !== "sent") return;
    failuresInARow = 0;
    if (!signal.aborted) scheduler.setConcurrency(concurrency);
  }

  function onHold(
    { error, outcomeUnknown }: SharedFailure,
    { until }: Hold,
    hasFallback: boolean,
  ): void {
    if (hasFallback && !outcomeUnknown) return;
    const durationMs = until - Date.now();
    const tries = outcomeUnknown ? MAX_UNREACHABLE_TRIES : triesAfter(error);
    failuresInARow++;
    if (failuresInARow >= tries || durationMs > MAX_PAUSE_MS) stop.abort(error);
    else notify(onPause, { durationMs, error });
  }

  const scheduler = new Scheduler<RowJob>(path, {
    mode: "run",
    concurrency: 1,
    batchSize,
    signal,
    onDone,
    onHold,
    onStoreError: (error) => stop.abort(error),
  });

  /**
   * Schedules the jobs that may be sent. What is skipped or has to wait is stored without a
   * request.
   */
  async function feed(jobs: readonly RowJob[]): Promise<void> {
    const ready: RowJob[] = [];
    const toStore: RowJob[] = [];
    for (const [index, preview] of (await previewClaim(path, jobs)).entries()) {
      const job = jobs[index]!;
      if (preview.ready) ready.push({ ...job, message: preview.message });
      else if (job.message.id !== undefined && isSameRecord(job.message, preview.message)) {
        onDone(job);
      } else toStore.push(job);
    }
    const stored = toStore.length ? await storeJobs(path, toStore) : undefined;
    stored?.declined.forEach(onDone);
    scheduler.add([...ready, ...stored?.ready ?? []]);
    openSlots ??= setTimeout(() => scheduler.setConcurrency(concurrency), FIRST_REQUEST_MS);
  }

  try {
    for await (const jobs of windows) {
      await feed(jobs);
      // The next window is read while the last requests of this one are in flight.
      await scheduler.until(() => signal.aborted || !scheduler.lanes.length);
    }
    await scheduler.settled();
    // Another run may finish such a message, make it pending again, or die. This waits to see
    // which.
    while (inOtherRuns.length) {
      await sleep(POLL_MS, signal);
      await feed(await reread(database.read, inOtherRuns.splice(0)));
      await scheduler.settled();
    }
    signal.throwIfAborted();
  } catch (error) {
    stop.abort(error);
    throw error;
  } finally {
    clearTimeout(openSlots);
    await scheduler.close();
  }
}

async function reread(read: Query, jobs: readonly RowJob[]): Promise<RowJob[]> {
  const messages = await findMessages(read, jobs.map(({ message }) => message.key));
  const byKey = new Map(messages.map((message) => [message.key, message]));
  return jobs.map((job) => ({ ...job, message: byKey.get(job.message.key)! }));
}

/** How many tries a request gets that fails like this. Bad credentials get one. */
function triesAfter(error: unknown): number {
  if (fieldsOf(error).status === 429) return MAX_RATE_LIMITED_TRIES;
  return isUnreachable(error) ? MAX_UNREACHABLE_TRIES : 1;
}
