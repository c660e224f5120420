import {
  createWebhookHandler,
  type Refusal,
  type WebhookHandler,
  type WebhookHandlerOptions,
} from "@messaging/sdk";
import { IDENTIFY_HEADER, TRIAL_HEADER } from "../app/identify.ts";
import type { BoundedLog } from "../app/log.ts";
import type { Sources } from "../app/sources.ts";
import { errorText } from "../app/text.ts";
import type { Metrics } from "./metrics.ts";
import type { RefusalTally } from "./refusal_tally.ts";

/** Anybody can cause the 503 for an unsigned request, so it must not pass for a failing store. */
const UNSIGNED_COUNTS_AS = 401;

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
          headers: {
            [IDENTIFY_HEADER]: id,
            [TRIAL_HEADER]: "offered",
            "cache-control": "no-store",
          },
        }),
      () => new Response(null, { status: 503 }),
    );
  return new Map([...sources].map(([path, source]) => {
    const onRefused = ({ status, reason, error }: Refusal): void => {
      const counted = status === 503 && error === undefined ? UNSIGNED_COUNTS_AS : status;
      tally.refuse(path, counted);
      log.write(
        counted < 500 ? "info" : "error",
        `${status} ${path}: ${reason}${error ? `: ${errorText(error)}` : ""}`,
      );
    };
    const onEvent = (): void => tally.accept(path);
    const handler = createWebhookHandler({ ...source, inbox, onEvent, onRefused });
    const statusOf = ({ headers }: Request, { status }: Response): number =>
      status === 503 && source.source?.isUnsigned?.(headers) ? UNSIGNED_COUNTS_AS : status;
    const receive = metrics?.measure(path, handler, statusOf) ?? handler;
    return [
      path,
      (request) => {
        if (!request.headers.has(IDENTIFY_HEADER)) return receive(request);
        return request.method === "GET" ? identify() : tryCredentials(request, path, source, log);
      },
    ];
  }));
}

/** Verifies a request of `doctor` as a webhook would be, but neither stores nor counts it. */
async function tryCredentials(
  request: Request,
  path: string,
  source: Pick<WebhookHandlerOptions, "secret" | "source">,
  log: BoundedLog,
): Promise<Response> {
  const { status } = await createWebhookHandler({ ...source, onEvent() {} })(request);
  // The body is parsed only once it is verified, so a 422 for its shape also shows acceptance.
  const verdict = status === 200 || status === 422 ? "accepted" : "refused";
  log.write("info", `${path}: a trial of the credentials was ${verdict}`);
  // It is never a success, so that a sender that adds the header by mistake sees its webhooks fail.
  return new Response(null, { status: 409, headers: { [TRIAL_HEADER]: verdict } });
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
