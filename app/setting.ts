// One row of the table of settings, and the parsers that rows share.

import { MAX_TIMER_MS } from "./durations.ts";
import { UserError, wholeNumber } from "./user_error.ts";

/** Checks a setting's text and gives its value. An error names the setting and never its value. */
export type Parser<Value> = (text: string, name: string) => Value;

/** How a setting is read, what `--help` says of it, and its value when it is unset. */
export interface Setting<Value = unknown, Default = unknown> {
  parse: Parser<Value>;
  help: string;
  default: Default;
}

/** Settings by name. */
export type SettingTable = Readonly<Record<string, Setting>>;

/** Makes a row of the table. */
export function setting<Value, Default extends Value | undefined = undefined>(
  parse: Parser<Value>,
  help: string,
  fallback?: Default,
): Setting<Value, NoInfer<Default>> {
  return { parse, help, default: fallback as Default };
}

/** Any text. */
export const text: Parser<string> = (text) => text;

/** A secret. A blank one is a mistake, since taking it as unset could turn on a default. */
export const secret: Parser<string> = (text, name) => {
  if (text.trim() === "") throw new UserError(`${name} is blank: give it a value or remove it`);
  return text;
};

/** A whole number within bounds. */
export function integer(min: number, max?: number): Parser<number> {
  return (text, name) => wholeNumber(name, text, min, max);
}

/** Milliseconds that a timer can wait. */
export const duration = (min: number): Parser<number> => integer(min, MAX_TIMER_MS);

/** A port, where 0 asks for any free one. */
export const port: Parser<number> = integer(0, 65_535);

/** Words between commas. */
export const list: Parser<string[]> = (text) =>
  text.split(",").map((word) => word.trim()).filter(Boolean);

/** A switch. */
export const flag: Parser<boolean> = (text, name) => {
  if (!/^(true|false|1|0)$/i.test(text.trim())) {
    throw new UserError(`${name} must be true or false`);
  }
  return /^(true|1)$/i.test(text.trim());
};

/** An HTTP URL, as it was written. */
export const url: Parser<string> = (text, name) => {
  if (/^https?:\/\//i.test(text.trim()) && URL.canParse(text.trim())) return text.trim();
  throw new UserError(`${name} must be a URL that starts with http:// or https://`);
};

/** One of a few words. */
export function oneOf<Word extends string>(...words: Word[]): Parser<Word> {
  return (text, name) => {
    if (words.includes(text as Word)) return text as Word;
    throw new UserError(`${name} must be ${words.join(" or ")}`);
  };
}
