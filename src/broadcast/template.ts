import { type Fields, textOf } from "../core/json.ts";
import { check, pathSegment } from "../core/validate.ts";
import type { MessageBody } from "../model/message.ts";

/** An escaped brace, or a placeholder with its name. */
export const PLACEHOLDER = /\{\{|\}\}|\{([^{}]+)\}/g;

/** One spelling for all the texts that a reader would take for the same. */
export function foldText(text: string): string {
  return text.replace(/[\p{Cf}\p{Variation_Selector}]/gu, "").normalize("NFKC")
    .replace(/[‘’]/g, "'").replace(/[“”]/g, '"').replace(/\p{Pd}/gu, "-")
    .replace(/\s+/g, " ").trim();
}

/** One spelling for all the templates that give the same texts. It is part of stored identities. */
export function canonicalTemplate(template: string): string {
  return canonicalFields(foldText(template));
}

/** One spelling for the names of a template's fields. It is part of stored identities. */
export function canonicalFields(template: string): string {
  return template.replace(
    PLACEHOLDER,
    (match, name?: string) => name ? `{${simplify(name.split("|")[0]!)}}` : match,
  );
}

/** A field's name, less its letter case and punctuation. */
function simplify(name: string): string {
  return name.normalize("NFKC").toLowerCase().replace(/[^\p{L}\p{M}\p{N}]/gu, "") || name.trim();
}

/** Fills a template in one pass, so that a value which looks like a placeholder stays text. */
export function fillTemplate(
  template: string,
  fields: Fields,
  escape = (value: string, _offset: number): string => value,
): string {
  return template.replace(PLACEHOLDER, (match, placeholder: string | undefined, offset: number) => {
    if (placeholder === undefined) return match.charAt(0);
    const whole = keyOf(fields, placeholder.trim(), (name) => name.toLowerCase());
    const [, before, fallback] = whole === undefined && /^([^|]*)\|(.*)$/s.exec(placeholder) || [];
    const name = (before ?? placeholder).trim();
    const key = whole ?? keyOf(fields, name, simplify);
    const value = key === undefined ? undefined : fields[key];
    const text = Number.isFinite(value) ? String(value) : textOf(value) ?? "";
    if (fallback !== undefined && !text.trim()) return fallback.trim();
    // "Hi ," is worse than no message.
    check(text.trim(), `There is no value for {${name}}`);
    check(!text.includes("\ufffd"), `The value for {${name}} was damaged by a wrong encoding`);
    return escape(text, offset);
  });
}

/**
 * Fills a URL, so that no value can change its host or its folder, unless the value starts the URL.
 */
export function fillUrl(template: string, fields: Fields): string {
  return fillTemplate(
    template,
    fields,
    (value, offset) => offset ? pathSegment("A value in a URL", value.trim()) : value.trim(),
  );
}

function keyOf(fields: Fields, name: string, spell: (name: string) => string): string | undefined {
  if (Object.hasOwn(fields, name)) return name;
  const wanted = spell(name);
  return Object.keys(fields).find((key) => spell(key) === wanted);
}

/** Whether a reader would take two messages for the same. */
export function saysSame(
  a: Omit<MessageBody, "template">,
  b: Omit<MessageBody, "template">,
): boolean {
  return foldText(a.content) === foldText(b.content) &&
    `${a.mediaUrls ?? ""}` === `${b.mediaUrls ?? ""}`;
}
