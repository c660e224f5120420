// Asks each of an outbox's providers for what its webhooks missed.

import { compact } from "../../core/json.ts";
import { forwardAbort } from "../../core/timing.ts";
import type { Inbox } from "../../inbox/inbox.ts";
import type { Database } from "../../store/database.ts";
import { RECONCILE_LEASE_MS, saveCheckpoint, takeLease } from "../../store/reconciles.ts";
import type { SendPath, SendRoute } from "../routes.ts";
import { recoverInbound } from "./inbound.ts";
import type { Checkpoint, ReconcileRun } from "./run.ts";
import { settleSends } from "./sends.ts";
import { recoverStatuses } from "./statuses.ts";

/** Options for `outbox.reconcile`. */
export interface ReconcileOptions {
  /**
   * Once it aborts, the run saves how far it has got, and resolves. The next run goes on from
   * there.
   */
  signal?: AbortSignal;
  /**
   * Looks only for inbound messages. That is the quick part, and the one that finds a missed STOP.
   */
  only?: "inbound";
}

/** One of our senders whose inbound messages could not be listed, so a STOP to it may be missing. */
export interface UnaskedSender {
  /** The name of the provider, such as `"twilio"`. */
  provider: string;
  /** The sender. */
  from: string;
  /** Why, in words for a person. */
  reason: string;
}

/** How many things a run found that were missing. */
export interface ReconcileResult {
  /** Status events. */
  statuses: number;
  /**
   * Inbound messages, and those that were listed for a person to judge because they have no text.
   */
  inbound: number;
  /** Messages that were `unknown`, and are now `sent`. */
  settled: number;
  /** `true` if it was aborted, or another process was reconciling. */
  unfinished?: boolean;
  /** The senders that it could not ask about, if there are any. */
  unasked?: UnaskedSender[];
}

/**
 * The routes whose provider can be asked, each with the name under which its checkpoint is stored.
 */
export function routesWithLookUp(
  { routes, queue = "" }: SendPath,
): Array<[name: string, route: SendRoute]> {
  return routes.flatMap((route, index): Array<[string, SendRoute]> => {
    // A fallback may be a second account of the same provider.
    const nth = routes.slice(0, index).filter(({ provider }) => provider === route.provider).length;
    return route.client.lookUp ? [[JSON.stringify([queue, route.provider, nth]), route]] : [];
  });
}

/**
 * Reconciles with each provider in turn. A provider that fails does not stop the others, and its
 * error is thrown at the end.
 */
export async function reconcile(
  inbox: Inbox,
  path: SendPath,
  { signal, only }: ReconcileOptions & { signal: AbortSignal },
): Promise<ReconcileResult> {
  const found = { statuses: 0, inbound: 0, settled: 0 };
  const errors: unknown[] = [];
  let unfinished = false;
  for (const [name, route] of routesWithLookUp(path)) {
    const work = async (checkpoint: Checkpoint, signal: AbortSignal): Promise<boolean> => {
      const { provider, client, from } = route;
      const shared = { inbox, queue: path.queue, provider, from, lookUp: client.lookUp!, found };
      const failures = await runParts({ ...shared, signal, began: Date.now(), checkpoint }, only);
      errors.push(...failures);
      return !only && !failures.length;
    };
    if (!await withCheckpoint(path.database, name, signal, work)) unfinished = true;
  }
  if (errors.length) throw errors[0];
  return compact({ ...found, unfinished: unfinished || undefined });
}

/**
 * Runs `work` under the lease with this name, and stores the checkpoint that it moves on. `work`
 * returns whether it was a complete run with no failure. The result is `false` if another process
 * has the lease, or if the work was stopped.
 */
async function withCheckpoint(
  database: Database,
  name: string,
  signal: AbortSignal,
  work: (checkpoint: Checkpoint, signal: AbortSignal) => Promise<boolean>,
): Promise<boolean> {
  const lease = { name, holder: crypto.randomUUID() };
  const taken = signal.aborted ? undefined : await takeLease(database, lease);
  if (!taken) return false;
  const checkpoint: Checkpoint = JSON.parse(taken.checkpoint ?? "null") ??
    { inbound: [], sendersAfter: 0, askedAt: 0, listedAt: [] };
  const save = (state: "running" | "ended" | "succeeded"): Promise<boolean> =>
    saveCheckpoint(database, lease, JSON.stringify(checkpoint), state);

  const stop = new AbortController();
  const release = forwardAbort(signal, stop);
  async function renew(): Promise<void> {
    // A renewal that fails is tried again at the next tick. One that is refused ends the run.
    const isHeld = await save("running").catch(() => true);
    if (!isHeld) stop.abort();
  }
  let renewal: Promise<void> | undefined;
  const timer = setInterval(() => renewal = renew(), RECONCILE_LEASE_MS / 5);

  const succeeded = await work(checkpoint, stop.signal);
  clearInterval(timer);
  release();
  await renewal;
  await save(succeeded && !stop.signal.aborted ? "succeeded" : "ended");
  return !stop.signal.aborted;
}

/**
 * Runs each part even if an earlier one failed, and returns the errors. A missed STOP matters most,
 * so inbound messages come first.
 */
async function runParts(run: ReconcileRun, only: ReconcileOptions["only"]): Promise<unknown[]> {
  const errors: unknown[] = [];
  for (const part of only ? [recoverInbound] : [recoverInbound, settleSends, recoverStatuses]) {
    if (run.signal.aborted) break;
    try {
      await part(run);
    } catch (error) {
      if (!run.signal.aborted) errors.push(error);
    }
  }
  if (!only && !errors.length && !run.signal.aborted) run.checkpoint.askedAt = run.began;
  return errors;
}
