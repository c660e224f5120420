import { type Fields, textOf } from "../http/json.ts";
import { check } from "../http/validate.ts";

/** Fills a template in one pass, so that a value which looks like a placeholder stays text. */
export function fillTemplate(template: string, fields: Fields): string {
  return template.replace(/\{\{|\}\}|\{([^{}]+)\}/g, (match, placeholder?: string) => {
    if (placeholder === undefined) return match[0]!;
    const name = placeholder.trim();
    const key = Object.hasOwn(fields, name)
      ? name
      : Object.keys(fields).find((key) => key.toLowerCase() === name.toLowerCase());
    const value = key === undefined ? undefined : fields[key];
    const text = Number.isFinite(value) ? String(value) : textOf(value);
    // "Hi ," is worse than no message.
    check(text?.trim(), `There is no value for {${name}}`);
    return text!;
  });
}
