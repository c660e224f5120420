import { unlessAborted } from "../core/timing.ts";
import { check } from "../core/validate.ts";

/**
 * Timers fire a little late, and cannot wait less than a millisecond. To keep the rate all the
 * same, requests may catch up on this much lost time.
 */
const CATCH_UP_MS = 5;

/** Gives back a turn that was not used for a request. */
export type ReturnTurn = () => void;

interface WaitingRequest {
  since: number;
  grant(returnTurn: ReturnTurn): void;
}

/**
 * Keeps to `requestsPerSecond` by giving out turns at even intervals. Single messages get their
 * turns before those of broadcasts.
 */
export class Pacer {
  readonly #intervalMs: number;
  readonly #waiting = { single: new Set<WaitingRequest>(), bulk: new Set<WaitingRequest>() };
  #nextAt = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(requestsPerSecond: number) {
    check(requestsPerSecond >= 0.001, "requestsPerSecond must be a number from 0.001");
    this.#intervalMs = 1000 / requestsPerSecond;
  }

  /** Whether a request ever has to wait. */
  get isLimited(): boolean {
    return this.#intervalMs > 0;
  }

  /** Resolves when the caller may make its request. */
  async turn(bulk: boolean, signal?: AbortSignal): Promise<ReturnTurn> {
    const line = bulk ? this.#waiting.bulk : this.#waiting.single;
    let waiter: WaitingRequest | undefined;
    try {
      return await unlessAborted(signal, () =>
        new Promise<ReturnTurn>((grant) => {
          waiter = { since: performance.now(), grant };
          line.add(waiter);
          this.#grantTurns();
        }));
    } finally {
      if (line.delete(waiter!)) this.#grantTurns();
    }
  }

  #grantTurns(): void {
    clearTimeout(this.#timer);
    for (const line of [this.#waiting.single, this.#waiting.bulk]) {
      for (const waiter of line) {
        const now = performance.now();
        if (this.#nextAt - now >= 1) {
          this.#timer = setTimeout(() => this.#grantTurns(), this.#nextAt - now);
          return;
        }
        line.delete(waiter);
        const at = Math.max(this.#nextAt, waiter.since, now - CATCH_UP_MS);
        const nextAt = this.#nextAt = at + this.#intervalMs;
        waiter.grant(() => {
          // Once a later turn has been granted, giving this one back would put two requests
          // together.
          if (this.#nextAt !== nextAt) return;
          this.#nextAt = at;
          this.#grantTurns();
        });
      }
    }
  }
}
