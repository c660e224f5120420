// Feeds a scheduler with the messages that are due.

import { groupBy } from "../core/collections.ts";
import { notify } from "../core/notify.ts";
import { backoffMs, sleep } from "../core/timing.ts";
import { requireCount, requireMs } from "../core/validate.ts";
import type { MessageRecord } from "../model/message.ts";
import { dueKeys } from "../store/message_lists.ts";
import { findMessages } from "../store/messages.ts";
import type { Lane } from "./backlog.ts";
import type { Job } from "./claim.ts";
import { routesFor } from "./routes.ts";
import { Scheduler, type SendPath } from "./scheduler.ts";
import type { OutboxWorkOptions } from "./types.ts";

/** How many messages are read at a time, unless one request takes more. */
const PAGE_SIZE = 128;
const MAX_PAGE_SIZE = 2_000;
const MAX_STORE_RETRY_MS = 30_000;

/** Sends what is due. The claim keeps several workers out of each other's way. */
export class SendWorker {
  readonly #path: SendPath;
  readonly #signal: AbortSignal;
  readonly #concurrency: number;
  readonly #pollIntervalMs: number;
  readonly #onError: OutboxWorkOptions["onError"];
  readonly #scheduler: Scheduler<Job>;
  /** The keys that the scheduler has. They stay due in the store until they are claimed. */
  readonly #scheduled = new Set<string>();
  /** How many times in a row the store has failed, and until when it is left alone. */
  #storeFailures = { count: 0, until: 0 };

  constructor(path: SendPath, options: OutboxWorkOptions, signal: AbortSignal) {
    const { concurrency = 4, pollIntervalMs = 1_000, onError } = options;
    this.#path = path;
    this.#signal = signal;
    this.#concurrency = requireCount("concurrency", concurrency);
    this.#pollIntervalMs = requireMs("pollIntervalMs", pollIntervalMs);
    this.#onError = onError;
    this.#scheduler = new Scheduler(path, {
      mode: "work",
      concurrency,
      signal,
      onDone: ({ message }) => {
        this.#scheduled.delete(message.key);
        this.#storeFailures.count = 0;
      },
      onSetback: ({ error }) => notify(onError, error),
      onStoreError: (error, dropped) => {
        for (const { message } of dropped) this.#scheduled.delete(message.key);
        this.#noteStoreFailure(error);
      },
    });
  }

  /** Works until the signal aborts, and then until the requests in flight are recorded. */
  async work(): Promise<void> {
    while (!this.#signal.aborted) {
      try {
        await sleep(Math.max(0, this.#storeFailures.until - Date.now()), this.#signal);
        const { mayHaveMore, added } = await this.#refill();
        // After a read that brought nothing, another makes sense only once something has changed.
        const size = added ? undefined : this.#scheduled.size;
        const wantsMore = (): boolean =>
          mayHaveMore && this.#scheduled.size !== size && this.#isRunningLow();
        await this.#scheduler.until(
          () => this.#signal.aborted || wantsMore(),
          this.#pollIntervalMs,
        );
      } catch (error) {
        if (!this.#signal.aborted) this.#noteStoreFailure(error);
      }
    }
    await this.#scheduler.close();
  }

  /** Reads due messages, but none for a sender that has enough waiting, or that is held back. */
  async #refill(): Promise<{ mayHaveMore: boolean; added: number }> {
    const { database: { read }, queue, routes } = this.#path;
    const result = { mayHaveMore: false, added: 0 };
    for (const bulk of [false, true]) {
      for (const [via, [route]] of groupBy(routes, ({ provider }) => provider)) {
        const exceptSenders = this.#scheduler.lanes
          .filter((lane) => lane.via === via && lane.bulk === bulk && !this.#isShort(lane))
          .map(({ from }) => from);
        const pageSize = pageSizeFor(bulk ? route!.maxRecipients : 1);
        const filter = { queue, via, bulk, exceptSenders };
        const due = await dueKeys(read, filter, Date.now(), pageSize + this.#scheduled.size);
        const keys = due.filter((key) => !this.#scheduled.has(key)).slice(0, pageSize);
        result.mayHaveMore ||= keys.length === pageSize || exceptSenders.length > 0;
        result.added += this.#schedule(keys, await findMessages(read, keys));
      }
    }
    return result;
  }

  /** Schedules messages in the order of `keys`, and returns how many it has a route for. */
  #schedule(keys: readonly string[], messages: readonly MessageRecord[]): number {
    const byKey = new Map(messages.map((message) => [message.key, message]));
    const jobs = keys.map((key) => ({ message: byKey.get(key)!, revise: ifStillDue }))
      .filter(({ message }) => routesFor(this.#path.routes, message).length > 0);
    for (const { message } of jobs) this.#scheduled.add(message.key);
    this.#scheduler.add(jobs);
    return jobs.length;
  }

  #isRunningLow(): boolean {
    return this.#scheduler.hasFreeSlot || this.#scheduler.lanes.some((lane) => this.#isShort(lane));
  }

  /** Whether a lane is open, and has too few batches left to fill every slot. */
  #isShort({ batches, routes }: Lane<Job>): boolean {
    return batches.length < this.#concurrency && this.#scheduler.openRoute(routes) !== undefined;
  }

  #noteStoreFailure(error: unknown): void {
    notify(this.#onError, error);
    if (this.#storeFailures.until > Date.now()) return;
    const count = this.#storeFailures.count + 1;
    this.#storeFailures = {
      count,
      until: Date.now() + backoffMs(count, 1_000, MAX_STORE_RETRY_MS),
    };
  }
}

/** A page holds whole batches, so that no request goes half empty. */
function pageSizeFor(maxRecipients: number): number {
  const batchSize = Math.min(maxRecipients, MAX_PAGE_SIZE);
  return Math.ceil(PAGE_SIZE / batchSize) * batchSize;
}

/** Another worker may have tried the message since it was read, and given it a later time. */
function ifStillDue(stored: MessageRecord): MessageRecord | undefined {
  return (stored.dueAt ?? Infinity) <= Date.now() ? stored : undefined;
}
