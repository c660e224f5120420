import type { Database } from "../store/database.ts";
import { type Arrival, storeArrivals } from "../store/inbox/intake.ts";
import { InboxError } from "../store/store.ts";
import { applyArrivals, linkToSends, statusesOf } from "./arrivals.ts";
import { type Profiles, recheckReports } from "./reports.ts";
import { redactAndLoadReported } from "./sensitive.ts";
import type { EventWorker, WorkerChanges } from "./worker.ts";

interface WaitingAdd {
  arrivals: readonly Arrival[];
  resolve(fresh: Arrival[]): void;
  reject(error: unknown): void;
}

/**
 * Makes the inbox's commits, one after another. Waiting for the disk is most of a commit's cost, so
 * each commit takes everything that is waiting: the results of handler runs, and the events that
 * have arrived. If a worker has a free slot, a new event is stored as already claimed, and that
 * worker runs it without reading it back.
 */
export class CommitLoop {
  readonly workers = new Set<EventWorker>();
  /** What the latest commit of events failed with, and when. A success clears it. */
  failure: { error: unknown; at: number } | undefined;
  readonly #database: Database;
  readonly #profiles: Profiles;
  readonly #maxWaiting: number;
  readonly #waiting: WaitingAdd[] = [];
  #committing: WaitingAdd[] = [];
  #active = false;

  constructor(database: Database, profiles: Profiles, maxWaiting: number) {
    this.#profiles = profiles;
    this.#database = database;
    this.#maxWaiting = maxWaiting;
  }

  /** Resolves, with the arrivals that were new, once all of them are on disk. */
  add(arrivals: readonly Arrival[]): Promise<Arrival[]> {
    return new Promise((resolve, reject) => {
      if (this.#waiting.length + this.#committing.length >= this.#maxWaiting) {
        throw new InboxError(
          "overloaded",
          `${this.#maxWaiting} requests are waiting for the store`,
        );
      }
      this.#waiting.push({ arrivals, resolve, reject });
      this.wake();
    });
  }

  /** Commits for as long as anybody has something to commit. */
  async wake(): Promise<void> {
    if (this.#active) return;
    this.#active = true;
    while (this.#waiting.length || [...this.workers].some(({ wantsCommit }) => wantsCommit)) {
      try {
        await this.#commit();
      } catch (error) {
        // A transaction that could not even begin has not taken the waiting calls yet, so they are
        // failed here.
        const failed = this.#committing.length ? this.#committing : this.#waiting.splice(0);
        if (failed.length) this.failure = { error, at: performance.now() };
        for (const { reject } of failed) reject(error);
        for (const worker of this.workers) worker.afterFailedCommit(error);
      }
      this.#committing = [];
    }
    this.#active = false;
  }

  /** Tells every worker that stored events have become due. */
  noteDueEvents(): void {
    for (const worker of this.workers) worker.noteDueEvents();
  }

  async #commit(): Promise<void> {
    const profiles = this.#profiles;
    const changes = new Map<EventWorker, WorkerChanges>();
    const fresh = await this.#database.transaction(async (query) => {
      for (const worker of this.workers) changes.set(worker, await worker.writeChanges(query));
      // The waiting calls are taken only now, so that those which came during the workers'
      // statements are included.
      this.#committing = this.#waiting.splice(0);
      const given = this.#committing.flatMap(({ arrivals }) => arrivals);
      const { arrivals: redacted, reported } = await redactAndLoadReported(query, profiles, given);
      const arrivals = linkToSends(redacted, reported);
      // Those steps replace some arrivals, and each caller must be given the replacements.
      let start = 0;
      for (const waiter of this.#committing) {
        const end = start + waiter.arrivals.length;
        waiter.arrivals = arrivals.slice(start, end);
        start = end;
      }
      const withRoom = [...changes.values()].find(({ free }) => free > 0);
      const { fresh, claims } = await storeArrivals(query, arrivals, withRoom);
      await applyArrivals(query, profiles, fresh, reported);
      withRoom?.claimed.push(...claims);
      if (claims.length < fresh.length) this.noteDueEvents();
      return new Set(fresh);
    });
    if (fresh.size) await recheckReports(this.#database, profiles, () => statusesOf([...fresh]));
    if (this.#committing.length) this.failure = undefined;
    for (const { arrivals, resolve } of this.#committing) {
      resolve(arrivals.filter((arrival) => fresh.has(arrival)));
    }
    for (const [worker, written] of changes) worker.afterCommit(written);
  }
}
