import { fieldsOf } from "./json.ts";
import { check } from "./validate.ts";

/** Names this short are one letter away from too many other words. */
const MIN_LENGTH_FOR_TYPOS = 5;

/** The options of a call, each with the other names that people are likely to try for it. */
export type OptionNames = Readonly<Record<string, readonly string[]>>;

/**
 * Refuses a field that looks like an option which was not given, since ignoring `send_at` would
 * send a message at once. Any other unknown field is the caller's own, and stays ignored.
 */
export function refuseMisspelt(given: object, options: OptionNames): void {
  const fields = fieldsOf(given);
  for (const [name, value] of Object.entries(fields)) {
    if (Object.hasOwn(options, name) || value === undefined || value === null) continue;
    const meant = Object.keys(options).find((option) =>
      fields[option] === undefined && resembles(name, option, options[option]!)
    );
    check(!meant, `${name} is not an option. Did you mean ${meant}?`);
  }
}

function resembles(name: string, option: string, synonyms: readonly string[]): boolean {
  const typed = simplify(name);
  if ([option, ...synonyms].some((known) => simplify(known) === typed)) return true;
  return option.length >= MIN_LENGTH_FOR_TYPOS && isOneTypoApart(typed, simplify(option));
}

function simplify(name: string): string {
  return name.toLowerCase().replace(/[\s_-]/g, "");
}

/** Whether one letter was added, dropped or changed, or two were swapped. */
function isOneTypoApart(a: string, b: string): boolean {
  let same = 0;
  while (same < a.length && a[same] === b[same]) same++;
  const [x, y] = [a.slice(same), b.slice(same)];
  const swapped = x[0] === y[1] && x[1] === y[0] && x.slice(2) === y.slice(2);
  return x.slice(1) === y || x === y.slice(1) || x.slice(1) === y.slice(1) || swapped;
}
