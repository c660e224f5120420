/**
 * Runs a webhook handler on `node:http`, Express or Fastify.
 *
 * @module
 */

import { fieldsOf } from "../../core/json.ts";
import { check } from "../../core/validate.ts";
import { malformedRequest, toRequest } from "./request.ts";

/** The parts of Node's `IncomingMessage` that the listener reads. */
export interface NodeRequest extends AsyncIterable<Uint8Array> {
  /** The HTTP method. */
  method?: string;
  /** The path and query. */
  url?: string;
  /** The headers, with lower-case names. */
  headers: Record<string, string | string[] | undefined>;
  /** Whether something has already read the body to its end. */
  readableEnded: boolean;
  /** Whether the whole request has arrived. */
  complete: boolean;
}

/** The parts of Node's `ServerResponse` that the listener uses. */
export interface NodeResponse {
  /** The status to send. */
  statusCode: number;
  /** Sets one header. */
  setHeader(name: string, value: string): unknown;
  /** Sends the body. */
  end(body: Uint8Array): unknown;
}

/** A `node:http` request listener that is also Express middleware. */
export type NodeListener = (
  request: NodeRequest,
  response: NodeResponse,
  next?: (error: unknown) => void,
) => Promise<void>;

/**
 * Adapts a handler to Node's request and response, keeping the raw bytes. Mount it before any JSON
 * middleware. If one has consumed the body, the `ValidationError` that says so goes to `next`; with
 * no `next`, the listener answers 500 and rejects with it.
 *
 * @example
 * ```ts no-run
 * import { createServer } from "node:http";
 * import { createWebhookHandler } from "@messaging/sdk";
 * import { toNodeListener } from "@messaging/sdk/node";
 *
 * const handler = createWebhookHandler({ secret: "mySecret", onEvent: console.log });
 * createServer(toNodeListener(handler)).listen(3010, "127.0.0.1");
 * ```
 */
export function toNodeListener(handler: (request: Request) => Promise<Response>): NodeListener {
  return async (incoming, outgoing, next) => {
    async function send(response: Response): Promise<void> {
      const body = new Uint8Array(await response.arrayBuffer());
      outgoing.statusCode = response.status;
      response.headers.forEach((value, name) => outgoing.setHeader(name, value));
      // Otherwise Node would keep reading a body that was refused for its size.
      if (!incoming.complete) outgoing.setHeader("connection", "close");
      outgoing.end(body);
    }

    try {
      const { method = "GET", headers } = incoming;
      const request = toRequest(method, urlOf(incoming), headers, rawBodyOf(incoming));
      await send(request ? await handler(request) : malformedRequest());
    } catch (error) {
      if (next) return next(error);
      await send(new Response(null, { status: 500 }));
      throw error;
    }
  };
}

function urlOf(incoming: NodeRequest): string {
  // Express cuts a router's prefix off `url`, and some providers sign the whole path.
  const { socket, originalUrl = incoming.url ?? "/" } = fieldsOf(incoming);
  const host = incoming.headers.host ?? incoming.headers[":authority"] ?? "localhost";
  return `${fieldsOf(socket).encrypted ? "https" : "http"}://${host}${originalUrl}`;
}

function rawBodyOf(incoming: NodeRequest): Uint8Array | ReadableStream<Uint8Array> {
  if (!incoming.readableEnded) return streamOf(incoming);
  // `express.raw()` leaves the bytes in `body`; Firebase and NestJS keep them in `rawBody`.
  const { rawBody, body } = fieldsOf(incoming);
  const bytes = [rawBody, body].find((kept) => ArrayBuffer.isView(kept));
  check(
    bytes,
    "A middleware such as express.json() has consumed the raw body, so its signature cannot be " +
      'checked. Mount the webhook route before it, or use express.raw({ type: "*/*" }) for that path',
  );
  return bytes as Uint8Array;
}

/** Cancelling Node's own web stream would destroy the socket before a 413 could be sent on it. */
function streamOf(incoming: NodeRequest): ReadableStream<Uint8Array> {
  const chunks = incoming[Symbol.asyncIterator]();
  return new ReadableStream({
    async pull(controller): Promise<void> {
      const { done, value } = await chunks.next();
      if (done) controller.close();
      else controller.enqueue(value);
    },
  }, { highWaterMark: 0 });
}
