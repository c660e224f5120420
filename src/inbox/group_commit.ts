import type { Database } from "../store/database.ts";
import { settleAfterCommit } from "../store/deliveries.ts";
import { type Arrival, statusesOf, storeArrivals } from "../store/intake.ts";
import { InboxError } from "../store/store.ts";

interface Waiter {
  arrivals: readonly Arrival[];
  resolve(freshCount: number): void;
  reject(error: unknown): void;
}

/** Lets concurrent requests share one commit, since waiting for the disk is most of its cost. */
export class GroupCommit {
  readonly #database: Database;
  readonly #maxWaiting: number;
  #waiting: Waiter[] = [];
  #committing: Waiter[] = [];
  #active = false;
  /** What the latest commit failed with, and when. A success clears it. */
  failure: { error: unknown; at: number } | undefined;

  constructor(database: Database, maxWaiting: number) {
    this.#database = database;
    this.#maxWaiting = maxWaiting;
  }

  /** Resolves, with the number of arrivals that were new, once all of them are on disk. */
  add(arrivals: readonly Arrival[]): Promise<number> {
    return new Promise((resolve, reject) => {
      if (this.#waiting.length + this.#committing.length >= this.#maxWaiting) {
        throw new InboxError(
          "overloaded",
          `${this.#maxWaiting} requests are waiting for the store`,
        );
      }
      this.#waiting.push({ arrivals, resolve, reject });
      if (!this.#active) this.#drain();
    });
  }

  async #drain(): Promise<void> {
    this.#active = true;
    while (this.#waiting.length) {
      try {
        const fresh = new Set(await this.#commit());
        this.failure = undefined;
        for (const { arrivals, resolve } of this.#committing) {
          resolve(arrivals.filter((arrival) => fresh.has(arrival)).length);
        }
      } catch (error) {
        this.failure = { error, at: performance.now() };
        // A transaction that could not even begin has taken nobody, and fails those who wait for
        // it.
        for (const { reject } of this.#committing.length ? this.#committing : this.#take()) {
          reject(error);
        }
      }
      this.#committing = [];
    }
    this.#active = false;
  }

  async #commit(): Promise<Arrival[]> {
    // The group is formed once the transaction has begun, so that late-comers still join it.
    const fresh = await this.#database.transaction((query) =>
      storeArrivals(query, this.#database.dialect, this.#take().flatMap(({ arrivals }) => arrivals))
    );
    await settleAfterCommit(this.#database, () => statusesOf(fresh));
    return fresh;
  }

  #take(): Waiter[] {
    this.#committing = this.#waiting;
    this.#waiting = [];
    return this.#committing;
  }
}
