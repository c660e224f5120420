import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { Inbox } from "@messaging/sdk/inbox";
import { openSqliteStore } from "@messaging/sdk/sqlite";
import vectors from "../fixtures/webhook_vectors.json" with { type: "json" };
import { receive } from "../package/consumer/vectors.js";
import { callback, credentialOf, postsForms, providers } from "../support/providers.ts";

const junk = fc.oneof(
  fc.jsonValue({ maxDepth: 2 }),
  fc.constantFrom(
    " ",
    "\0",
    "\ud800",
    "__proto__",
    "9999-99-99T99:99:99Z",
    "0000-01-01T00:00:00+2359",
    { toString: 1 },
    [null],
  ),
);
const garbage = fc.oneof(fc.uint8Array(), fc.string({ unit: "binary" }), fc.json());

/**
 * Replaces the value that `path` leads to, so that garbage reaches every depth of a real payload.
 */
function replace(value, [step, ...path], replacement) {
  const keys = value && typeof value === "object" ? Object.keys(value) : [];
  if (step === undefined || !keys.length) return replacement;
  const key = keys[step % keys.length];
  return Object.assign(structuredClone(value), { [key]: replace(value[key], path, replacement) });
}

for (const provider of providers) {
  const secret = credentialOf(provider);
  const payloads = vectors.filter((vector) =>
    vector.provider === provider && vector.valid && vector.body
  )
    .map(({ body }) =>
      postsForms(provider) ? Object.fromEntries(new URLSearchParams(body)) : JSON.parse(body)
    );
  const damaged = fc.tuple(
    fc.constantFrom(...payloads),
    fc.array(fc.nat(), { minLength: 1, maxLength: 5 }),
    junk,
  )
    .map(([payload, path, value]) =>
      replace(
        payload,
        path,
        postsForms(provider) && typeof value !== "string" ? JSON.stringify(value) : value,
      )
    );

  test(`${provider}: signed garbage always becomes events that can be stored`, async (t) => {
    const inbox = new Inbox(await openSqliteStore(":memory:"));
    t.after(() => inbox.close());
    await fc.assert(
      fc.asyncProperty(
        fc.oneof(garbage, damaged, damaged, damaged),
        fc.nat(),
        async (payload, id) => {
          const { status, events, reason } = await receive(
            callback(provider, payload, { id: `${id}` }),
            { secret },
          );
          assert.equal(status, 200, reason);
          assert(events.length > 0);
          for (const { raw: _, media: __, button, consent, ...fields } of events) {
            assert(fields.kind && fields.key);
            for (const [name, value] of Object.entries({ ...fields, ...button, ...consent })) {
              const isFlag = ["bodyAuthenticated", "answered", "noCountryCode"].includes(name);
              assert.equal(typeof value, isFlag ? "boolean" : "string");
            }
            assert(!fields.occurredAt || Number.isFinite(Date.parse(fields.occurredAt)));
          }
          await inbox.add(events);
        },
      ),
      { seed: 6, numRuns: 600 },
    );
  });

  test(`${provider}: unsigned garbage is always refused`, async () => {
    const header = fc.oneof(
      fc.string(),
      fc.base64String({ minLength: 44, maxLength: 44 }),
      fc.constant("v1,".repeat(999)),
    );
    await fc.assert(
      fc.asyncProperty(
        fc.oneof(garbage, damaged),
        fc.option(header),
        fc.nat(),
        async (payload, value, choice) => {
          const request = callback(provider, payload, { key: "Zm9yZ2Vk" });
          const names = Object.keys(request.headers);
          if (value === null) delete request.headers[names[choice % names.length]];
          else if (choice % 3) request.headers[names[choice % names.length]] = value;
          const { status, events, reason } = await receive(request, { secret });
          const asksAgain = provider === "vonage" && !request.headers.authorization?.trim();
          assert.deepEqual([status, events], [asksAgain ? 503 : 401, []], reason);
        },
      ),
      { seed: 7, numRuns: 300 },
    );
  });
}
