import {
  createWebhookHandler,
  type Refusal,
  type WebhookHandler,
  type WebhookHandlerOptions,
} from "@messaging/sdk";
import { describe } from "./text.ts";
import type { BoundedLog } from "./log.ts";
import type { Metrics } from "./metrics.ts";
import type { Sources } from "./sources.ts";

/** What the routes work with. */
export interface RouteContext {
  inbox: NonNullable<WebhookHandlerOptions["inbox"]>;
  /** Rejects when the store cannot take events. */
  check(): Promise<void>;
  log: BoundedLog;
  metrics?: Metrics;
}

/**
 * Sends each request to its route. Logs name the route and never the URL, which may hold a token.
 */
export function createRouter(sources: Sources, context: RouteContext): WebhookHandler {
  const { inbox, log, metrics } = context;
  const routes = new Map<string, WebhookHandler>();
  for (const [path, source] of sources) {
    const onRefused = ({ status, reason, error }: Refusal): void =>
      log.write(`${status} ${path}: ${reason}${error ? `: ${describe(error)}` : ""}`);
    const handler = createWebhookHandler({ ...source, inbox, onRefused });
    routes.set(path, metrics?.measure(path, handler) ?? handler);
  }
  routes.set("/health", (request) => health(request, context));

  return (request) => {
    const route = routes.get(pathOf(request.url));
    if (route) return route(request);
    log.write(`404: no such route; there are ${[...routes.keys()].join(", ")}`);
    return Promise.resolve(Response.json({ message: "Not found." }, { status: 404 }));
  };
}

async function health({ method }: Request, { check, log }: RouteContext): Promise<Response> {
  if (method !== "GET" && method !== "HEAD") {
    const headers = { allow: "GET, HEAD" };
    return Response.json({ message: "Method not allowed." }, { status: 405, headers });
  }
  try {
    await check();
    return Response.json({ status: "ok" });
  } catch (error) {
    log.write(`503 /health: ${describe(error)}`);
    return Response.json({ status: "unavailable" }, { status: 503 });
  }
}

/** The path without a final slash. `new URL` would throw on a malformed `Host` header. */
function pathOf(url: string): string {
  return /^\w+:\/\/[^/]*([^?#]*)/.exec(url)?.[1]?.replace(/\/$/, "") ?? "";
}
