// The HTTP thread. SQLite blocks the thread that it runs on while it waits for the disk, so
// requests are read and verified on another, and the two overlap.

import { expose } from "comlink";
import type { WebhookEvent } from "@messaging/sdk";
import type { Backend } from "./backend.ts";
import { Batcher } from "./batcher.ts";
import { listen } from "./listen.ts";
import { Settings } from "../cli/settings.ts";
import { say } from "../cli/terminal.ts";
import { BoundedLog } from "./log.ts";
import { createRouter, type RouteContext } from "./routes.ts";
import { configureSources } from "./sources.ts";

const parts = new AsyncDisposableStack();

/** Starts listening, and returns the webhook server's URL. */
async function start(values: Settings["values"], backend: Backend): Promise<string> {
  const settings = new Settings(values);
  const host = settings.text("HOST") ?? "127.0.0.1";
  const port = settings.port("PORT") ?? 3010;
  const metricsHost = settings.text("METRICS_HOST") ?? "127.0.0.1";
  const metricsPort = settings.port("METRICS_PORT");
  const { sources, notes } = configureSources(settings, host);

  const context: RouteContext = {
    inbox: relay(backend, settings.integer("INBOX_MAX_WAITING", 1) ?? 1_000),
    check: () => backend.check(),
    log: parts.use(new BoundedLog("refused requests")),
  };
  if (metricsPort !== undefined) {
    const metrics = context.metrics = new (await import("./metrics.ts")).Metrics(backend);
    const address = { host: metricsHost, port: metricsPort, portSetting: "METRICS_PORT" };
    const { url } = parts.use(listen(address, (request) => metrics.scrape(request)));
    notes.push(`Metrics are at ${url}/metrics`);
  }
  const router = createRouter(sources, context);
  const { url } = parts.use(listen({ host, port, portSetting: "PORT" }, router));

  for (const note of notes) say(note);
  say(`Listening on ${url} for ${[...sources.keys(), "/health"].join(", ")}`);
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
