import {
  createWebhookHandler,
  type WebhookHandler,
  type WebhookHandlerOptions,
} from "@messaging/sdk";
import { describe } from "./cli/command.ts";
import type { BoundedLog } from "./log.ts";
import type { Sources } from "./sources.ts";

/** Sends each request to its route. Logs name the route and never the URL, which may hold a token. */
export function createRouter(
  sources: Sources,
  shared: WebhookHandlerOptions,
  log: BoundedLog,
): WebhookHandler {
  const routes = new Map<string, WebhookHandler>([["/health", health]]);
  for (const [path, source] of sources) {
    routes.set(
      path,
      createWebhookHandler({
        ...shared,
        ...source,
        onRefused: ({ status, reason, error }) =>
          log.write(`${status} ${path}: ${reason}${error ? `: ${describe(error)}` : ""}`),
      }),
    );
  }

  return async (request) => {
    const route = routes.get(pathOf(request.url));
    if (route) return await route(request);
    log.write(`404: no such route; there are ${[...routes.keys()].join(", ")}`);
    return Response.json({ message: "Not found." }, { status: 404 });
  };
}

function health({ method }: Request): Promise<Response> {
  return Promise.resolve(
    method === "GET" || method === "HEAD" ? Response.json({ status: "ok" }) : Response.json(
      { message: "Method not allowed." },
      { status: 405, headers: { allow: "GET, HEAD" } },
    ),
  );
}

/** The path without a final slash. `new URL` would throw on a malformed `Host` header. */
function pathOf(url: string): string {
  return /^\w+:\/\/[^/]*([^?#]*)/.exec(url)?.[1]?.replace(/\/$/, "") ?? "";
}
