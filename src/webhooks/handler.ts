import { notify } from "../core/notify.ts";
import { check, requireCount, requireMs } from "../core/validate.ts";
import type { WebhookEvent } from "../model/events.ts";
import { messagingWebhooks } from "./messaging_source.ts";
import { type Refusal, Refused, reply } from "./refusal.ts";
import { readRequestBody, unpack } from "./request_body.ts";
import type { Secret } from "./signature.ts";
import type { WebhookRequest, WebhookSource } from "./source.ts";

const RETRY_AFTER_SECONDS = "5";

/** Answers webhook requests. Give it to `Deno.serve`, `Bun.serve`, a Worker or an adapter. */
export type WebhookHandler = (request: Request) => Promise<Response>;

/**
 * Options for {@link createWebhookHandler}: `secret` or `source`, with `onEvent`, `inbox` or both.
 */
export interface WebhookHandlerOptions {
  /** The Messaging API's webhook secret, or a list of them during a rotation. */
  secret?: Secret;
  /** Another provider's source, such as `plivoWebhooks({ secret })`, in place of `secret`. */
  source?: WebhookSource;
  /**
   * Runs for each event in turn before the reply, redeliveries included. If it throws, the reply is
   * 500. If it returns a `Response`, that is the reply.
   */
  onEvent?: (event: WebhookEvent) => unknown;
  /** Stores the events first, usually an `Inbox`. If `add` rejects, the reply is 503. */
  inbox?: { add(events: readonly WebhookEvent[]): Promise<unknown> };
  /** Told why a request did not get 200, for your logs. An error from it is ignored. */
  onRefused?: (refusal: Refusal) => void;
  /**
   * A larger body gets 413, without being read to its end.
   * @default 2_097_152 (2 MiB)
   */
  maxBodyBytes?: number;
  /**
   * A body that takes longer to arrive gets 408.
   * @default 10_000
   */
  bodyTimeoutMs?: number;
}

/**
 * Creates a `Request`-to-`Response` function that authenticates a webhook, and only then parses it
 * and hands its events over. The function rejects only if the request's body was already read.
 *
 * @example
 * ```ts
 * import { createWebhookHandler } from "@messaging/sdk";
 *
 * const handler = createWebhookHandler({
 *   secret: "mySecret",
 *   onEvent(event) {
 *     if (event.kind === "status") console.log(event.messageId, event.status);
 *   },
 * });
 * export default { fetch: handler };
 * ```
 *
 * @throws {ValidationError} If a secret is blank, or the events would have nowhere to go.
 */
export function createWebhookHandler(options: WebhookHandlerOptions): WebhookHandler {
  const { secret, onEvent, inbox, onRefused, maxBodyBytes = 2_097_152, bodyTimeoutMs = 10_000 } =
    options;
  check(!options.source || secret === undefined, "Give either secret or source, not both");
  const source = options.source ?? messagingWebhooks(secret);
  const methods = source.methods ?? ["POST"];
  check(onEvent || inbox, "Give onEvent or inbox, or events would be acknowledged and dropped");
  requireCount("maxBodyBytes", maxBodyBytes);
  requireMs("bodyTimeoutMs", bodyTimeoutMs);

  async function receive(request: Request): Promise<Response> {
    const { method, url, headers } = request;
    if (!methods.includes(method)) throw new Refused(405, `only ${methods} is allowed`);
    const raw = await readRequestBody(request, maxBodyBytes, bodyTimeoutMs);
    const encoding = headers.get("content-encoding");
    const body = encoding ? await unpack(raw, encoding, maxBodyBytes) : raw;
    const events = await authenticEvents(source, { method, url, headers, body }, raw);
    try {
      await inbox?.add(events);
    } catch (error) {
      throw new Refused(503, "the events could not be stored", error);
    }
    let answer: Response | undefined;
    for (const event of onEvent ? events : []) {
      const result = await onEvent?.(event);
      if (result instanceof Response) answer ??= result;
    }
    return answer ?? source.acknowledge?.(events) ?? reply(200);
  }

  return async (request) => {
    check(
      !request.bodyUsed,
      "The request's raw body was already read, so its signature cannot be checked. Call the " +
        "webhook handler before anything parses the body, or give it request.clone()",
    );
    try {
      return await receive(request);
    } catch (error) {
      const refusal = error instanceof Refused ? error : new Refused(500, "a handler threw", error);
      notify(onRefused, refusal);
      if (refusal.status === 405) return reply(405, { allow: methods.join(", ") });
      if (refusal.status === 401 && source.challenge) {
        return reply(401, { "www-authenticate": source.challenge });
      }
      if (refusal.status === 503) return reply(503, { "retry-after": RETRY_AFTER_SECONDS });
      return reply(refusal.status);
    }
  };
}

async function authenticEvents(
  source: WebhookSource,
  request: WebhookRequest,
  packed: Uint8Array,
): Promise<WebhookEvent[]> {
  const reasons: string[] = [];
  const refuse = (reason: string): false => (reasons.push(reason), false);
  // No provider says whether it signs a body before or after compressing it.
  const authentic = await source.verify(request, refuse) === true ||
    packed !== request.body &&
      await source.verify({ ...request, body: packed }, () => false) === true;
  if (!authentic) {
    const status = source.isUnsigned?.(request.headers) ? 503 : 401;
    throw new Refused(status, reasons.join("; ") || "it is not authentic");
  }
  try {
    return await source.parse(request);
  } catch (error) {
    const reason = error instanceof Error ? error.message : "the payload has the wrong shape";
    throw new Refused(error instanceof SyntaxError ? 400 : 422, reason);
  }
}
