import { openInbox } from "./cli/database.ts";
import { listen, type Listener } from "./cli/listen.ts";
import type { Settings } from "./cli/settings.ts";
import { say } from "./cli/terminal.ts";
import { loadEventHandler } from "./event_handler.ts";
import { BoundedLog } from "./log.ts";
import { createRouter } from "./routes.ts";
import { configureSources } from "./sources.ts";
import { startWorker, workOptions } from "./worker.ts";

/** Checks the settings, then starts the inbox, the routes, the metrics and the worker. */
export async function startServer(settings: Settings): Promise<Listener> {
  const host = settings.text("HOST") ?? "127.0.0.1";
  const port = settings.port("PORT") ?? 3010;
  const metricsHost = settings.text("METRICS_HOST") ?? "127.0.0.1";
  const metricsPort = settings.port("METRICS_PORT");
  const { sources, warnings } = configureSources(settings, host);
  const options = workOptions(settings);
  const handler = await loadEventHandler(settings.text("WEBHOOK_HANDLER"));

  // The parts stop in reverse: requests first, then the worker and the store, then the logs.
  await using parts = new AsyncDisposableStack();
  const requestLog = parts.use(new BoundedLog("refused requests"));
  const workerLog = parts.use(new BoundedLog("worker failures"));
  const { inbox } = parts.use(await openInbox(settings, "create"));
  const metrics = metricsPort === undefined
    ? undefined
    : new (await import("./metrics.ts")).Metrics(inbox);
  const scrapes = metrics && parts.adopt(
    listen(
      { host: metricsHost, port: metricsPort!, portSetting: "METRICS_PORT" },
      (request) => metrics.scrape(request),
    ),
    (listener) => listener.close(),
  );
  const router = createRouter(sources, { inbox, log: requestLog, metrics });
  const { url } = parts.adopt(
    listen({ host, port, portSetting: "PORT" }, router),
    (listener) => listener.close(),
  );
  startWorker(inbox, handler, { ...options, log: workerLog, metrics });

  for (const warning of warnings) say(`warning: ${warning}`);
  if (scrapes) say(`Metrics are at ${scrapes.url}/metrics`);
  say(`Listening on ${url} for ${[...sources.keys(), "/health"].join(", ")}`);
  const running = parts.move();
  return { url, close: () => running.disposeAsync() };
}
