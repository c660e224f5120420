import { HTTPException } from "hono/http-exception";
import { MessagingError, ValidationError } from "@messaging/sdk";
import { type Inbox, InboxError } from "@messaging/sdk/inbox";
import { MessageStateError } from "@messaging/sdk/outbox";
import { log } from "../app/log.ts";
import { errorText } from "../app/text.ts";

/** The `code` of the API's error, for each status that it answers with. */
export const ERROR_CODES = {
  400: "bad_request",
  401: "unauthorized",
  403: "forbidden",
  404: "not_found",
  405: "method_not_allowed",
  409: "conflict",
  410: "stale_cursor",
  413: "too_large",
  422: "validation",
  429: "rate_limit",
  500: "internal",
  502: "not_sent",
  503: "outcome_unknown",
} as const;

/** The `code` of a 503 that is down to the database, and not to a send. */
export const DATABASE_DOWN = "database_unavailable";

/** The status of an error. */
export type ErrorStatus = keyof typeof ERROR_CODES;

/** What a client is told of an error. */
export interface Problem {
  status: ErrorStatus;
  message: string;
  /** The API's code, if it is not the usual one for the status. */
  code?: string;
  /** The words of the system, which a page folds away. */
  detail?: string;
}

/** Ends the request with an error. */
export function refuse(status: ErrorStatus, message: string): never {
  throw new HTTPException(status, { message });
}

/** Ends a request whose `cursor` leads nowhere, which would otherwise look like an empty list. */
export function refuseCursor(): never {
  return refuse(422, "cursor is not one that this list gave");
}

/**
 * What to tell the client about an error. Only the log gets the words of one that was not expected.
 */
export async function explain(error: Error, inbox: Inbox): Promise<Problem> {
  const { message } = error;
  if (error instanceof HTTPException) return { status: error.status as ErrorStatus, message };
  if (error instanceof MessageStateError) {
    return { status: error.problem === "not_found" ? 404 : 409, message };
  }
  if (error instanceof ValidationError) return { status: 422, message };
  if (isNotSent(error)) {
    return {
      status: 502,
      message: `The provider did not take it, so it stays pending: ${message}`,
    };
  }
  if (error instanceof MessagingError && error.outcomeUnknown) return { status: 503, message };
  log("error", "The console failed", error);
  // The drivers' errors have no common mark, so a small read tells whether the database is at fault.
  return await inbox.id().then(
    () => ({ status: 500, message: "That failed. The console's log has the cause." }),
    (cause) => ({
      status: 503,
      code: DATABASE_DOWN,
      message: "The database does not answer, so nothing can be shown or changed.",
      detail: errorText(cause),
    }),
  );
}

/** Whether an error of the outbox says that a message is stored, and certainly did not go out. */
export function isNotSent(error: unknown): boolean {
  return error instanceof MessagingError && !error.outcomeUnknown &&
    !(error instanceof InboxError || error instanceof ValidationError);
}
