// The outbox's spans. None names a queue, since a program may have one for each customer.

import { errorType, inSpan, type Tracer } from "../../inbox/tracing.ts";
import type { ClaimedRequest } from "./claim.ts";
import type { Lease } from "./lease.ts";
import { makeRequest } from "./request.ts";
import type { RequestResult } from "./results.ts";

/** Runs `store` in the span whose context it keeps with its messages. */
export function inSendSpan<Result>(
  tracer: Tracer | undefined,
  store: (trace?: string) => Promise<Result>,
): Promise<Result> {
  return inSpan(tracer, { kind: "producer", destination: "outbox" }, store);
}

/** Makes a request, in a span that is named for its provider. It never rejects. */
export function tracedRequest(
  tracer: Tracer | undefined,
  request: ClaimedRequest,
  lease: Lease,
): Promise<RequestResult> {
  const { route: { client, provider }, messages } = request;
  return inSpan(
    tracer,
    { kind: "client", destination: provider, count: messages.length, failureOf },
    () => makeRequest(client, request, lease),
  );
}

/** Makes a worker's request, under a span that links to those that stored its messages. */
export function processRequest(
  tracer: Tracer | undefined,
  request: ClaimedRequest,
  lease: Lease,
): Promise<RequestResult> {
  const links = tracer && request.messages.map(({ trace }) => trace);
  return inSpan(
    tracer,
    { kind: "consumer", destination: "outbox", count: links?.length, links, failureOf },
    () => tracedRequest(tracer, request, lease),
  );
}

function failureOf({ outcomes, sharedFailure }: RequestResult): string | undefined {
  if (sharedFailure) return errorType(sharedFailure.error);
  return outcomes.find(({ state }) => state !== "sent")?.state;
}
