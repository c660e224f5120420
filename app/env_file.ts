import { parse } from "dotenv";
import { closest, distance } from "fastest-levenshtein";
import { SETTINGS } from "./settings.ts";
import { say } from "./terminal.ts";
import { decodeUnicode, readFileIfPresent } from "./text_file.ts";
import { UserError } from "./user_error.ts";

const NAMES = Object.keys(SETTINGS);
const MAX_ENV_FILE_BYTES = 2 ** 20;
const QUOTED = /"(?:\\.|[^"\\])*"|"[^"]*"|'[^']*'|`[^`]*`/.source;
const BARE = /(?!["'`“‘„])(?:[^#\n]*[^#\s])?/.source;
const SPACE = /[^\S\n]/.source;
// After a bare value, a comment needs a space before it. Otherwise the # is more likely part of a
// secret.
const VALUE = String.raw`(?:${QUOTED})(?:${SPACE}*#.*)?|${BARE}(?:${SPACE}*(?<=\s)#.*)?`;
const SETTING = String.raw`(?:export${SPACE}+)?[\w.-]+${SPACE}*=${SPACE}*(?!${SPACE})(?:${VALUE})`;
/** One setting, comment or empty line. */
const ENTRY = new RegExp(String.raw`${SPACE}*(?:#.*|${SETTING})?${SPACE}*(?:\n|$)`, "y");

/** Adds `.env` to the environment, where a `WEBHOOK_HANDLER` module can read it too. */
export function loadEnvFile(): void {
  const bytes = readFileIfPresent(".env", MAX_ENV_FILE_BYTES);
  for (const [name, value] of Object.entries(bytes ? parseEnvFile(bytes) : {})) {
    const meant = meantSetting(name);
    if (meant) say(`warning: .env sets ${name}, which is not a setting. Did you mean ${meant}?`);
    if (/^\w+$/.test(name) && !Deno.env.has(name)) Deno.env.set(name, value);
  }
}

/** The setting that `name` nearly is. Other names are the application's own. */
export function meantSetting(name: string): string | undefined {
  if (NAMES.includes(name)) return undefined;
  const upper = name.toUpperCase();
  const nearest = closest(upper, NAMES);
  // Many short words are one letter from PORT or HOST.
  return distance(upper, nearest) <= (nearest.length > 4 ? 2 : 0) ? nearest : undefined;
}

/**
 * Parses a `.env` file. Deno's parsers expand a `$` in a secret, or take the line after an empty
 * value for that value. dotenv skips what it does not understand, so each entry is checked first.
 */
export function parseEnvFile(bytes: Uint8Array): Record<string, string> {
  const text = decodeUnicode(bytes)?.replace(/\r\n?/g, "\n");
  if (text === undefined) throw new UserError(".env is not UTF-8 or UTF-16: save it as UTF-8");
  const values: Record<string, string> = {};
  for (let at = 0; at < text.length;) {
    ENTRY.lastIndex = at;
    const entry = ENTRY.exec(text)?.[0];
    const refusal = (why: string): UserError =>
      new UserError(`.env, line ${text.slice(0, at).split("\n").length}: ${why}`);
    // A quote that is not closed takes in the settings up to the next quote.
    if (entry === undefined || /\n\s*(export )?[A-Z][A-Z\d]*(_\w+)?=[^=\n]/.test(entry)) {
      throw refusal(mistakeIn(text.slice(at).split("\n", 1)[0]!));
    }
    if (hasFalseLineBreak(entry)) {
      throw refusal("in double quotes, \\n and \\r become line breaks: use single quotes");
    }
    Object.assign(values, parse(entry));
    at += entry.length;
  }
  return values;
}

/**
 * Whether a backslash would make a line break in a Windows path, or in a setting that cannot have
 * one.
 */
function hasFalseLineBreak(entry: string): boolean {
  const [, name = "", value = ""] = /^\s*(?:export\s+)?([\w.-]+)\s*=\s*"([^"]*)/.exec(entry) ?? [];
  return /\\[nr]/.test(value) &&
    (NAMES.includes(name) ? !name.endsWith("_REPLY") : /^[a-z]:\\/i.test(value));
}

/** Says what is wrong without showing the line, which may hold a secret. */
function mistakeIn(line: string): string {
  const beforeColon = /^\s*([A-Z][A-Z_]+)\s*:/.exec(line)?.[1];
  if (beforeColon) return `it needs "=" after ${beforeColon}, not ":"`;
  const value = /^\s*(?:export\s+)?[\w.-]+\s*=\s*(.*)/.exec(line)?.[1];
  if (value === undefined) return "it must have the form NAME=value";
  if (/^[“‘„]/.test(value)) return "its quotes are curly: use straight ones";
  return /^["'`]/.test(value)
    ? "its quote is not closed at the end of the value"
    : "put quotes around a value with #, or a space before a comment";
}
