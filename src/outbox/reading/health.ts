// What an operator needs to know about the sending, and how workers tell it.

import { compact } from "../../core/json.ts";
import { DAY_MS } from "../../core/timing.ts";
import { withChannel } from "../../model/address.ts";
import { isCurrent } from "../../model/holds.ts";
import { toTime } from "../../store/database.ts";
import { readReconciles } from "../../store/outbox/checkpoints.ts";
import { countOverdue, countRetryingAndUnknown } from "../../store/outbox/counts.ts";
import { readTroubles } from "../../store/outbox/lanes.ts";
import {
  PRESENCE_INTERVAL_MS,
  readPresence,
  readRefusals,
  type RefusalNote,
  type RefusedWebhooks,
  savePresence,
} from "../../store/presence.ts";
import {
  parseCheckpoint,
  routesWithLookUp,
  unaskedIn,
  type UnaskedSender,
} from "../reconcile/mod.ts";
import { primaryRoute, type SendPath } from "../sending/routes.ts";

/** A message that has been due for longer than this is overdue. */
export const OVERDUE_MS = 60_000;

/** A sender or a provider that is being held back. */
export interface HeldRoute {
  /** The provider. */
  provider: string;
  /** The sender, unless the whole provider is held back. */
  from?: string;
  /** The worker's queue, if it has one. */
  queue?: string;
  /** The failure that began or prolonged the hold. */
  reason: string;
  /** When the next try may start, in ISO 8601. */
  until: string;
}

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
  /** The routes on which a server is refusing webhooks. It is absent while there are none. */
  refusedWebhooks?: RefusedWebhooks[];
  /** When reconciling last succeeded for all of this outbox's providers. */
  reconciledAt?: string;
  /** The last failure of reconciling, until what failed has succeeded. `at` is in ISO 8601. */
  reconcileFailure?: { at: string; reason: string };
  /** This outbox's senders that reconciling could not ask about, if there are any. */
  unasked?: UnaskedSender[];
}

/** When each outbox last noted that it is working. */
const announcedAt = new WeakMap<SendPath, number>();

/** Notes in the database that a worker of this outbox is running, unless it has just done so. */
export async function announceWorker(path: SendPath): Promise<void> {
  const { database, queue } = path;
  if (Date.now() - (announcedAt.get(path) ?? 0) < PRESENCE_INTERVAL_MS) return;
  announcedAt.set(path, Date.now());
  const name = JSON.stringify([queue, primaryRoute(path).provider]);
  // Sending does not depend on this note, and reports a failure of the store by itself.
  await savePresence(database, name, { role: "worker" }).catch(() => {});
}

/** Reads the health from the database. */
export async function readHealth(path: SendPath): Promise<OutboxHealth> {
  const { read } = path.database;
  const { count, since } = await countOverdue(read, Date.now() - OVERDUE_MS);
  const seen = await readPresence(read);
  const lastSeen = (wanted: string): string | undefined =>
    seen.filter(({ role }) => role === wanted).map(({ seenAt }) => toTime(seenAt))[0];
  const holds = (await readTroubles(read)).filter((trouble) => isCurrent(trouble, Date.now()))
    .map(({ provider, from, channel, queue, reason, until }) =>
      compact({
        provider,
        from: from && withChannel(from, channel),
        queue,
        reason,
        until: toTime(until!),
      })
    );
  return compact({
    overdue: count,
    overdueSince: count ? toTime(since) : undefined,
    ...await countRetryingAndUnknown(read, Date.now() - DAY_MS),
    holds,
    workerSeenAt: lastSeen("worker"),
    serverSeenAt: lastSeen("server"),
    refusedWebhooks: sumRefusals([...(await readRefusals(read)).values()]),
    ...await readReconciling(path),
  });
}

async function readReconciling(path: SendPath): Promise<Partial<OutboxHealth>> {
  const stored = await readReconciles(path.database.read);
  const states = routesWithLookUp(path).map(([name, route]) => {
    const { at, checkpoint } = stored.get(name) ?? {};
    return { route, at: at ?? NaN, checkpoint: parseCheckpoint(checkpoint) };
  });
  const reconciledAt = Math.min(...states.map(({ at }) => at));
  const [failure] = states.flatMap(({ checkpoint }) => Object.values(checkpoint.failures ?? {}))
    .sort((a, b) => b.at - a.at);
  const unasked = states.flatMap(({ route, checkpoint }) => unaskedIn(route, checkpoint));
  return {
    reconciledAt: Number.isFinite(reconciledAt) ? toTime(reconciledAt) : undefined,
    reconcileFailure: failure && { at: toTime(failure.at), reason: failure.reason },
    unasked: unasked.length ? unasked : undefined,
  };
}

/** Adds up the servers' notes, so that each route and status appears once. */
function sumRefusals(notes: readonly RefusalNote[]): RefusedWebhooks[] | undefined {
  const sums: RefusedWebhooks[] = [];
  for (const each of notes.flatMap(({ refused }) => refused)) {
    const sum = sums.find(({ route, status }) => route === each.route && status === each.status);
    if (!sum) {
      sums.push(each);
      continue;
    }
    sum.count += each.count;
    if (each.since < sum.since) sum.since = each.since;
    if (each.lastAt > sum.lastAt) sum.lastAt = each.lastAt;
  }
  return sums.length ? sums : undefined;
}
