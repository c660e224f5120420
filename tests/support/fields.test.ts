import assert from "node:assert/strict";
import { test } from "node:test";
import { assertFields, assertFieldsOfEach } from "./fields.ts";

const message = { state: "sent", segments: 1, to: ["a", "b"], template: { name: "t", id: 7 } };

test("fields that are not named are ignored, and an absent one is undefined", () => {
  assertFields(message, { state: "sent", to: ["a", "b"], reason: undefined });
  assertFieldsOfEach([message, message], [{ state: "sent" }, { segments: 1 }]);
});

for (
  const [fault, expected] of Object.entries({
    "another value": { state: "failed" },
    "another type": { segments: "1" },
    "no value": { reason: "No" },
    "a value where none is expected": { state: undefined },
    "a longer list": { to: ["a"] },
    "a larger object": { template: { name: "t" } },
  })
) {
  test(`a field with ${fault} fails, and is named`, () => {
    const failure = { name: "AssertionError", message: new RegExp(`${Object.keys(expected)}: `) };
    assert.throws(() => assertFields(message, expected), failure);
    assert.throws(() => assertFieldsOfEach([message], [expected]), failure);
  });
}

test("a list with an item too many or too few fails", () => {
  const sent = { state: "sent" };
  assert.throws(() => assertFieldsOfEach([message, message], [sent]), assert.AssertionError);
  assert.throws(() => assertFieldsOfEach([message], [sent, sent]), assert.AssertionError);
});
