import { Counter, Gauge, Histogram, Registry } from "prom-client";
import type { WebhookHandler } from "@messaging/sdk";
import type { Backend } from "./backend.ts";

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
  readonly #up = new Gauge({
    name: "inbox_up",
    help: "1 if the store could be read for this scrape, else 0.",
    registers: [this.#registry],
  });

  constructor(backend: Backend) {
    this.#backend = backend;
  }

  /** Wraps a route's handler so that its requests are counted and timed. */
  measure(route: string, handler: WebhookHandler): WebhookHandler {
    return async (request) => {
      const end = this.#requests.startTimer({ route });
      const response = await handler(request);
      end({ status: response.status });
      return response;
    };
  }

  /** Answers a scrape. It works while the store is down, which is when the counters matter most. */
  async scrape(request: Request): Promise<Response> {
    if (URL.parse(request.url)?.pathname !== "/metrics") return new Response(null, { status: 404 });
    const stats = await this.#backend.stats().catch(() => undefined);
    const runCounts = await this.#backend.runCounts();
    this.#runs.reset();
    for (const [outcome, count] of Object.entries(runCounts)) this.#runs.inc({ outcome }, count);
    this.#up.set(stats ? 1 : 0);
    if (stats) {
      const { lagMs, ...counts } = stats;
      this.#lag.set(lagMs / 1000);
      for (const [state, count] of Object.entries(counts)) this.#events.set({ state }, count);
    }
    const headers = { "content-type": this.#registry.contentType };
    return new Response(await this.#registry.metrics(), { headers });
  }
}
