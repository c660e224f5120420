// `assert.partialDeepStrictEqual` would not do: it lets a list have more items than were expected,
// and a nested object more fields.

import assert from "node:assert/strict";

const pick = (actual, expected) =>
  Object.fromEntries(Object.keys(expected).map((name) => [name, actual[name]]));

/**
 * Compares the fields that `expected` names, each one whole and strictly. A field that is absent
 * counts as `undefined`.
 */
export function assertFields(actual, expected) {
  assert.deepEqual(pick(actual, expected), expected);
}

/** Does the same for each item of a list, which must be as long as `expected`. */
export function assertFieldsOfEach(actual, expected) {
  assert.deepEqual(actual.map((item, index) => pick(item, expected[index] ?? item)), expected);
}
