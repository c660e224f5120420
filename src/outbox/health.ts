// What an operator needs to know about the sending, and how workers tell it.

import { compact } from "../core/json.ts";
import { DAY_MS } from "../core/timing.ts";
import { toTime } from "../store/database.ts";
import { countOverdue, countRetryingAndUnknown } from "../store/message_counts.ts";
import {
  type HeldRoute,
  PRESENCE_INTERVAL_MS,
  readPresence,
  savePresence,
} from "../store/presence.ts";
import { readSuccesses } from "../store/reconciles.ts";
import { routesWithLookUp } from "./reconcile/mod.ts";
import type { SendPath } from "./scheduler.ts";

/** A message that has been due for longer than this is overdue. */
export const OVERDUE_MS = 60_000;

/** Whether the sending is keeping up. It covers every queue and every process. */
export interface OutboxHealth {
  /** How many messages have been due for over a minute. */
  overdue: number;
  /** When the first of those came due. */
  overdueSince?: string;
  /** How many messages could not go out, and wait for another try. */
  retrying: number;
  /** How many messages are `unknown`. */
  unknown: number;
  /** How many of those were tried in the last 24 hours. */
  newlyUnknown: number;
  /** The senders and providers that are being held back. */
  holds: HeldRoute[];
  /** When a worker or a drain was last seen. A running worker is seen every 15 seconds. */
  workerSeenAt?: string;
  /** When a webhook server was last seen. */
  serverSeenAt?: string;
  /** When reconciling last succeeded for all of this outbox's providers. */
  reconciledAt?: string;
}

/** What each outbox last wrote about itself in the database, and when. */
const lastAnnounced = new WeakMap<SendPath, { at: number; holds: string }>();

/**
 * Notes in the database that a worker of this outbox is running. It writes only if the last note is
 * old, or if the holds have changed.
 */
export async function announceWorker(path: SendPath): Promise<void> {
  const { database, queue, routes } = path;
  const holds = path.holds.list().map((hold) => compact({ ...hold, queue }));
  const [last, next] = [lastAnnounced.get(path), { at: Date.now(), holds: JSON.stringify(holds) }];
  if (last?.holds === next.holds && next.at - last.at < PRESENCE_INTERVAL_MS) return;
  lastAnnounced.set(path, next);
  // Workers of one queue and provider meet the same failures, so they share a name.
  const name = JSON.stringify([queue, routes[0]!.provider]);
  // Sending does not depend on this note, and reports a failure of the store by itself.
  await savePresence(database, name, { role: "worker", holds }).catch(() => {});
}

/** Reads the health from the database. */
export async function readHealth(path: SendPath): Promise<OutboxHealth> {
  const { read } = path.database;
  const { count, since } = await countOverdue(read, Date.now() - OVERDUE_MS);
  const successes = await readSuccesses(read);
  const reconciledAt = Math.min(
    ...routesWithLookUp(path).map(([name]) => successes.get(name) ?? NaN),
  );
  const seen = await readPresence(read);
  const lastSeen = (wanted: string): string | undefined =>
    seen.filter(({ role }) => role === wanted).map(({ seenAt }) => toTime(seenAt))[0];
  const holds = [
    ...path.holds.list(),
    ...seen.flatMap(({ holds = [], ageMs }) => ageMs < OVERDUE_MS ? holds : []),
  ];
  const keyOf = ({ provider, from, queue = path.queue }: HeldRoute): string =>
    JSON.stringify([provider, from, queue]);
  return compact({
    overdue: count,
    overdueSince: count ? toTime(since) : undefined,
    ...await countRetryingAndUnknown(read, Date.now() - DAY_MS),
    holds: [...new Map(holds.map((hold) => [keyOf(hold), hold])).values()],
    workerSeenAt: lastSeen("worker"),
    serverSeenAt: lastSeen("server"),
    reconciledAt: Number.isFinite(reconciledAt) ? toTime(reconciledAt) : undefined,
  });
}
