import {
  createWebhookHandler,
  type Refusal,
  type WebhookHandler,
  type WebhookHandlerOptions,
} from "@messaging/sdk";
import { IDENTIFY_HEADER } from "../app/identify.ts";
import type { BoundedLog } from "../app/log.ts";
import type { Sources } from "../app/sources.ts";
import { errorText } from "../app/text.ts";
import type { Metrics } from "./metrics.ts";
import type { RefusalTally } from "./refusal_tally.ts";

/** What the webhook routes work with. */
export interface RouteContext {
  inbox: NonNullable<WebhookHandlerOptions["inbox"]>;
  log: BoundedLog;
  tally: RefusalTally;
  inboxId(): Promise<string>;
  metrics?: Metrics;
}

/** A route for each source. Logs name the route and never the URL, which may hold a token. */
export function webhookRoutes(
  sources: Sources,
  { inbox, inboxId, log, tally, metrics }: RouteContext,
): Map<string, WebhookHandler> {
  const identify = (): Promise<Response> =>
    inboxId().then(
      (id) =>
        new Response(null, {
          status: 204,
          headers: { [IDENTIFY_HEADER]: id, "cache-control": "no-store" },
        }),
      () => new Response(null, { status: 503 }),
    );
  return new Map([...sources].map(([path, source]) => {
    const onRefused = ({ status, reason, error }: Refusal): void => {
      tally.refuse(path, status);
      log.write(
        status < 500 ? "info" : "error",
        `${status} ${path}: ${reason}${error ? `: ${errorText(error)}` : ""}`,
      );
    };
    const onEvent = (): void => tally.accept(path);
    const handler = createWebhookHandler({ ...source, inbox, onEvent, onRefused });
    const receive = metrics?.measure(path, handler) ?? handler;
    return [
      path,
      (request) =>
        request.method === "GET" && request.headers.has(IDENTIFY_HEADER)
          ? identify()
          : receive(request),
    ];
  }));
}

/** Sends each request to the route for its path. */
export function createRouter(routes: Map<string, WebhookHandler>, log: BoundedLog): WebhookHandler {
  return (request) => {
    const route = routes.get(pathOf(request.url));
    if (route) return route(request);
    log.write("info", `404: no such route; there are ${[...routes.keys()].join(", ")}`);
    return Promise.resolve(Response.json({ message: "Not found." }, { status: 404 }));
  };
}

/** The path without a final slash. `new URL` would throw on a malformed `Host` header. */
function pathOf(url: string): string {
  return /^\w+:\/\/[^/]*([^?#]*)/.exec(url)?.[1]?.replace(/\/$/, "") ?? "";
}
