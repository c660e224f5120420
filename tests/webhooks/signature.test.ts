import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import fc from "fast-check";
import { createSignature, ValidationError, verifySignature } from "@messaging/sdk";
import { signHmac } from "../../src/webhooks/hmac.ts";
import { hmac } from "../support/webhooks.ts";

const body = '{"text": "caf\\u00E9", "n": 1.0}';
const digest = hmac("mySecret", body);

test("HMAC-SHA256 gives the results of RFC 4231", async () => {
  const fill = (byte, length) => Buffer.alloc(length, byte);
  const counting = Buffer.from(Array.from({ length: 25 }, (_, i) => i + 1));
  const longData = "This is a test using a larger than block-size key and a larger than " +
    "block-size data. The key needs to be hashed before being used by the HMAC algorithm.";
  for (
    const [key, data, expected] of [
      [
        fill(0x0b, 20),
        "Hi There",
        "b0344c61d8db38535ca8afceaf0bf12b881dc200c9833da726e9376c2e32cff7",
      ],
      [
        "Jefe",
        "what do ya want for nothing?",
        "5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843",
      ],
      [
        fill(0xaa, 20),
        fill(0xdd, 50),
        "773ea91e36800e46854db8ebd09181a72959098b3ef8c122d9635514ced565fe",
      ],
      [
        counting,
        fill(0xcd, 50),
        "82558a389a443c0ea4cc819899f2083a85f0faa3e578f8077a2e3ff46729665b",
      ],
      [fill(0x0c, 20), "Test With Truncation", "a3b6167473100ee06e0c796c2955552b"],
      [
        fill(0xaa, 131),
        "Test Using Larger Than Block-Size Key - Hash Key First",
        "60e431591ee0b67f0d8a26aacbf5b77f8e0bc6213728c5140546040f0ee37f54",
      ],
      [
        fill(0xaa, 131),
        longData,
        "9b09ffa71b942fcb27635fbcd5b0e944bfdc63644f0713938a7f51535c3a35e2",
      ],
    ]
  ) {
    // A public secret is text, and most of these keys are not, so they go in one level below.
    const actual = typeof key === "string"
      ? await createSignature(data, key)
      : Buffer.from(await signHmac(new Uint8Array(key), Buffer.from(data))).toString("hex");
    assert.equal(actual.slice(0, expected.length), expected);
  }
});

test("all four header forms verify, in any letter case", async () => {
  for (const prefix of ["Signature ", "Bearer ", "sha256=", ""]) {
    const header = prefix + digest;
    for (const form of [header, header.toUpperCase(), header.toLowerCase()]) {
      assert.equal(await verifySignature(body, form, "mySecret"), true, form);
    }
  }
});

test("a missing or malformed header gives false", async () => {
  const headers = [null, undefined, "", "Signature ", digest.slice(1), digest.slice(0, 32)];
  headers.push(`${digest}00`, `zz${digest.slice(2)}`, `Basic ${digest}`, "a".repeat(1e6), 5);
  for (const header of headers) {
    assert.equal(await verifySignature(body, header, "mySecret"), false);
  }
});

test("a body is a string or bytes, and a parsed one names the mistake", async () => {
  const bytes = new TextEncoder().encode(body);
  for (const raw of [bytes, bytes.buffer, Buffer.from(`..${body}`).subarray(2)]) {
    assert.equal(await verifySignature(raw, digest, "mySecret"), true);
  }
  await assert.rejects(verifySignature(JSON.parse(body), digest, "mySecret"), /raw body/);
});

test("a blank secret is an error, alone or in a list, whatever the header", async () => {
  for (const secret of ["", "  ", undefined, [], ["mySecret", ""], ["mySecret", undefined]]) {
    await assert.rejects(verifySignature(body, digest, secret), ValidationError);
    await assert.rejects(verifySignature(body, null, secret), ValidationError);
    await assert.rejects(createSignature(body, secret), ValidationError);
  }
});

test("during a rotation either secret verifies, and the first one signs", async () => {
  const secrets = ["new_1", "old_1"];
  for (const secret of secrets) assert(await verifySignature(body, hmac(secret, body), secrets));
  assert.equal(await verifySignature(body, digest, secrets), false);
  assert.equal(await createSignature(body, secrets), hmac("new_1", body));
});

test("signatures agree with OpenSSL, and any changed bit is refused", async () => {
  const secrets = fc.string({ unit: "grapheme", minLength: 1 }).filter((text) => text.trim());
  await fc.assert(
    fc.asyncProperty(
      fc.uint8Array({ minLength: 1 }),
      secrets,
      fc.nat(),
      async (bytes, secret, at) => {
        const signature = await createSignature(bytes, secret);
        assert.equal(signature, hmac(secret, bytes));
        assert(await verifySignature(bytes, signature, secret));
        const flip = (data) =>
          data.map((byte, i) => i === at % data.length ? byte ^ 1 << at % 8 : byte);
        const forged = Buffer.from(flip(Buffer.from(signature, "hex"))).toString("hex");
        assert(!await verifySignature(flip(bytes), signature, secret));
        assert(!await verifySignature(bytes, forged, secret));
        assert(!await verifySignature(bytes, signature, `${secret}x`));
      },
    ),
    { seed: 2, numRuns: 300 },
  );
});

test("a key is imported once, until many others push it out", async (t) => {
  const importKey = t.mock.method(crypto.subtle, "importKey");
  for (let i = 0; i < 3; i++) await verifySignature(body, digest, "cached");
  assert.equal(importKey.mock.callCount(), 1);
  for (let i = 0; i < 256; i++) await verifySignature(body, digest, `tenant ${i}`);
  await verifySignature(body, digest, "cached");
  assert.equal(importKey.mock.callCount(), 258);
});
