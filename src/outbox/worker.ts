// Feeds a scheduler with the messages that are due.

import { groupBy } from "../core/collections.ts";
import { notify } from "../core/notify.ts";
import { backoffMs, sleep } from "../core/timing.ts";
import { requireCount, requireMs } from "../core/validate.ts";
import { LEASE_MS, type MessageRecord } from "../model/message.ts";
import { type DueFilter, dueKeys, nextDueAt } from "../store/message_lists.ts";
import { findMessages } from "../store/message_rows.ts";
import { storeSensitiveLapses } from "../store/messages.ts";
import type { Lane } from "./backlog.ts";
import type { Job } from "./claim.ts";
import { announceWorker } from "./health.ts";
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
  /**
   * The keys of due messages that it will not send for now, so that it does not read them again.
   */
  readonly #passedOver = new Set<string>();
  /** The lanes that a drain has left, because they are held back. */
  readonly #left: Array<{ lane: Lane<Job>; opensAt: number }> = [];
  #processed = 0;
  /** How many times in a row the store has failed, and until when it is left alone. */
  #storeFailures: { count: number; until: number; latest?: { error: unknown } } = {
    count: 0,
    until: 0,
  };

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
        this.#processed++;
        this.#storeFailures.count = 0;
      },
      onHold: ({ error }) => notify(onError, error),
      onStoreError: (error, dropped) => {
        for (const { message } of dropped) this.#scheduled.delete(message.key);
        this.#noteStoreFailure(error);
      },
    });
  }

  /** Works until the signal aborts, and then until the requests in flight are recorded. */
  async work(): Promise<void> {
    let sweptAt = 0;
    while (!this.#signal.aborted) {
      try {
        await sleep(Math.max(0, this.#storeFailures.until - Date.now()), this.#signal);
        if (Date.now() - sweptAt > LEASE_MS) {
          sweptAt = Date.now();
          await storeSensitiveLapses(this.#path.database);
        }
        const { mayHaveMore, added } = await this.#refill(Date.now(), Infinity);
        await announceWorker(this.#path);
        // Messages that had no route here are looked at again, since an update may have given them
        // one.
        if (!mayHaveMore) this.#passedOver.clear();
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

  /** Sends up to `limit` of the messages that are due now. It waits for no hold to end. */
  async drain(limit: number): Promise<{ processed: number; nextAt?: number }> {
    const began = Date.now();
    const scheduler = this.#scheduler;
    const mustEnd = (): boolean => this.#signal.aborted || this.#storeFailures.latest !== undefined;
    try {
      while (!mustEnd()) {
        this.#leaveHeldLanes();
        const wasIdle = !this.#scheduled.size;
        const { added } = await this.#refill(began, limit - this.#processed - this.#scheduled.size);
        if (wasIdle && !added) break;
        const { size } = this.#scheduled;
        await scheduler.until(() =>
          mustEnd() || !scheduler.isBusy || this.#scheduled.size !== size && this.#isRunningLow()
        );
      }
    } finally {
      await scheduler.close();
    }
    if (this.#storeFailures.latest) throw this.#storeFailures.latest.error;
    await announceWorker(this.#path);
    return { processed: this.#processed, nextAt: await this.#nextAt(began) };
  }

  /** What to read next: for each provider, its single messages and then those of broadcasts. */
  #filters(): Array<DueFilter & { pageSize: number }> {
    const { queue, routes } = this.#path;
    const byProvider = [...groupBy(routes, ({ provider }) => provider)];
    // A sender that has enough waiting, or that is held back, needs no more.
    const supplied = [
      ...this.#scheduler.lanes.filter((lane) => !this.#isShort(lane)),
      ...this.#left.map(({ lane }) => lane),
    ];
    return [false, true].flatMap((bulk) =>
      byProvider.map(([via, [route]]) => ({
        queue,
        via,
        bulk,
        exceptSenders: supplied
          .filter((lane) => lane.via === via && lane.bulk === bulk)
          .map(({ from }) => from),
        pageSize: pageSizeFor(bulk ? route!.maxRecipients : 1),
      }))
    );
  }

  /** Reads up to `room` more messages that were due by `now`. */
  async #refill(now: number, room: number): Promise<{ mayHaveMore: boolean; added: number }> {
    const result = { mayHaveMore: false, added: 0 };
    for (const filter of this.#filters()) {
      const keys = await this.#unseenKeys(
        filter,
        now,
        Math.min(filter.pageSize, room - result.added),
      );
      result.mayHaveMore ||= keys.length === filter.pageSize || filter.exceptSenders.length > 0;
      result.added += keys.length;
      this.#schedule(keys, await findMessages(this.#path.database.read, keys));
    }
    return result;
  }

  async #unseenKeys(filter: DueFilter, now: number, count: number): Promise<string[]> {
    if (count < 1) return [];
    const seen = this.#scheduled.size + this.#passedOver.size;
    const due = await dueKeys(this.#path.database.read, filter, now, count + seen);
    const unseen = due.filter((key) => !this.#scheduled.has(key) && !this.#passedOver.has(key));
    return unseen.slice(0, count);
  }

  /**
   * Schedules messages in the order of `keys`. Those with no route here are left to another worker.
   */
  #schedule(keys: readonly string[], messages: readonly MessageRecord[]): void {
    const byKey = new Map(messages.map((message) => [message.key, message]));
    const jobs: Job[] = [];
    for (const key of keys) {
      const message = byKey.get(key)!;
      const hasRoute = routesFor(this.#path.routes, message).length > 0;
      (hasRoute ? this.#scheduled : this.#passedOver).add(key);
      if (hasRoute) jobs.push({ message, revise: ifStillDue });
    }
    this.#scheduler.add(jobs);
  }

  #leaveHeldLanes(): void {
    for (const held of this.#scheduler.takeHeldLanes()) {
      this.#left.push(held);
      for (const { message: { key } } of held.lane.batches.flat()) {
        this.#scheduled.delete(key);
        this.#passedOver.add(key);
      }
    }
  }

  /**
   * When the next drain should run, after one that began at `began`. Messages that this outbox has
   * no route for are ignored.
   */
  async #nextAt(began: number): Promise<number | undefined> {
    const { database } = this.#path;
    if (this.#scheduled.size) return Date.now();
    // Another scheduler's probe has no known end.
    const times = this.#left.map(({ opensAt }) =>
      opensAt === Infinity ? Date.now() + this.#pollIntervalMs : opensAt
    );
    for (const filter of this.#filters()) {
      if ((await this.#unseenKeys(filter, began, 1)).length) return Date.now();
      times.push(await nextDueAt(database.read, filter, began) ?? Infinity);
    }
    const nextAt = Math.min(...times, await storeSensitiveLapses(database) ?? Infinity);
    return nextAt === Infinity ? undefined : nextAt;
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
      latest: { error },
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
