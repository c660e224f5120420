import { ValidationError } from "./errors.ts";

// These checks name the rule but never the value, which may be a credential.

/** Timers take a signed 32-bit delay, and fire at once when given more. */
export const MAX_TIMER_MS = 2_147_483_647;

/** Throws a {@link ValidationError} with `message` unless `condition` holds. */
export function check(condition: unknown, message: string): asserts condition {
  if (!condition) throw new ValidationError(message);
}

/** Returns `value` if it is a string with more than white space in it. */
export function requireText(name: string, value: unknown): string {
  check(typeof value === "string" && value.trim(), `${name} must be a non-empty string`);
  return value;
}

/** Returns `value` if it can go in a header as it is. */
export function requireToken(name: string, value: unknown): string {
  const token = requireText(name, value);
  check(/^[!-~]+$/.test(token), `${name} must not contain spaces, line breaks or non-ASCII text`);
  return token;
}

/** Returns `value` if it is a whole number of at least `min`. */
export function requireCount(name: string, value: number, min = 1): number {
  check(Number.isInteger(value) && value >= min, `${name} must be a whole number from ${min}`);
  return value;
}

/** Returns `value` if a timer can wait that long. */
export function requireMs(name: string, value: number, min = 1): number {
  check(
    Number.isFinite(value) && value >= min && value <= MAX_TIMER_MS,
    `${name} must be a number from ${min} to ${MAX_TIMER_MS}`,
  );
  return value;
}

/** Encodes an id as exactly one segment of a URL's path. */
export function pathSegment(name: string, value: unknown): string {
  const id = requireText(name, value);
  // URL parsers resolve "." and ".." even when they are escaped, and half a surrogate pair has no
  // encoding.
  check(!/^\.\.?$|\p{Cs}/u.test(id), `${name} is not a valid id`);
  return encodeURIComponent(id);
}

/** Parses an absolute HTTP URL. */
export function requireUrl(name: string, value: string): URL {
  check(
    /^https?:\/\//i.test(value) && URL.canParse(value),
    `${name} must be a URL that starts with http:// or https://`,
  );
  return new URL(value);
}

/** Returns `value` if it has no more than `max` characters. */
export function requireAtMost(name: string, value: string, max: number): string {
  const { length } = [...requireText(name, value)];
  check(length <= max, `${name} has ${length} characters, but the limit is ${max}`);
  return value;
}
