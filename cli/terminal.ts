/**
 * Controls, line separators, direction overrides and lone surrogates: all can mislead a terminal.
 */
const UNSAFE = /[\p{Cc}\p{Cs}\u2028-\u202e\u2066-\u2069]/gu;

/** Writes the characters that a terminal would act on as JSON escapes. */
export function harmless(text: string): string {
  return text.replace(UNSAFE, (found) => `\\u${found.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** One line of JSON that parses back to `value` and is safe to show. */
export function jsonLine(value: unknown): string {
  return harmless(JSON.stringify(value));
}

/** Writes one line for a person on standard error, which leaves standard output to the data. */
export function say(line: string): void {
  console.error("%s", harmless(line));
}
