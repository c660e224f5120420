import { MAX_TIMER_MS } from "./durations.ts";
import { UserError, wholeNumber } from "./user_error.ts";

/** Named settings, checked as they are read. An error names the setting and never its value. */
export class Settings {
  readonly values: Readonly<Record<string, string | undefined>>;

  constructor(values: Readonly<Record<string, string | undefined>>) {
    this.values = values;
  }

  /** A setting's text. An empty one counts as unset. */
  text(name: string): string | undefined {
    return this.values[name] || undefined;
  }

  /** A setting that has no default. */
  required(name: string): string {
    const value = this.text(name);
    if (value === undefined) throw new UserError(`${name} is not set`);
    return value;
  }

  /** A secret. A blank one is a mistake, since taking it as unset could turn on a default. */
  secret(name: string): string | undefined {
    const value = this.values[name];
    if (value?.trim() === "") throw new UserError(`${name} is blank: give it a value or remove it`);
    return value;
  }

  /** A secret and, during a rotation, the one in `<name>_PREVIOUS`. */
  secrets(name: string): string[] | undefined {
    const current = this.secret(name);
    const previousName = `${name}_PREVIOUS`;
    const previous = this.text(previousName) && this.secret(previousName);
    if (previous && !current) throw new UserError(`${previousName} is set, but ${name} is not`);
    return current ? [current, ...previous ? [previous] : []] : undefined;
  }

  /** A whole number within bounds. */
  integer(name: string, min: number, max?: number): number | undefined {
    const text = this.text(name);
    return text === undefined ? undefined : wholeNumber(name, text, min, max);
  }

  /** Milliseconds that a timer can wait. */
  duration(name: string, min: number): number | undefined {
    return this.integer(name, min, MAX_TIMER_MS);
  }

  /** A port, where 0 asks for any free one. */
  port(name: string): number | undefined {
    return this.integer(name, 0, 65_535);
  }

  /** Words between commas. */
  list(name: string): string[] | undefined {
    return this.text(name)?.split(",").map((word) => word.trim()).filter(Boolean);
  }

  /** A switch. */
  flag(name: string): boolean | undefined {
    const text = this.text(name)?.trim();
    if (text === undefined) return undefined;
    if (!/^(true|false|1|0)$/i.test(text)) throw new UserError(`${name} must be true or false`);
    return /^(true|1)$/i.test(text);
  }

  /** Where providers reach one of the server's routes, if `PUBLIC_URL` says. */
  routeUrl(path: string): string | undefined {
    const base = this.url("PUBLIC_URL")?.replace(/\/+$/, "");
    if (base && /[?#]/.test(base)) throw new UserError("PUBLIC_URL must not have a query");
    return base && base + path;
  }

  /** An HTTP URL, as it was written. */
  url(name: string): string | undefined {
    const text = this.text(name)?.trim();
    if (text === undefined || /^https?:\/\//i.test(text) && URL.canParse(text)) return text;
    throw new UserError(`${name} must be a URL that starts with http:// or https://`);
  }
}
