// Asks each of an outbox's providers for what its webhooks missed.

import { compact } from "../../core/json.ts";
import { forwardAbort } from "../../core/timing.ts";
import type { Inbox } from "../../inbox/inbox.ts";
import type { Database } from "../../store/database.ts";
import { RECONCILE_LEASE_MS, saveCheckpoint, takeLease } from "../../store/outbox/checkpoints.ts";
import { describeError } from "../sending/results.ts";
import type { SendPath, SendRoute } from "../sending/routes.ts";
import { recoverInbound } from "./inbound.ts";
import type { Checkpoint, ReconcileRun } from "./run.ts";
import { ownSender } from "./senders.ts";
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
    const { statuses, listStatuses, listInbound, listSends } = route.client.lookUp ?? {};
    // One that can only try its credentials would pass for reconciled, with nothing checked.
    const canBeAsked = statuses ?? listStatuses ?? listInbound ?? listSends;
    return canBeAsked ? [[JSON.stringify([queue, route.provider, nth]), route]] : [];
  });
}

/** Reads a stored checkpoint, or starts one. */
export function parseCheckpoint(stored: string | null | undefined): Checkpoint {
  return JSON.parse(stored ?? "null") ?? { inbound: [], askedAt: 0, listedAt: [] };
}

/** The senders whose list could not be read when that was last tried. */
export function unaskedIn({ provider }: SendRoute, { inbound }: Checkpoint): UnaskedSender[] {
  return inbound.flatMap(([from, { unasked: reason }]) =>
    reason === undefined ? [] : [{ provider, from, reason }]
  );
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
  const unasked: UnaskedSender[] = [];
  let unfinished = false;
  for (const [name, route] of routesWithLookUp(path)) {
    const work = async (checkpoint: Checkpoint, signal: AbortSignal): Promise<boolean> => {
      const run: ReconcileRun = {
        inbox,
        queue: path.queue,
        routes: path.routes,
        route,
        provider: route.provider,
        lookUp: route.client.lookUp!,
        signal,
        began: Date.now(),
        checkpoint,
        found,
        errors: [],
      };
      // A missed STOP matters most, so inbound messages come first.
      await noteFailure(run, "inbound", () => attempt(run, recoverInbound));
      if (!only) await noteFailure(run, "round", () => askRounds(run));
      const missed = unaskedIn(route, checkpoint);
      errors.push(...run.errors);
      unasked.push(...missed);
      return !only && !run.errors.length && !missed.some(({ from }) => from === ownSender(route));
    };
    if (!await withCheckpoint(path.database, name, signal, work)) unfinished = true;
  }
  if (errors.length) throw errors[0];
  return compact({
    ...found,
    unfinished: unfinished || undefined,
    unasked: unasked.length ? unasked : undefined,
  });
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
  const checkpoint = parseCheckpoint(taken.checkpoint);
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

/** Finishes a round that was cut short, so that short runs reach every message, and then makes one. */
async function askRounds(run: ReconcileRun): Promise<void> {
  const { round, statusesAfter } = run.checkpoint;
  if ((round ?? statusesAfter) === undefined || await askRound(run)) await askRound(run);
}

/** Goes on with the round, and returns whether it has reached its end. */
async function askRound(run: ReconcileRun): Promise<boolean> {
  const { checkpoint } = run;
  const round = checkpoint.round ??= { began: run.began };
  round.sendsDone ||= await attempt(run, () => settleSends(run, round));
  const statusesDone = await attempt(run, () => recoverStatuses(run, round));
  if (!round.sendsDone) return false;
  if (!statusesDone) {
    // Statuses that keep failing must not keep new unknown sends from their turn.
    if (!run.signal.aborted) round.sendsDone = round.sendsAfter = undefined;
    return false;
  }
  checkpoint.askedAt = round.began;
  checkpoint.round = undefined;
  return true;
}

/** Runs a part, whose failure must stop no other, and returns whether it has reached its end. */
async function attempt(
  run: ReconcileRun,
  part: (run: ReconcileRun) => Promise<void>,
): Promise<boolean> {
  try {
    run.signal.throwIfAborted();
    await part(run);
    return true;
  } catch (error) {
    if (!run.signal.aborted) run.errors.push(error);
    return false;
  }
}

/** Runs one half of a run, and keeps its first failure for `health` until it next succeeds. */
async function noteFailure(
  { checkpoint, errors, signal }: ReconcileRun,
  half: "inbound" | "round",
  work: () => Promise<unknown>,
): Promise<void> {
  const { length } = errors;
  await work();
  const failures = checkpoint.failures ??= {};
  if (errors.length > length) {
    failures[half] = { at: Date.now(), reason: describeError(errors[length]) };
  } else if (!signal.aborted) failures[half] = undefined;
}
