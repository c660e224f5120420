import { parse } from "dotenv";
import { meantSetting } from "./settings_names.ts";
import { say } from "./terminal.ts";
import { decodeUnicode, readFileIfPresent } from "./text_file.ts";
import { UserError } from "./user_error.ts";

const MAX_ENV_FILE_BYTES = 2 ** 20;
const VALUE = [
  /"(?:\\.|[^"\\])*"|"[^"]*"|'[^']*'|`[^`]*`/, // in quotes
  /(?!["'`“‘„])(?:[^#\n]*[^#\s])?/, // or bare
].map(({ source }) => source).join("|");
const ENTRY = new RegExp(
  String
    .raw`[^\S\n]*(?:#.*|(?:export[^\S\n]+)?[\w.-]+[^\S\n]*=[^\S\n]*(?![^\S\n])(?:${VALUE})(?:[^\S\n]*(?<=[\s"'])#.*)?)?[^\S\n]*(?:\n|$)`,
  "y",
);

/** Adds `.env` to the environment, where a `WEBHOOK_HANDLER` module can read it too. */
export function loadEnvFile(): void {
  const bytes = readFileIfPresent(".env", MAX_ENV_FILE_BYTES);
  for (const [name, value] of Object.entries(bytes ? parseEnvFile(bytes) : {})) {
    const meant = meantSetting(name);
    if (meant) say(`warning: .env sets ${name}, which is not a setting. Did you mean ${meant}?`);
    if (/^\w+$/.test(name) && !Deno.env.has(name)) Deno.env.set(name, value);
  }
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
    // A quote that is not closed takes in the settings up to the next quote.
    if (entry === undefined || /\n\s*(export )?[A-Z][A-Z\d]*(_\w+)?=[^=\n]/.test(entry)) {
      const line = text.slice(0, at).split("\n").length;
      throw new UserError(`.env, line ${line}: ${mistakeIn(text.slice(at).split("\n", 1)[0]!)}`);
    }
    Object.assign(values, parse(entry));
    at += entry.length;
  }
  return values;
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
