// What `inbox.drain` and `outbox.drain` have in common.

import { compact } from "../core/json.ts";
import { forwardAbort } from "../core/timing.ts";
import { requireCount } from "../core/validate.ts";
import { type Database, toTime } from "../store/database.ts";

/** How long after a failure of the store a host with an alarm wakes to try again. */
const RETRY_MS = 30_000;

/** How far a drain goes. */
export interface DrainOptions {
  /**
   * Once it aborts, nothing more starts. What is running finishes, and the drain resolves as usual.
   */
  signal?: AbortSignal;
  /**
   * The most events or messages to take.
   * @default Infinity
   */
  limit?: number;
}

/** What a drain did. */
export interface DrainResult {
  /** How many events or messages it took, whatever became of them. */
  processed: number;
  /** When there is more to do, in ISO 8601. That may be now. It is absent if nothing is waiting. */
  nextAt?: string;
}

/**
 * Runs a drain until `stop` or the caller's signal aborts, and has the host woken for what is left.
 */
export async function runDrain(
  database: Database,
  { signal, limit = Infinity }: DrainOptions,
  stop: AbortController,
  drain: (limit: number) => Promise<{ processed: number; nextAt?: number }>,
): Promise<DrainResult> {
  if (limit !== Infinity) requireCount("limit", limit);
  const release = forwardAbort(signal, stop);
  try {
    const { processed, nextAt } = await drain(limit);
    if (nextAt !== undefined) await database.wakeAt?.(nextAt);
    return compact({ processed, nextAt: nextAt === undefined ? nextAt : toTime(nextAt) });
  } catch (error) {
    await database.wakeAt?.(Date.now() + RETRY_MS).catch(() => {});
    throw error;
  } finally {
    release();
  }
}
