import {
  ApiError,
  AuthenticationError,
  BadRequestError,
  type MessagingError,
  NotFoundError,
  RateLimitError,
  type ReplyDetails,
  ServerError,
  UnexpectedResponseError,
} from "../core/errors.ts";
import { type Fields, fieldsOf, parseJson, textOf } from "../core/json.ts";
import { parseRetryAfter } from "./retry.ts";

const MAX_EXCERPT_LENGTH = 300;
const MAX_ERROR_JSON_LENGTH = 16_384;

const ERROR_CLASSES: Readonly<Record<number, typeof ApiError>> = {
  400: BadRequestError,
  401: AuthenticationError,
  403: AuthenticationError,
  404: NotFoundError,
  429: RateLimitError,
};

/** The parts of an error that a client can tell better than the transport. Each given one stands. */
export type ErrorFacts = Pick<ReplyDetails, "explanation" | "body" | "outcomeUnknown">;

/** What an error needs to know about the call that failed. */
export interface CallContext {
  /** The method and path, which open the error's message. */
  label: string;
  /** Whether doing the call twice is the same as doing it once. */
  repeatable: boolean;
  /** Credentials that a server might echo. */
  secrets: readonly string[];
  /** Reads the body of an error, at a service that has a form of its own for it. */
  readError?(body: Fields): ErrorFacts;
}

/** Masks credentials in text from outside. Very short ones would mask ordinary words instead. */
export function redact(text: string, secrets: readonly string[]): string {
  // Some JSON encoders escape a slash.
  for (const secret of secrets.flatMap((secret) => [secret, secret.replaceAll("/", "\\/")])) {
    if (secret.length > 5) text = text.replaceAll(secret, "[redacted]");
  }
  return text;
}

/**
 * Describes a reply that is no success: one with a failing status or, given `problem`, one that
 * could not be read.
 */
export function replyError(
  { label, repeatable, secrets, readError }: CallContext,
  { status, headers }: Response,
  rawText: string,
  problem?: string,
): MessagingError {
  const text = redact(rawText, secrets);
  const json = text.length > MAX_ERROR_JSON_LENGTH ? undefined : parseJson(text);
  // A 4xx is a refusal. After anything else, a timeout included, the work may have been done.
  const refused = status >= 400 && status < 500 && status !== 408;
  const safeHeaders = new Headers();
  headers.forEach((value, name) => safeHeaders.append(name, redact(value, secrets)));
  const facts = readError?.(fieldsOf(json));
  const explanation = problem
    ? `${problem}: ${excerpt(text)}`
    : excerpt(facts?.explanation ?? wordsIn(json) ?? text);
  const details = {
    status,
    headers: safeHeaders,
    body: json ?? text.slice(0, MAX_EXCERPT_LENGTH),
    retryAfterMs: parseRetryAfter(headers.get("retry-after")),
    outcomeUnknown: !repeatable && !refused,
    ...facts,
    explanation,
  };
  const answered = `${label} answered ${status}`;
  if (problem) return new UnexpectedResponseError(`${answered}, but ${explanation}`, details);
  const ErrorClass = ERROR_CLASSES[status] ?? (status >= 500 ? ServerError : ApiError);
  return new ErrorClass(`${answered}: ${explanation}`, details);
}

/** Finds the sentence in an error body, under the names that the services use for it. */
function wordsIn(json: unknown): string | undefined {
  const { error, message, text, description } = fieldsOf(json);
  return [message, error, fieldsOf(error).message, text, description].map(textOf).find(Boolean);
}

/** One short line that is safe to print. */
function excerpt(text: string): string {
  return text.slice(0, MAX_EXCERPT_LENGTH).replace(/[\s\p{C}]+/gu, " ").trim() || "(no body)";
}
