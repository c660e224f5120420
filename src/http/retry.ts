import { ApiError, ConnectionError, MessagingError, TimeoutError } from "../core/errors.ts";
import { fieldsOf } from "../core/json.ts";
import { backoffMs } from "../core/timing.ts";

const FIRST_BACKOFF_MS = 500;
const MAX_BACKOFF_MS = 8_000;
/** A longer `Retry-After` fails the call instead, and the caller decides whether to wait. */
const MAX_RETRY_AFTER_MS = 60_000;

/**
 * How long to wait before repeating a failed attempt, or `undefined` if it must not be repeated.
 */
export function retryDelayMs(error: unknown, attempt: number): number | undefined {
  if (!(error instanceof MessagingError) || error.outcomeUnknown) return undefined;
  const backoff = backoffMs(attempt, FIRST_BACKOFF_MS, MAX_BACKOFF_MS);
  if (error instanceof ApiError) {
    const { status, retryAfterMs = backoff } = error;
    const passing = status === 408 || status === 429 || status >= 500;
    return passing && retryAfterMs <= MAX_RETRY_AFTER_MS ? retryAfterMs : undefined;
  }
  return error instanceof ConnectionError || error instanceof TimeoutError ? backoff : undefined;
}

/** Reads a `Retry-After` header: seconds, or an HTTP date. */
export function parseRetryAfter(value: string | null): number | undefined {
  if (!value) return undefined;
  if (/^\d+(\.\d+)?$/.test(value)) return Number(value) * 1000;
  // `Date.parse` alone would take "-1" for a day in 2001.
  const date = value.endsWith(" GMT") ? Date.parse(value) : NaN;
  return Number.isNaN(date) ? undefined : Math.max(0, date - Date.now());
}

/**
 * Whether `fetch` failed before a connection existed, so that the server saw nothing. Node and Bun
 * give a code, and Deno only a message. Workers say so only when they are out of subrequests, and
 * browsers never, so the answer there is otherwise no.
 */
export function neverConnected(error: unknown): boolean {
  return [error, fieldsOf(error).cause].map(fieldsOf).some(({ code, syscall, message }) =>
    // A certificate is checked, like the rest of the handshake, before a request is written.
    /CONN(ECTION)?REFUSED|ENOTFOUND|EAI_AGAIN|CERT|_LEAF_|WRONG_VERSION|CONNECT_TIME|\bconnect$/i
      .test(`${code} ${syscall}`) || /client error \(Connect\)|^Too many subr/.test(`${message}`)
  );
}
