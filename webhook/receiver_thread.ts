// The HTTP thread. SQLite blocks the thread that it runs on while it waits for the disk, so
// requests are read and verified on another, and the two overlap.

import { expose } from "comlink";
import type { WebhookEvent } from "@messaging/sdk";
import type { Backend } from "./backend.ts";
import { Batcher } from "./batcher.ts";
import { type Address, listen } from "./listen.ts";
import { BoundedLog, log } from "./log.ts";
import { createRouter, type RouteContext } from "./routes.ts";
import { loadSources, type RouteOptions } from "./sources.ts";

/** What to serve, and where. */
export interface ReceiverOptions {
  address: Address;
  routes: RouteOptions;
  metrics?: Address;
  /** How many requests may wait for the store before more get 503. */
  maxWaiting?: number;
  /** Logged once the server is listening. */
  warning?: string;
}

const parts = new AsyncDisposableStack();

/** Starts listening, and returns the webhook server's URL. */
async function start(options: ReceiverOptions, backend: Backend): Promise<string> {
  const sources = await loadSources(options.routes);
  const notes = options.warning ? [`warning: ${options.warning}`] : [];
  const context: RouteContext = {
    inbox: relay(backend, options.maxWaiting ?? 1_000),
    check: () => backend.check(),
    log: parts.use(new BoundedLog("refused requests")),
  };
  if (options.metrics) {
    const metrics = context.metrics = new (await import("./metrics.ts")).Metrics(backend);
    const { url } = parts.use(listen(options.metrics, (request) => metrics.scrape(request)));
    notes.push(`Metrics are at ${url}/metrics`);
  }
  const { url } = parts.use(listen(options.address, createRouter(sources, context)));

  for (const note of notes) log(note);
  log(`Listening on ${url} for ${[...sources.keys(), "/health"].join(", ")}`);
  return url;
}

/** Stands in for the inbox. The requests of one batch share a message, and then a commit. */
function relay(backend: Backend, maxWaiting: number): RouteContext["inbox"] {
  const batches = new Batcher<readonly WebhookEvent[]>((requests) =>
    backend.store(JSON.stringify(requests.flat()))
  );
  let waiting = 0;
  return {
    async add(events): Promise<void> {
      if (waiting >= maxWaiting) {
        throw new Error(`${maxWaiting} requests are waiting for the store`);
      }
      waiting++;
      try {
        await batches.add(events);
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
