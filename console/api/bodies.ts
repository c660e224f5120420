// The bodies of the API's requests, and the pages of its lists.

import type { Context } from "hono";
import { firstOf, PAGE_SIZE } from "../context.ts";
import { refuse } from "../errors.ts";
import { MAX_LIMIT } from "./openapi.ts";

/** Answers with one page of a list. */
export async function paged<T>(
  c: Context,
  source: AsyncIterable<T> | Iterable<T>,
  limit: string | undefined,
  cursor: (item: T) => string,
): Promise<Response> {
  const { items, more } = await firstOf(source, checkedLimit(limit));
  return c.json({ items, next: more ? cursor(items.at(-1)!) : null });
}

/** Reads the `limit` of a query. */
export function checkedLimit(text: string | undefined): number {
  const limit = Number(text ?? PAGE_SIZE);
  if (Number.isInteger(limit) && limit >= 1 && limit <= MAX_LIMIT) return limit;
  return refuse(422, `limit must be a whole number from 1 to ${MAX_LIMIT}`);
}

/**
 * Reads a body that has the fields of a schema. A misspelt `sendAt` would send at once, so an
 * unknown field is refused.
 */
export async function readBody(
  c: Context,
  { properties }: { properties: Record<string, { type: string | string[] }> },
): Promise<Record<string, unknown>> {
  const body = await readJson(c);
  if (typeof body !== "object" || !body || Array.isArray(body)) {
    refuse(400, "The body must be a JSON object.");
  }
  const fields = Object.entries(body).filter(([name, value]) => {
    if (!Object.hasOwn(properties, name)) {
      return value === null
        ? false
        : refuse(422, `${name} is not one of ${Object.keys(properties).join(", ")}`);
    }
    const types = [properties[name]!.type].flat();
    if (value === null) return types.includes("null");
    return types.includes(Array.isArray(value) ? "array" : typeof value) ||
      refuse(422, `${name} must be of the type ${types[0]}`);
  });
  return Object.fromEntries(fields);
}

/** Reads JSON. Text in another encoding than UTF-8 is refused, since it would be sent garbled. */
export async function readJson(c: Context): Promise<unknown> {
  const bytes = await c.req.arrayBuffer();
  try {
    return JSON.parse(new TextDecoder("utf-8", { fatal: true }).decode(bytes));
  } catch (error) {
    return refuse(
      400,
      `The body must be ${error instanceof SyntaxError ? "a JSON object" : "UTF-8"}.`,
    );
  }
}
