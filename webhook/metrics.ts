import { setTimeout } from "node:timers/promises";
import { Counter, Gauge, Histogram, Registry } from "prom-client";
import type { WebhookHandler } from "@messaging/sdk";
import type { Backend, Totals } from "./backend.ts";

/** How long a scrape waits for the store. */
const STORE_TIMEOUT_MS = 1_000;
/**
 * The statuses that the alert rules count. Their series start at 0, since Prometheus sees no
 * increase in the first sample of a series.
 */
const WATCHED = {
  replies: [200, 400, 401, 408, 413, 422, 500, 503],
  deliveries: ["delivered", "failed"],
};

/** The server's Prometheus metrics. */
export class Metrics {
  readonly #backend: Backend;
  readonly #registry = new Registry();
  readonly #requests = new Histogram({
    name: "webhook_request_duration_seconds",
    help: "Webhook requests, from their arrival to their reply.",
    labelNames: ["route", "status"],
    buckets: [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10],
    registers: [this.#registry],
  });
  readonly #runs = new Counter({
    name: "inbox_handler_runs_total",
    help: "Runs of the event handler in this process, by outcome: done, retry or dead.",
    labelNames: ["outcome"],
    registers: [this.#registry],
  });
  readonly #events = new Gauge({
    name: "inbox_events",
    help: "Stored events, by state.",
    labelNames: ["state"],
    registers: [this.#registry],
  });
  readonly #lag = new Gauge({
    name: "inbox_lag_seconds",
    help: "How long the event that has been due the longest has waited.",
    registers: [this.#registry],
  });
  readonly #deliveries = new Counter({
    name: "inbox_deliveries_total",
    help: "New status events stored by this process, by status.",
    labelNames: ["status"],
    registers: [this.#registry],
  });
  readonly #redeliveries = new Counter({
    name: "inbox_redeliveries_total",
    help: "Events that this process received, and already had.",
    registers: [this.#registry],
  });
  readonly #messages = new Gauge({
    name: "outbox_messages",
    help:
      "Messages created in the last 24 hours, by state. Unknown ones count from their last try.",
    labelNames: ["state"],
    registers: [this.#registry],
  });
  readonly #limited = new Gauge({
    name: "outbox_limited_messages",
    help: "Messages created in the last 24 hours that a limit stopped, by limit.",
    labelNames: ["limit"],
    registers: [this.#registry],
  });
  readonly #reconciled = new Gauge({
    name: "outbox_reconciled_timestamp_seconds",
    help: "When reconciling last succeeded, in Unix seconds, or 0 if it never has.",
    registers: [this.#registry],
  });
  readonly #reconcileFailing = new Gauge({
    name: "outbox_reconcile_failing",
    help: "1 from a failure of reconciling until what failed has succeeded, else 0.",
    registers: [this.#registry],
  });
  readonly #unasked = new Gauge({
    name: "outbox_unasked_senders",
    help: "Senders whose missed STOPs reconciling could not ask about.",
    registers: [this.#registry],
  });
  readonly #waiting = new Gauge({
    name: "outbox_waiting_messages",
    help: "Messages that have been due for over a minute (overdue), " +
      "or wait for another try (retrying).",
    labelNames: ["why"],
    registers: [this.#registry],
  });
  readonly #holds = new Gauge({
    name: "outbox_holds",
    help: "Senders and providers that workers are holding back after a failure.",
    registers: [this.#registry],
  });
  readonly #workerSeen = new Gauge({
    name: "outbox_worker_seen_timestamp_seconds",
    help: "When an outbox's worker was last seen, in Unix seconds, or 0 if none has been.",
    registers: [this.#registry],
  });
  readonly #serverSeen = new Gauge({
    name: "webhook_server_seen_timestamp_seconds",
    help:
      "When a server that takes webhooks was last seen, in Unix seconds, or 0 if none has been.",
    registers: [this.#registry],
  });
  readonly #optOuts = new Gauge({
    name: "inbox_opt_outs",
    help: "People who have opted out.",
    registers: [this.#registry],
  });
  readonly #up = new Gauge({
    name: "inbox_up",
    help: "1 if the store could be read for this scrape, else 0.",
    registers: [this.#registry],
  });
  #reading: Promise<Totals> | undefined;

  constructor(backend: Backend) {
    this.#backend = backend;
  }

  /** Wraps a route's handler so that its requests are counted and timed, under `statusOf`. */
  measure(
    route: string,
    handler: WebhookHandler,
    statusOf: (request: Request, response: Response) => number,
  ): WebhookHandler {
    for (const status of WATCHED.replies) this.#requests.zero({ route, status });
    return async (request) => {
      const end = this.#requests.startTimer({ route });
      const response = await handler(request);
      end({ status: statusOf(request, response) });
      return response;
    };
  }

  /** Answers a scrape. It works while the store is down, which is when the counters matter most. */
  async scrape(): Promise<Response> {
    const late = setTimeout(STORE_TIMEOUT_MS, undefined, { ref: false });
    // Scrapes share one read, so that they cannot pile up on a store that hangs.
    this.#reading ??= this.#backend.totals().finally(() => this.#reading = undefined);
    const [totals, counts] = await Promise.all([
      Promise.race([this.#reading.catch(() => undefined), late]),
      Promise.race([this.#backend.counts(), late]),
    ]);
    if (counts) {
      for (const counter of [this.#runs, this.#deliveries, this.#redeliveries]) counter.reset();
      for (const [outcome, count] of Object.entries(counts.runs)) {
        this.#runs.inc({ outcome }, count);
      }
      for (const status of WATCHED.deliveries) this.#deliveries.inc({ status }, 0);
      for (const [status, count] of Object.entries(counts.deliveries)) {
        this.#deliveries.inc({ status }, count);
      }
      this.#redeliveries.inc(counts.redeliveries);
    }
    this.#up.set(totals ? 1 : 0);
    if (totals) {
      const { lagMs, ...events } = totals.events;
      this.#lag.set(lagMs / 1000);
      this.#optOuts.set(totals.optOuts);
      const { health } = totals;
      const { overdue, retrying, newlyUnknown, holds } = health;
      this.#waiting.set({ why: "overdue" }, overdue);
      this.#waiting.set({ why: "retrying" }, retrying);
      this.#holds.set(holds.length);
      this.#reconciled.set(toSeconds(health.reconciledAt));
      this.#reconcileFailing.set(health.reconcileFailure ? 1 : 0);
      this.#unasked.set(health.unasked?.length ?? 0);
      this.#serverSeen.set(toSeconds(health.serverSeenAt));
      this.#workerSeen.set(toSeconds(health.workerSeenAt));
      for (const limit of ["countries", "perRecipient", "total"] as const) {
        this.#limited.set({ limit }, totals.limited?.[limit] ?? 0);
      }
      for (const [state, count] of Object.entries(events)) this.#events.set({ state }, count);
      for (const [state, count] of Object.entries({ ...totals.messages, unknown: newlyUnknown })) {
        this.#messages.set({ state }, count);
      }
    }
    const headers = { "content-type": this.#registry.contentType };
    return new Response(await this.#registry.metrics(), { headers });
  }
}

function toSeconds(time: string | undefined): number {
  return time ? Date.parse(time) / 1000 : 0;
}
