import { chooseProvider, configureProvider } from "../app/clients.ts";
import { isLoopback } from "../app/listen.ts";
import type { Settings } from "../app/settings.ts";
import { routeOptions } from "../app/sources.ts";
import { UserError } from "../app/user_error.ts";
import type { ServerOptions } from "../webhook/server.ts";
import { databaseOptions, keywordOptions, retention } from "./database.ts";

/** The sample server's secret, which anybody can look up. */
const SAMPLE_SECRET = "mySecret";
const RECONCILE_INTERVAL_MS = 900_000;

/** One of the server's two jobs. */
export type ServerRole = "receive" | "work";

/** Reads and checks the webhook server's settings. */
export function serverOptions(settings: Settings, only?: ServerRole): ServerOptions {
  const logFormat = settings.text("LOG_FORMAT") ?? "text";
  if (logFormat !== "text" && logFormat !== "json") {
    throw new UserError("LOG_FORMAT must be text or json");
  }
  const receives = only !== "work";
  const metricsPort = settings.port("METRICS_PORT");
  const host = settings.text("HOST") ?? "127.0.0.1";
  const routes = receives ? routeOptions(settings) : {};
  // A server with a public address is not private, even though a tunnel reaches it on loopback.
  if (receives && isLoopback(host) && !settings.text("PUBLIC_URL")) {
    routes.secret ??= [SAMPLE_SECRET];
  }
  if (receives && !Object.values(routes).some(Boolean)) {
    throw new UserError("WEBHOOK_SECRET must be set with PUBLIC_URL, or a HOST beyond loopback");
  }
  const replies = { help: settings.text("HELP_REPLY"), "opt-out": settings.text("STOP_REPLY") };
  const sends = settings.text("SEND_PROVIDER") !== undefined;
  if (!sends && Object.values(replies).some(Boolean)) {
    throw new UserError("HELP_REPLY and STOP_REPLY need SEND_PROVIDER, to send with");
  }
  return {
    sending: sends ? configureProvider(settings, chooseProvider(settings)).sending : undefined,
    reconcileIntervalMs: settings.duration("RECONCILE_INTERVAL_MS", 0) ?? RECONCILE_INTERVAL_MS,
    replies,
    keywords: keywordOptions(settings),
    database: databaseOptions(settings),
    receiver: {
      address: receives
        ? { host, port: settings.port("PORT") ?? 3010, portName: "PORT" }
        : undefined,
      metrics: metricsPort === undefined ? undefined : {
        host: settings.text("METRICS_HOST") ?? "127.0.0.1",
        port: metricsPort,
        portName: "METRICS_PORT",
      },
      routes,
      logFormat,
      maxWaiting: settings.integer("INBOX_MAX_WAITING", 1),
      warning: [routes.secret].flat().includes(SAMPLE_SECRET)
        ? "/webhooks accepts the public sample secret: set WEBHOOK_SECRET before you expose it"
        : undefined,
    },
    handlerPath: settings.text("WEBHOOK_HANDLER"),
    work: only !== "receive" && {
      concurrency: settings.integer("WORKER_CONCURRENCY", 1),
      maxAttempts: settings.integer("WORKER_MAX_ATTEMPTS", 1),
      retryDelayMs: settings.duration("WORKER_RETRY_DELAY_MS", 0),
      timeoutMs: settings.duration("WORKER_TIMEOUT_MS", 1),
      leaseMs: settings.duration("WORKER_LEASE_MS", 100),
      ...retention(settings),
    },
  };
}
