// The server's sending side: the outbox's worker, and reconciling on a timer.

import { setTimeout } from "node:timers/promises";
import type { Outbox, ReconcileResult } from "@messaging/sdk/outbox";
import { log } from "../app/log.ts";
import { errorText } from "../app/text.ts";

/** The longest that due messages wait while the server looks for missed STOPs. */
const CATCH_UP_MS = 30_000;
const BUSY_RETRY_MS = 1_000;

/** Options for {@link startSending}. */
export interface SendingOptions {
  /** The time between two runs of reconciling. With 0 there is none. */
  reconcileIntervalMs: number;
  onError(error: unknown): void;
}

/**
 * Starts sending what is due. Disposing of the result stops the reconciling; closing the inbox
 * stops the rest.
 */
export function startSending(
  outbox: Outbox,
  { reconcileIntervalMs, onError }: SendingOptions,
): AsyncDisposable {
  const stop = new AbortController();
  const { signal } = stop;

  async function run(): Promise<void> {
    if (reconcileIntervalMs) await lookForStops(outbox, signal);
    if (signal.aborted) return;
    outbox.work({ onError });
    while (reconcileIntervalMs && !signal.aborted) {
      await outbox.reconcile({ signal }).then(
        sayFound,
        (error: unknown) => log("error", `Cannot reconcile: ${errorText(error)}`),
      );
      await setTimeout(reconcileIntervalMs, undefined, { signal }).catch(() => {});
    }
  }

  const running = run();
  return {
    async [Symbol.asyncDispose](): Promise<void> {
      stop.abort();
      await running;
    },
  };
}

/** A STOP that came while the server was down must be known before what became due is sent. */
async function lookForStops(outbox: Outbox, stop: AbortSignal): Promise<void> {
  const signal = AbortSignal.any([stop, AbortSignal.timeout(CATCH_UP_MS)]);
  try {
    // Another server may be reconciling, or the one before this may have died and still hold the
    // lease.
    while (sayFound(await outbox.reconcile({ signal, only: "inbound" })).unfinished) {
      await setTimeout(BUSY_RETRY_MS, undefined, { signal });
    }
  } catch (error) {
    const why = signal.aborted ? `it took over ${CATCH_UP_MS / 1000} s` : errorText(error);
    if (!stop.aborted) log("warning", `Sending without having looked for missed STOPs: ${why}`);
  }
}

function sayFound(result: ReconcileResult): ReconcileResult {
  const { inbound, statuses, settled } = result;
  if (inbound + statuses + settled) {
    log("info", `Recovered: ${inbound} inbound, ${statuses} statuses, ${settled} unknown sends`);
  }
  return result;
}
