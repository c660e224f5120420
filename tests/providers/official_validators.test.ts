// Generated requests, half of them tampered with, must get the same verdict from our sources and
// from the providers' own validators. Left out are the official faults: Sinch's accepts any age and
// any algorithm header, and Plivo's fails on a literal "@" in a URL and accepts a nonce with "." in
// it.

import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import plivo from "plivo";
import sinch from "@sinch/sdk-core";
import { Webhook } from "standardwebhooks";
import twilio from "twilio";
import { receive } from "../package/consumer/vectors.js";
import { useClock } from "../support/clock.ts";
import { callback, secret } from "../support/providers.ts";
import { hmac } from "../support/webhooks.ts";

const text = fc.string({ unit: "grapheme", maxLength: 20 });
const json = fc.tuple(fc.dictionary(text, text), fc.nat(2))
  .map(([value, indent]) => JSON.stringify(value, null, indent));
const token = fc.stringMatching(/^[\w-]{1,26}$/);

/** Changes one character of the body or of one header, or with a null choice nothing. */
function tamper(request, choice) {
  if (choice === null) return request;
  const names = Object.keys(request.headers).filter((name) => !name.endsWith("algorithm"));
  const name = names[choice % (names.length + 1)];
  const change = (value) => {
    const characters = [...value];
    const at = (choice >> 3) % Math.max(characters.length, 1);
    characters[at] = characters[at] === "7" ? "8" : "7";
    return characters.join("");
  };
  return name
    ? { ...request, headers: { ...request.headers, [name]: change(request.headers[name]) } }
    : { ...request, body: change(request.body) };
}

async function agree(requests, official) {
  const verdicts = new Set();
  await fc.assert(
    fc.asyncProperty(requests, fc.option(fc.nat(), { freq: 2 }), async (genuine, choice) => {
      const request = tamper(genuine, choice);
      const ours = (await receive(request, { secret })).status === 200;
      assert.equal(ours, official(request));
      verdicts.add(ours);
    }),
    { seed: 5, numRuns: 400 },
  );
  assert.equal(verdicts.size, 2);
}

for (
  const [provider, Validator] of [
    ["sinch-sms", sinch.SmsCallbackWebhooks],
    ["sinch-conversation", sinch.ConversationCallbackWebhooks],
  ]
) {
  test(`${provider} agrees with Sinch's validator`, () =>
    agree(
      fc.tuple(json, token).map(([body, nonce]) => callback(provider, body, { nonce })),
      ({ headers, body }) => new Validator(secret).validateAuthenticationHeader(headers, body),
    ));
}

for (const provider of ["standard-webhooks", "sent"]) {
  test(`${provider} agrees with the standardwebhooks package`, async (t) => {
    useClock(t).setDate(1_790_000_000_000);
    const times = fc.integer({ min: -400, max: 400 }).map((offset) => 1_790_000_000 + offset);
    const others = fc.constantFrom("", "v1a,AAAA ", `v1,${"A".repeat(43)}= `);
    await agree(
      fc.tuple(json, token, times, others).map(([body, id, time, other]) => {
        const request = callback(provider, body, { id, time });
        request.headers["webhook-signature"] = other + request.headers["webhook-signature"];
        return request;
      }),
      ({ headers, body }) => {
        try {
          return new Webhook(`whsec_${secret}`).verify(body, headers), true;
        } catch (error) {
          // It parses a body that it has verified, which says nothing about the signature.
          return error instanceof SyntaxError;
        }
      },
    );
  });
}

const pairs = fc.array(
  fc.tuple(fc.constantFrom("To", "Text", "MCC", "Media2", "Media10", "ip", "a"), text),
  { maxLength: 5 },
);
const bases = fc.tuple(
  fc.constantFrom("https://hooks.example.test", "http://hooks.example.test:8080"),
  fc.constantFrom("/in", "/a/b/", "/caf%C3%A9"),
).map((parts) => parts.join(""));
const encode = (fields) => new URLSearchParams(fields).toString();

test("Plivo V2 agrees with Plivo's validator", () =>
  agree(
    fc.tuple(bases, pairs, pairs, token).map(([base, query, form, nonce]) => ({
      provider: "plivo",
      method: "POST",
      url: `${base}?${encode(query)}`,
      body: encode(form),
      headers: {
        "x-plivo-signature-v2": hmac(secret, base + nonce, "base64"),
        "x-plivo-signature-v2-nonce": nonce,
      },
    })),
    ({ url, headers }) =>
      plivo.validateSignature(
        url,
        headers["x-plivo-signature-v2-nonce"],
        headers["x-plivo-signature-v2"],
        secret,
      ),
  ));

test("Plivo V3 agrees with Plivo's validator", () => {
  const sorted = (fields) =>
    fields.toSorted(([a, x], [b, y]) => (a === b ? x < y : a < b) ? -1 : 1);
  return agree(
    fc.tuple(fc.constantFrom("GET", "POST"), bases, pairs, pairs, token).map(
      ([method, base, query, fields, nonce]) => {
        const form = method === "GET" ? [] : fields;
        const parts = [
          sorted(query).map((pair) => pair.join("=")).join("&"),
          sorted(form).flat().join(""),
        ];
        const signed = parts.filter(Boolean).join(".");
        const signature = hmac(secret, `${base}${signed && "?"}${signed}.${nonce}`, "base64");
        const headers = { "x-plivo-signature-v3": signature, "x-plivo-signature-v3-nonce": nonce };
        return {
          provider: "plivo",
          method,
          url: base + (query.length ? `?${encode(query)}` : ""),
          body: encode(form),
          headers,
        };
      },
    ),
    ({ method, url, body, headers }) => {
      const form = new URLSearchParams(method === "GET" ? "" : body);
      const params = Object.fromEntries([...form.keys()].map((name) => [name, form.getAll(name)]));
      const [signature, nonce] = Object.values(headers);
      return plivo.validateV3Signature(method, url, nonce, secret, signature, params);
    },
  );
});

test("twilio agrees with Twilio's validator", () => {
  const urls = fc.constantFrom(
    "https://a.test/in",
    "https://a.test:8443/in?z=1&a=b%20c",
    "http://a.test/",
  );
  return agree(
    fc.tuple(fc.dictionary(token, text, { noNullPrototype: true }), urls)
      .map(([form, url]) => callback("twilio", form, { url })),
    ({ url, headers, body }) => {
      const form = new URLSearchParams(body);
      const fields = Object.fromEntries([...form.keys()].map((name) => [name, form.getAll(name)]));
      return twilio.validateRequest(secret, headers["x-twilio-signature"], url, fields);
    },
  );
});
