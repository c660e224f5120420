import { sleep } from "../../core/timing.ts";
import { check } from "../../core/validate.ts";

/**
 * Timers fire a little late, and a commit takes time. To keep the rate all the same, requests may
 * catch up on this much.
 */
const CATCH_UP_MS = 10;
/** How long a free turn is kept for a single message that has asked for it. */
const KEPT_MS = 100;

/**
 * Keeps to `requestsPerSecond` by giving out turns at even intervals. Single messages get their
 * turns before those of broadcasts, which are `bulk`.
 */
export class Pacer {
  readonly #intervalMs: number;
  #nextAt = -Infinity;
  #keptUntil = -Infinity;
  #line: Promise<void> = Promise.resolve();

  constructor(requestsPerSecond: number) {
    check(requestsPerSecond >= 0.001, "requestsPerSecond must be a number from 0.001");
    this.#intervalMs = 1000 / requestsPerSecond;
  }

  /** How long it is until a turn is free. */
  waitMs(bulk: boolean): number {
    const freeAt = bulk ? Math.max(this.#nextAt, this.#keptUntil) : this.#nextAt;
    return Math.max(0, Math.ceil(freeAt - performance.now()));
  }

  /** Takes up to `count` turns that are free now, and returns how many. */
  take(count: number, bulk: boolean): number {
    const intervalMs = this.#intervalMs;
    if (!intervalMs) return count;
    const isFree = !this.waitMs(bulk);
    if (!bulk) this.#keptUntil = isFree ? -Infinity : this.#nextAt + KEPT_MS;
    if (!isFree) return 0;
    const now = performance.now();
    const lateMs = Math.min(now - this.#nextAt, CATCH_UP_MS);
    const spare = Math.floor(lateMs / intervalMs);
    const start = now - (lateMs < CATCH_UP_MS ? lateMs : spare * intervalMs);
    const taken = Math.min(count, spare + 1);
    this.#nextAt = start + taken * intervalMs;
    return taken;
  }

  /** Gives back turns that were not used for a request. */
  giveBack(count: number): void {
    this.#nextAt -= count * this.#intervalMs;
  }

  /** Waits for a turn for a single message, behind the callers who are waiting already. */
  turn(): Promise<void> {
    return this.#line = this.#line.then(async () => {
      while (!this.take(1, false)) await sleep(this.waitMs(false));
    });
  }
}
