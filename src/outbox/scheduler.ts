// Every message goes out through this file. Its job waits for a free slot, for the client to
// prepare, and for its turn under the rate limit. It is then claimed, requested and recorded.

import { MAX_TIMER_MS } from "../core/validate.ts";
import type { MessageRecord } from "../model/message.ts";
import type { OutboxClient } from "../providers/shared/outbox_client.ts";
import type { RequestResult, SharedFailure } from "./results.ts";
import { Backlog, type Batch, type Lane, toBatches } from "./backlog.ts";
import { claim, type ClaimContext, type ClaimPlan, type ClaimResult, type Job } from "./claim.ts";
import { TransactionBatcher } from "./transaction_batcher.ts";
import type { Hold, Holds, Permit } from "./holds.ts";
import { Lease } from "./lease.ts";
import type { Pacer } from "./pacer.ts";
import { type FinishedRequest, recordResults } from "./record.ts";
import { makeRequest, unprepared } from "./request.ts";
import { routesFor, type SendRoute } from "./routes.ts";

/** What all the sending of one outbox shares. */
export interface SendPath extends ClaimContext {
  readonly queue: string | undefined;
  readonly routes: readonly SendRoute[];
  readonly pacer: Pacer;
  readonly holds: Holds;
}

/** How a {@link Scheduler} works, and whom it tells. */
export interface SchedulerOptions<J extends Job> {
  /** The most requests in flight. */
  concurrency: number;
  /** The most recipients in a request, if that is fewer than the provider takes. */
  batchSize?: number;
  /**
   * What happens to a job that certainly did not go out:
   *
   * - `call`: a caller is waiting, so each route is tried once and at once, even if it is held
   *   back.
   * - `work`: it tries the routes that are open, and then leaves the message to its next time.
   * - `run`: it waits for a route to open, and tries until `signal` aborts.
   */
  mode: "call" | "work" | "run";
  /** Once it aborts, no request starts. Those in flight finish, and are recorded. */
  signal?: AbortSignal;
  /** Told of each job that it has finished with, whether its message was sent or not. */
  onDone(job: J): void;
  /** Told of each failure that began or prolonged a hold, and whether a fallback is left to try. */
  onHold?(failure: SharedFailure, hold: Hold, hasFallback: boolean): void;
  /** Told when the store fails, with the jobs that it drops because of that. */
  onStoreError(error: unknown, dropped: J[]): void;
}

