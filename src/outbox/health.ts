import { compact } from "../core/json.ts";
import { toTime } from "../store/database.ts";
import { countOverdue } from "../store/message_lists.ts";
import { readSuccesses } from "../store/reconciles.ts";
import { askableRoutes } from "./reconcile/mod.ts";
import type { SendPath } from "./scheduler.ts";

/** A message that has been due for longer than this is overdue. */
const GRACE_MS = 60_000;

/** Whether the outbox is keeping up. */
export interface OutboxHealth {
  /** How many messages, of any queue, have been due for over a minute. */
  overdue: number;
  /** When the first of those came due. */
  overdueSince?: string;
  /** When reconciling last succeeded for all of this outbox's providers. */
  reconciledAt?: string;
}

/** Reads the health from the database, so it covers every process. */
export async function readHealth(path: SendPath): Promise<OutboxHealth> {
  const { read } = path.database;
  const { count, since } = await countOverdue(read, Date.now() - GRACE_MS);
  const successes = await readSuccesses(read);
  const reconciledAt = Math.min(...askableRoutes(path).map(([name]) => successes.get(name) ?? NaN));
  return compact({
    overdue: count,
    overdueSince: count ? toTime(since) : undefined,
    reconciledAt: Number.isFinite(reconciledAt) ? toTime(reconciledAt) : undefined,
  });
}
