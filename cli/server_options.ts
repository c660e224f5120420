import { chooseProvider, configureProvider } from "../app/clients.ts";
import { isLoopback } from "../app/listen.ts";
import { PRINTED_AT_ONCE, SAMPLE_SECRET, type Settings } from "../app/settings.ts";
import { routeOptions } from "../app/sources.ts";
import { UserError } from "../app/user_error.ts";
import type { ServerOptions } from "../webhook/server.ts";
import { databaseOptions, keywordOptions, retention } from "./database.ts";

/** One of the server's two jobs. */
export type ServerRole = "receive" | "work";

/** Reads and checks the webhook server's settings. */
export function serverOptions(settings: Settings, only?: ServerRole): ServerOptions {
  const logFormat = settings.get("LOG_FORMAT");
  const receives = only !== "work";
  const metricsPort = settings.get("METRICS_PORT");
  const host = settings.get("HOST");
  const routes = receives ? routeOptions(settings) : {};
  // A server with a public address is not private, even though a tunnel reaches it on loopback.
  if (receives && isLoopback(host) && !settings.text("PUBLIC_URL")) {
    routes.secret ??= [SAMPLE_SECRET];
  }
  if (receives && !Object.values(routes).some(Boolean)) {
    throw new UserError("WEBHOOK_SECRET must be set with PUBLIC_URL, or a HOST beyond loopback");
  }
  const replies = { help: settings.get("HELP_REPLY"), "opt-out": settings.get("STOP_REPLY") };
  const sends = settings.text("SEND_PROVIDER") !== undefined;
  if (!sends && Object.values(replies).some(Boolean)) {
    throw new UserError("HELP_REPLY and STOP_REPLY need SEND_PROVIDER, to send with");
  }
  const handlerPath = settings.get("WEBHOOK_HANDLER");
  return {
    sending: sends ? configureProvider(settings, chooseProvider(settings)).sending : undefined,
    reconcileIntervalMs: settings.get("RECONCILE_INTERVAL_MS"),
    replies,
    keywords: keywordOptions(settings),
    database: databaseOptions(settings),
    receiver: {
      address: receives ? { host, port: settings.get("PORT"), portName: "PORT" } : undefined,
      metrics: metricsPort === undefined ? undefined : {
        host: settings.get("METRICS_HOST"),
        port: metricsPort,
        portName: "METRICS_PORT",
      },
      routes,
      logFormat,
      maxWaiting: settings.get("INBOX_MAX_WAITING"),
      warning: [routes.secret].flat().includes(SAMPLE_SECRET)
        ? "/webhooks accepts the public sample secret: set WEBHOOK_SECRET before you expose it"
        : undefined,
    },
    handlerPath,
    work: only !== "receive" && {
      concurrency: settings.get("WORKER_CONCURRENCY", handlerPath ? undefined : PRINTED_AT_ONCE),
      maxAttempts: settings.get("WORKER_MAX_ATTEMPTS"),
      retryDelayMs: settings.get("WORKER_RETRY_DELAY_MS"),
      timeoutMs: settings.get("WORKER_TIMEOUT_MS"),
      leaseMs: settings.get("WORKER_LEASE_MS"),
      ...retention(settings),
    },
  };
}
