import { type Fields, textOf } from "../core/json.ts";
import { check } from "../core/validate.ts";

const PLACEHOLDER = /\{\{|\}\}|\{([^{}]+)\}/g;

/** One spelling for all the templates that a recipient could not tell apart. */
export function canonicalTemplate(template: string): string {
  return template.trim().normalize()
    .replace(
      PLACEHOLDER,
      (match, name?: string) => name ? `{${name.trim().toLowerCase()}}` : match,
    );
}

/** Fills a template in one pass, so that a value which looks like a placeholder stays text. */
export function fillTemplate(template: string, fields: Fields): string {
  return template.replace(PLACEHOLDER, (match, placeholder?: string) => {
    if (placeholder === undefined) return match[0]!;
    const name = placeholder.trim();
    const key = Object.hasOwn(fields, name)
      ? name
      : Object.keys(fields).find((key) => key.toLowerCase() === name.toLowerCase());
    const value = key === undefined ? undefined : fields[key];
    const text = Number.isFinite(value) ? String(value) : textOf(value);
    // "Hi ," is worse than no message.
    check(text?.trim(), `There is no value for {${name}}`);
    check(!text!.includes("\ufffd"), `The value for {${name}} was damaged by a wrong encoding`);
    return text!;
  });
}
