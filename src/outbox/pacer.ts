import { sleep } from "../core/timing.ts";
import { check } from "../core/validate.ts";

/** Spaces requests evenly, and holds all of them back when the provider asks for a pause. */
export class Pacer {
  readonly #intervalMs: number;
  #nextAt = 0;
  #pausedUntil = 0;

  constructor(requestsPerSecond: number) {
    check(requestsPerSecond >= 0.001, "requestsPerSecond must be a number from 0.001");
    this.#intervalMs = 1000 / requestsPerSecond;
  }

  /** Resolves when the caller may make its request. */
  async turn(signal?: AbortSignal): Promise<void> {
    let at: number;
    // A pause may begin during the wait, and then the caller takes a new place after it.
    do {
      const now = performance.now();
      at = Math.max(now, this.#nextAt, this.#pausedUntil);
      this.#nextAt = at + this.#intervalMs;
      // A timer cannot wait for less than a millisecond, so shorter waits add up until it can.
      if (at - now >= 1) await sleep(at - now, signal);
    } while (at < this.#pausedUntil);
    signal?.throwIfAborted();
  }

  pause(ms: number): void {
    this.#pausedUntil = Math.max(this.#pausedUntil, performance.now() + ms);
  }
}
