/** All that a sender is told. The reason stays on this side. */
const MESSAGES = {
  200: "Webhook processed successfully.",
  400: "The body could not be read as JSON.",
  401: "The request is not authentic.",
  405: "Method not allowed.",
  408: "The body took too long to arrive.",
  413: "The body is too large.",
  415: "The body's encoding is not supported.",
  422: "The payload has the wrong shape.",
  500: "The event could not be handled.",
  503: "The event could not be stored. Send it again later.",
} as const;

/** A status that the handler answers with. */
export type ReplyStatus = keyof typeof MESSAGES;

/** Why a request did not get 200. It is for your logs; the sender never sees it. */
export interface Refusal {
  /** The HTTP status of the reply. */
  status: number;
  /** What was wrong. The built-in sources never quote the request or a secret in it. */
  reason: string;
  /** What your `onEvent`, source or inbox threw, for 500 and 503. A 503 with none was unsigned. */
  error?: unknown;
}

/** Ends the handling of a request. Not an `Error`, so a flood of forgeries collects no stacks. */
export class Refused implements Refusal {
  readonly status: ReplyStatus;
  readonly reason: string;
  readonly error?: unknown;

  constructor(status: ReplyStatus, reason: string, error?: unknown) {
    this.status = status;
    this.reason = reason;
    this.error = error;
  }
}

/** The fixed reply for a status. */
export function reply(status: ReplyStatus, headers?: Record<string, string>): Response {
  return new Response(`{"message":"${MESSAGES[status]}"}`, {
    status,
    headers: { "content-type": "application/json", ...headers },
  });
}
