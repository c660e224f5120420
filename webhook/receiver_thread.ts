// The HTTP thread. SQLite blocks the thread that it runs on while it waits for the disk, so
// requests are read and verified on another, and the two overlap.

import type { WebhookEvent, WebhookHandler } from "@messaging/sdk";
import type { Backend } from "./backend.ts";
import { Batcher } from "./batcher.ts";
import { healthRoutes } from "./health.ts";
import { listen, type ListenAddress } from "../app/listen.ts";
import { BoundedLog, log, type LogFormat, setLogFormat } from "../app/log.ts";
import { RefusalTally } from "./refusal_tally.ts";
import { createRouter, type RouteContext, webhookRoutes } from "./routes.ts";
import { loadSources, type RouteOptions } from "../app/sources.ts";
import { activeSpan } from "../app/tracing.ts";
import { expose } from "./threads.ts";

/** What to serve, and where. */
export interface ReceiverOptions {
  /** Without one, no webhooks are received. */
  address?: ListenAddress;
  routes: RouteOptions;
  /** Where the metrics are served, and the health routes too. */
  metrics?: ListenAddress;
  /** How many requests may wait for the store before more get 503. */
  maxWaiting: number;
  /** Logged once the server is listening. */
  warning?: string;
  logFormat?: LogFormat;
}

const parts = new AsyncDisposableStack();

/** Starts listening, and returns the webhook server's URL. */
async function start(options: ReceiverOptions, backend: Backend): Promise<string | undefined> {
  setLogFormat(options.logFormat);
  const sources = await loadSources(options.routes);
  const refusals = parts.use(new BoundedLog("refused requests"));
  const tally = parts.use(new RefusalTally((note) => backend.noteRefusals(note)));
  const health = healthRoutes(backend, refusals);
  const serve = (address: ListenAddress, routes: Iterable<[string, WebhookHandler]>): string =>
    parts.use(listen(address, createRouter(new Map([...routes, ...health]), refusals))).url;

  const metrics = options.metrics && new (await import("./metrics.ts")).Metrics(backend);
  const metricsUrl = options.metrics && metrics &&
    serve(options.metrics, [["/metrics", () => metrics.scrape()]]);
  const inbox = relay(backend, options.maxWaiting);
  const url = options.address &&
    serve(
      options.address,
      webhookRoutes(sources, {
        inbox,
        inboxId: () => backend.inboxId(),
        log: refusals,
        tally,
        metrics,
      }),
    );

  if (options.warning) log("warning", options.warning);
  if (metricsUrl) log("info", `Metrics are at ${metricsUrl}/metrics`);
  const paths = [...sources.keys(), "/health"].join(", ");
  log("info", url ? `Listening on ${url} for ${paths}` : "Working on the stored events");
  return url;
}

/**
 * Passes events on to the inbox on the main thread. The requests of one turn of the event loop
 * share one message. That message does not wait for the one before it, so that it is already there
 * when the inbox finishes its current commit.
 */
function relay(backend: Backend, maxWaiting: number): RouteContext["inbox"] {
  const batches = new Batcher<readonly WebhookEvent[]>(
    (requests) => backend.store(JSON.stringify(requests.flat())),
    () => new Promise((resolve) => setImmediate(resolve)),
  );
  let waiting = 0;
  return {
    async add(events): Promise<void> {
      if (waiting >= maxWaiting) {
        throw new Error(`${maxWaiting} requests are waiting for the store`);
      }
      waiting++;
      try {
        // A batch has no single parent, so a request that is traced crosses by itself.
        const parent = activeSpan();
        await (parent ? backend.store(JSON.stringify(events), parent) : batches.add(events));
      } finally {
        waiting--;
      }
    },
  };
}

const thread = { start, stop: (): Promise<void> => parts.disposeAsync() };
expose(thread);

/** What the main thread can ask of this one. */
export type HttpThread = typeof thread;