/** Sends jobs as fast as its slots, the pace and the holds allow. */
export class Scheduler<J extends Job> {
  readonly #path: SendPath;
  readonly #options: SchedulerOptions<J>;
  readonly #backlog = new Backlog<J>();
  /**
   * The batches that have started and are not yet recorded. A batch keeps its slot until its result
   * is on disk, so that a crash leaves at most `concurrency` requests `unknown`.
   */
  readonly #slots = new Set<Batch<J>>();
  readonly #watchers = new Set<() => void>();
  readonly #wake = (): void => this.#fill();
  readonly #claims: TransactionBatcher<ClaimPlan<J>, ClaimResult<J>>;
  readonly #records: TransactionBatcher<FinishedRequest, MessageRecord[]>;
  #concurrency: number;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(path: SendPath, options: SchedulerOptions<J>) {
    this.#path = path;
    this.#options = options;
    this.#concurrency = options.concurrency;
    this.#claims = new TransactionBatcher((take) => claim(path, take));
    this.#records = new TransactionBatcher((take) => recordResults(path, take));
    path.holds.listeners.add(this.#wake);
    options.signal?.addEventListener("abort", this.#wake);
  }

  /** The lanes that have jobs waiting. */
  get lanes(): ReadonlyArray<Lane<J>> {
    return this.#backlog.lanes;
  }

  /** Whether any batch has started and is not yet recorded. */
  get isBusy(): boolean {
    return this.#slots.size > 0;
  }

  /**
   * Whether a slot is free. Slots are filled at once, so any job that is still waiting then is held
   * back.
   */
  get hasFreeSlot(): boolean {
    return this.#slots.size < this.#concurrency;
  }

  setConcurrency(concurrency: number): void {
    this.#concurrency = concurrency;
    this.#fill();
  }

  /** Takes jobs whose messages may be sent, as far as their caller knows. The claim decides. */
  add(jobs: readonly J[], place: "back" | "front" = "back"): void {
    const { routes, queue } = this.#path;
    const routesOf = (message: MessageRecord): Lane<J>["routes"] =>
      message.queue === queue ? routesFor(routes, message) : [];
    for (const batch of toBatches(jobs, routesOf, this.#options.batchSize ?? Infinity)) {
      if (batch.routes.length) this.#backlog.add(batch, place);
      else this.#finish(batch.jobs);
    }
    this.#fill();
  }

  /** Takes out the lanes that are held back for a time, each with the time at which it opens. */
  takeHeldLanes(): Array<{ lane: Lane<J>; opensAt: number }> {
    return this.lanes.flatMap((lane) => {
      const opensAt = Math.min(...lane.routes.map((route) => this.#path.holds.opensAt(route)));
      // If this scheduler's own probe is in flight, the lane may open at any moment, so it stays.
      if (opensAt <= Date.now() || opensAt === Infinity && this.isBusy) return [];
      this.#backlog.remove(lane);
      return [{ lane, opensAt }];
    });
  }

  /** The first of these routes on which a request may start now. */
  openRoute(routes: Lane<J>["routes"]): Required<SendRoute> | undefined {
    if (this.#options.mode === "call") return routes[0];
    return routes.find((route) => this.#path.holds.opensAt(route) <= Date.now());
  }

  /**
   * Resolves once `condition` holds, or after `timeoutMs`. The condition is checked whenever a job
   * is added or finished.
   */
  until(condition: () => boolean, timeoutMs?: number): Promise<void> {
    return new Promise((resolve) => {
      const end = (): void => {
        clearTimeout(timer);
        this.#watchers.delete(check);
        resolve();
      };
      const check = (): void => condition() ? end() : undefined;
      const timer = timeoutMs === undefined ? undefined : setTimeout(end, timeoutMs);
      this.#watchers.add(check);
      check();
    });
  }

  /**
   * Resolves once every job is done or, after an abort, once the requests in flight are recorded.
   */
  settled(): Promise<void> {
    return this.until(() => !this.isBusy && (this.#isStopped || !this.lanes.length));
  }

  /** Starts no more jobs, waits for the requests in flight, and removes its timer and listeners. */
  async close(): Promise<void> {
    this.setConcurrency(0);
    await this.until(() => !this.isBusy);
    clearTimeout(this.#timer);
    this.#path.holds.listeners.delete(this.#wake);
    this.#options.signal?.removeEventListener("abort", this.#wake);
  }

  get #isStopped(): boolean {
    return this.#options.signal?.aborted ?? false;
  }

  /** Starts batches until the slots are full, or until every waiting job is held back. */
  #fill(): void {
    clearTimeout(this.#timer);
    while (this.hasFreeSlot && !this.#isStopped) {
      const { lanes } = this.#backlog;
      const lane = lanes.find(({ routes }) => this.openRoute(routes));
      if (!lane) {
        this.#wakeWhenOpen(lanes);
        break;
      }
      const permit = this.#path.holds.begin(this.openRoute(lane.routes)!, this.#keepsToHolds);
      this.#start(this.#backlog.take(lane, permit.maxRecipients), permit);
    }
    for (const watcher of this.#watchers) watcher();
  }

  /** Whether it keeps to the holds. A caller who is waiting gets a request at once, hold or not. */
  get #keepsToHolds(): boolean {
    return this.#options.mode !== "call";
  }

  #wakeWhenOpen(lanes: ReadonlyArray<Lane<J>>): void {
    const times = lanes.flatMap(({ routes }) =>
      routes.map((route) => this.#path.holds.opensAt(route))
    );
    const waitMs = Math.min(...times) - Date.now();
    // The end of a probe wakes the scheduler by itself.
    if (waitMs < Infinity) {
      this.#timer = setTimeout(this.#wake, Math.min(Math.max(waitMs, 1), MAX_TIMER_MS));
    }
  }

  async #start(batch: Batch<J>, permit: Permit): Promise<void> {
    this.#slots.add(batch);
    try {
      await this.#send(batch, permit);
    } catch (error) {
      // The waiting jobs would fail in the same way, one after another.
      if (error !== this.#options.signal?.reason) {
        this.#options.onStoreError(error, [...batch.jobs, ...this.#backlog.clear()]);
      }
    }
    this.#slots.delete(batch);
    this.#path.holds.end(permit, this.#keepsToHolds);
    this.#fill();
  }

  async #send(batch: Batch<J>, permit: Permit): Promise<void> {
    const { database, pacer, holds } = this.#path;
    const { signal } = this.#options;
    const { client, provider, from } = permit.route;
    const bulk = batch.jobs[0]!.message.broadcast !== undefined;

    // All the waiting comes before the claim, so that the claim is fresh when its request starts.
    const failure = await prepareClient(client, bulk, signal);
    const returnTurn = await pacer.turn(bulk, signal);
    if (this.#keepsToHolds && !holds.isCurrent(permit)) {
      returnTurn();
      return this.#backlog.add(batch, "front");
    }
    const reference = crypto.randomUUID().replaceAll("-", "");
    const { claimed, ready, declined, checkedAt } = await this.#claims.add({
      jobs: batch.jobs,
      request: { provider, from, reference },
    });
    if (!claimed.length) returnTurn();
    this.#finish(declined);
    if (ready.length) this.add(ready, "front");
    if (!claimed.length) return;

    const request = { messages: claimed.map(({ message }) => message), from, reference };
    const lease = new Lease(database, request, checkedAt);
    try {
      const result = failure
        ? unprepared(request, failure.error)
        : await makeRequest(client, request, lease);
      this.#updateHolds(batch, permit, result);
      const messages = await this.#records.add({ request, result });
      const jobs = claimed.map((job, index) => ({ ...job, message: messages[index]! }));
      this.#finishOrRetry({ ...batch, jobs }, permit.route, result);
    } finally {
      lease.end();
    }
  }

  /**
   * This comes before the result is recorded, so that no other request starts meanwhile on a route
   * that has just failed.
   */
  #updateHolds(batch: Batch<J>, permit: Permit, result: RequestResult): void {
    const hold = this.#path.holds.applyResult(permit, result);
    if (hold) {
      this.#options.onHold?.(result.sharedFailure!, hold, permit.route !== batch.routes.at(-1));
    }
  }

  /** Finishes the jobs of a recorded request, and lines up those that are to be tried again. */
  #finishOrRetry(
    { jobs, routes }: Batch<J>,
    route: Required<SendRoute>,
    result: RequestResult,
  ): void {
    const isFinal = (index: number): boolean => result.outcomes[index]!.state !== "pending";
    this.#finish(jobs.filter((_, index) => isFinal(index)));
    const unsent = jobs.filter((_, index) => !isFinal(index))
      .map((job) => ({ ...job, error: job.error ?? result.sharedFailure?.error }));
    if (!unsent.length) return;

    if (result.again === "halves") {
      const secondHalf = unsent.splice(Math.floor(unsent.length / 2));
      this.#backlog.add({ jobs: secondHalf, routes }, "front");
    }
    const { mode } = this.#options;
    const fallbacks = routes.slice(routes.indexOf(route) + 1);
    if (!result.again && mode !== "run" && !this.openRoute(fallbacks)) return this.#finish(unsent);
    // The route that failed is now held back, so the next open route of the lane is a fallback. A
    // `call` ignores holds, so it is given only the routes that it has not tried.
    const next = mode === "call" && !result.again ? fallbacks : routes;
    if (unsent.length) this.#backlog.add({ jobs: unsent, routes: next }, "front");
  }

  #finish(jobs: readonly J[]): void {
    for (const job of jobs) this.#options.onDone(job);
  }
}

/**
 * Lets the client prepare. If that fails, the error is returned, to be recorded as the request's
 * result.
 */
async function prepareClient(
  client: OutboxClient,
  bulk: boolean,
  signal: AbortSignal | undefined,
): Promise<{ error: unknown } | undefined> {
  try {
    await client.prepare(bulk, signal);
  } catch (error) {
    return { error };
  }
}
