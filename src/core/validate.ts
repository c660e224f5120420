import { ValidationError } from "./errors.ts";

// These checks name the rule but never the value, which may be a credential.

/** Timers take a signed 32-bit delay, and fire at once when given more. */
export const MAX_TIMER_MS = 2_147_483_647;

/** Throws a {@link ValidationError} with `message` unless `condition` holds. */
export function check(condition: unknown, message: string): asserts condition {
  if (!condition) throw new ValidationError(message);
}

/** Like {@link check}, for a rule about one field. The message is the field's name and the rule. */
export function checkField(field: string, condition: unknown, rule: string): asserts condition {
  if (condition) return;
  throw Object.assign(new ValidationError(`${field} ${rule}`, { explanation: rule }), { field });
}

/** Returns `value` if it is a string with more than white space in it. */
export function requireText(name: string, value: unknown): string {
  checkField(name, typeof value === "string" && value.trim(), "must be a non-empty string");
  return value;
}

/** Returns `value` if it can go in a header as it is. */
export function requireToken(name: string, value: unknown): string {
  const token = requireText(name, value);
  checkField(
    name,
    /^[!-~]+$/.test(token),
    "must not contain spaces, line breaks or non-ASCII text",
  );
  return token;
}

/** Returns `value` if it is a whole number of at least `min`. */
export function requireCount(name: string, value: number, min = 1): number {
  checkField(name, Number.isInteger(value) && value >= min, `must be a whole number from ${min}`);
  return value;
}

/** Returns `value` if a timer can wait that long. */
export function requireMs(name: string, value: number, min = 1): number {
  checkField(
    name,
    Number.isFinite(value) && value >= min && value <= MAX_TIMER_MS,
    `must be a number from ${min} to ${MAX_TIMER_MS}`,
  );
  return value;
}

/** Encodes an id as exactly one segment of a URL's path. */
export function pathSegment(name: string, value: unknown): string {
  const id = requireText(name, value);
  // URL parsers resolve "." and ".." even when they are escaped, and half a surrogate pair has no
  // encoding.
  checkField(name, !/^\.\.?$|\p{Cs}/u.test(id), "is not a valid id");
  return encodeURIComponent(id);
}

/** Parses an absolute HTTP URL. */
export function requireUrl(name: string, value: string): URL {
  checkField(
    name,
    /^https?:\/\//i.test(value) && URL.canParse(value),
    "must be a URL that starts with http:// or https://",
  );
  return new URL(value);
}

/** Returns `value` if it has no more than `max` characters. */
export function requireAtMost(name: string, value: string, max: number): string {
  const { length } = [...requireText(name, value)];
  checkField(name, length <= max, `has ${length} characters, but the limit is ${max}`);
  return value;
}
