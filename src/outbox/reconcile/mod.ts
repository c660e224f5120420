// Asks each of an outbox's providers for what its webhooks missed.

import { compact } from "../../core/json.ts";
import { forwardAbort } from "../../core/timing.ts";
import type { Inbox } from "../../inbox/inbox.ts";
import { RECONCILE_LEASE_MS, savePlace, takeLease } from "../../store/reconciles.ts";
import type { Route } from "../routes.ts";
import type { SendPath } from "../scheduler.ts";
import { recoverInbound } from "./inbound.ts";
import type { Inquiry, Place } from "./inquiry.ts";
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
}

/**
 * The routes whose provider can be asked, each with the name under which its checkpoint is stored.
 */
export function askableRoutes(
  { routes, queue = "" }: SendPath,
): Array<[name: string, route: Route]> {
  return routes.flatMap((route, index): Array<[string, Route]> => {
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
  for (const [name, { provider, client, from }] of askableRoutes(path)) {
    const lease = { name, holder: crypto.randomUUID() };
    const taken = signal.aborted ? undefined : await takeLease(path.database, lease);
    unfinished ||= !taken;
    if (!taken) continue;

    const place: Place = JSON.parse(taken.place ?? "null") ??
      { inbound: [], sendersAfter: 0, askedAt: 0, listedAt: [] };
    const stop = new AbortController();
    const release = forwardAbort(signal, stop);
    const save = (state: Parameters<typeof savePlace>[3]): Promise<boolean> =>
      savePlace(path.database, lease, JSON.stringify(place), state);
    let renewal: Promise<unknown> | undefined;
    const renew = async (): Promise<void> => {
      // A renewal that fails is tried again at the next tick. One that is refused ends the run.
      const isHeld = await save("running").catch(() => true);
      if (!isHeld) stop.abort();
    };
    const timer = setInterval(() => renewal = renew(), RECONCILE_LEASE_MS / 5);

    const inquiry = {
      inbox,
      queue: path.queue,
      provider,
      from,
      lookUp: client.lookUp!,
      signal: stop.signal,
      began: Date.now(),
      place,
      found,
    };
    const failures = await runParts(inquiry, only);
    clearInterval(timer);
    release();
    await renewal;
    await save(only || failures.length || stop.signal.aborted ? "ended" : "succeeded");
    unfinished ||= stop.signal.aborted;
    errors.push(...failures);
  }
  if (errors.length) throw errors[0];
  return compact({ ...found, unfinished: unfinished || undefined });
}

/**
 * Runs each part even if an earlier one failed, and returns the errors. A missed STOP matters most,
 * so inbound messages come first.
 */
async function runParts(inquiry: Inquiry, only: ReconcileOptions["only"]): Promise<unknown[]> {
  const errors: unknown[] = [];
  for (const part of only ? [recoverInbound] : [recoverInbound, settleSends, recoverStatuses]) {
    if (inquiry.signal.aborted) break;
    try {
      await part(inquiry);
    } catch (error) {
      if (!inquiry.signal.aborted) errors.push(error);
    }
  }
  if (!only && !errors.length && !inquiry.signal.aborted) inquiry.place.askedAt = inquiry.began;
  return errors;
}
