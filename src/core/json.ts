/** A JSON object whose fields have not been checked yet. */
export type Fields = Readonly<Record<string, unknown>>;

/** The fields of `value`. Anything but an object has none, so look-ups can be chained safely. */
export function fieldsOf(value: unknown): Fields {
  return typeof value === "object" && value !== null ? value as Fields : {};
}

/** `value` if it is a string. Services write an absent value as `null` or `""`; both give none. */
export function textOf(value: unknown): string | undefined {
  return typeof value === "string" && value !== "" ? value : undefined;
}

/** The string at `name` in a reply. The transport reports a throw as a reply of the wrong shape. */
export function textAt(reply: unknown, name: string): string {
  const value = fieldsOf(reply)[name];
  if (typeof value !== "string") throw new TypeError(`"${name}" is not a string`);
  return value;
}

/** The number at `name` in a reply. Throws like {@link textAt}. */
export function numberAt(reply: unknown, name: string): number {
  const value = fieldsOf(reply)[name];
  if (typeof value !== "number") throw new TypeError(`"${name}" is not a number`);
  return value;
}

/** The array under the first of `names` that a reply has. Throws like {@link textAt}. */
export function listAt(reply: unknown, ...names: string[]): unknown[] {
  const list = names.map((name) => fieldsOf(reply)[name]).find(Array.isArray);
  if (!list) throw new TypeError(`"${names[0]}" is not a list`);
  return list;
}

/** Copies `value` without its `undefined` fields, so that a result equals its own JSON. */
export function compact<T extends object>(value: T): T {
  const copy = {} as T;
  for (const name in value) if (value[name] !== undefined) copy[name] = value[name];
  return copy;
}

/** Parses JSON, or gives `undefined` for text that is not JSON. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
