// The application's own data on a message.

import { ValidationError } from "../../core/errors.ts";
import { checkField } from "../../core/validate.ts";

const MAX_BYTES = 4_096;

/** Checks that metadata would be read back as it was given, and returns its JSON. */
export function checkedMetadata(metadata: unknown): string | undefined {
  if (metadata === undefined) return undefined;
  checkField("metadata", isPlainObject(metadata), "must be a plain object, such as { visit: 7 }");
  const json = toJson(metadata);
  const { length } = new TextEncoder().encode(json);
  checkField(
    "metadata",
    length <= MAX_BYTES,
    `has ${length} bytes as JSON, and may have ${MAX_BYTES}`,
  );
  return json;
}

function toJson(metadata: unknown): string {
  try {
    return JSON.stringify(metadata, function (this: Record<string, unknown>, name, written) {
      // `written` has been through `toJSON` already, which would hide a Date.
      const isLeftOut = this[name] === undefined && !Array.isArray(this);
      checkField(
        "metadata",
        isLeftOut || isJsonValue(this[name]),
        `must be plain JSON, but its ${JSON.stringify(name)} is not. Give it as a string`,
      );
      return written;
    });
  } catch (cause) {
    if (cause instanceof ValidationError) throw cause;
    throw new ValidationError("metadata must be plain JSON, but it contains itself", { cause });
  }
}

function isJsonValue(value: unknown): boolean {
  return value === null || typeof value === "string" || typeof value === "boolean" ||
    Number.isFinite(value) || Array.isArray(value) || isPlainObject(value);
}

/** It does not compare with `Object.prototype`, since a test runner's sandbox has its own. */
function isPlainObject(value: unknown): boolean {
  if (typeof value !== "object" || value === null) return false;
  const prototype = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}
