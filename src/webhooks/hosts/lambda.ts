/**
 * Runs a webhook handler on AWS Lambda, behind API Gateway, a load balancer or a function URL.
 *
 * @module
 */

import { fromBase64 } from "../../core/bytes.ts";
import { check } from "../../core/validate.ts";
import { malformedRequest, toRequest } from "./request.ts";

/** The parts of an API Gateway event, in payload format 1.0 or 2.0, that the adapter reads. */
export interface LambdaEvent {
  /** The body, as text or in base64. */
  body?: string | null;
  /** Whether `body` is in base64. */
  isBase64Encoded?: boolean;
  /** The request's headers. */
  headers?: Record<string, string | undefined> | null;
  /** 1.0: the headers, with every value. A load balancer may give only these. */
  multiValueHeaders?: Record<string, string[] | undefined> | null;
  /** The host; also the path with its stage in 1.0, and the method in 2.0. */
  requestContext?: { domainName?: string; path?: string; http?: { method: string }; elb?: unknown };
  /** 1.0: the method. */
  httpMethod?: string;
  /** 1.0: the path. */
  path?: string;
  /** 1.0: the decoded query, one value for each name. */
  queryStringParameters?: Record<string, string | undefined> | null;
  /** 1.0: the decoded query, with every value. */
  multiValueQueryStringParameters?: Record<string, string[] | undefined> | null;
  /** 2.0: the path. */
  rawPath?: string;
  /** 2.0: the query, still encoded. */
  rawQueryString?: string;
}

/** The reply, in the form that both payload formats accept. */
export interface LambdaResult {
  /** The HTTP status. */
  statusCode: number;
  /** The reply's headers. */
  headers: Record<string, string>;
  /**
   * The same headers, for a load balancer that sent only `multiValueHeaders` and reads only those.
   */
  multiValueHeaders?: Record<string, string[]>;
  /** The reply's text. */
  body: string;
}

/**
 * Adapts a handler to API Gateway events, keeping the raw bytes. The function rejects with a
 * `ValidationError` if a middleware has already parsed `event.body`.
 *
 * @example
 * ```ts
 * import { createWebhookHandler } from "@messaging/sdk";
 * import { toLambdaHandler } from "@messaging/sdk/lambda";
 *
 * export const handler = toLambdaHandler(
 *   createWebhookHandler({ secret: "mySecret", onEvent: console.log }),
 * );
 * ```
 */
export function toLambdaHandler(
  handler: (request: Request) => Promise<Response>,
): (event: LambdaEvent) => Promise<LambdaResult> {
  return async (event) => {
    const method = event.requestContext?.http?.method ?? event.httpMethod;
    check(method, "The event is not an HTTP request from API Gateway or a function URL");
    const text = event.body ?? "";
    check(
      typeof text === "string",
      "A middleware has replaced the raw body with parsed JSON, so its signature cannot be " +
        "checked. Remove the JSON body parser from this function",
    );
    const body = event.isBase64Encoded ? fromBase64(text) : text;
    const request = body !== undefined &&
      toRequest(method, urlOf(event), event.headers ?? event.multiValueHeaders ?? {}, body);
    const response = request ? await handler(request) : malformedRequest();
    const headers = Object.fromEntries(response.headers);
    const result = { statusCode: response.status, headers, body: await response.text() };
    if (event.headers || !event.multiValueHeaders) return result;
    const multiValueHeaders = Object.fromEntries(
      [...response.headers].map(([name, value]) => [name, [value]]),
    );
    return { ...result, multiValueHeaders };
  };
}

function urlOf(event: LambdaEvent): string {
  const { requestContext } = event;
  const headers = event.headers ?? event.multiValueHeaders;
  const host = requestContext?.domainName ?? headers?.host ?? headers?.Host ?? "localhost";
  const path = event.rawPath ?? requestContext?.path ?? event.path ?? "/";
  const parameters = event.multiValueQueryStringParameters ?? event.queryStringParameters ?? {};
  const pairs = Object.entries(parameters).flatMap(([name, values]) =>
    [values ?? []].flat().map((value) => [name, value])
  );
  // API Gateway decodes the query, and a load balancer does not.
  const query = event.rawQueryString ??
    (requestContext?.elb
      ? pairs.map((pair) => pair.join("=")).join("&")
      : `${new URLSearchParams(pairs)}`);
  return `https://${host}${path}${query && "?"}${query}`;
}
