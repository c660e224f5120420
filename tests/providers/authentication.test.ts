import assert from "node:assert/strict";
import { test } from "node:test";
import { createWebhookHandler, ValidationError } from "@messaging/sdk";
import { plivoReply, plivoWebhooks } from "@messaging/sdk/plivo";
import vectors from "../fixtures/webhook_vectors.json" with { type: "json" };
import { receive, receiveVector, sources } from "../package/consumer/vectors.js";
import { useClock } from "../support/clock.ts";
import { callback, credentialOf, providers, secret } from "../support/providers.ts";
import { hmac } from "../support/webhooks.ts";

const statusOf = async (request, options = { secret: credentialOf(request.provider) }) =>
  (await receive(request, options)).status;
const vector = (name) => vectors.find((vector) => vector.name.includes(name));

for (const provider of providers) {
  test(`${provider}: it needs a credential, and takes a list of secrets`, async () => {
    for (const options of [{}, { secret: "" }, { secret: [secret, " "] }, { urlToken: "" }]) {
      assert.throws(() => sources[provider](options), ValidationError);
    }
    const [next, current] = ["bmV3", secret].map((key) => credentialOf(provider, key));
    assert.equal(await statusOf(callback(provider, {}), { secret: [next, current] }), 200);
    assert.equal(await statusOf(callback(provider, {}), { secret: next }), 401);
  });
}

test("a Standard Webhooks secret must be base64, and not empty", () => {
  for (const secret of ["whsec_", "whsec_not-base64!"]) {
    assert.throws(() => sources["standard-webhooks"]({ secret }), /must be base64/);
  }
});

for (
  const [provider, window] of [
    ["sinch-sms", 172_800],
    ["sinch-conversation", 172_800],
    [
      "sent",
      300,
    ],
    ["standard-webhooks", 300],
    ["telnyx", 300],
    ["vonage", 172_800],
  ]
) {
  test(`${provider}: a timestamp may be ${window} s off either way, or as the option says`, async (t) => {
    useClock(t).setDate(1_790_000_000_900);
    const secret = credentialOf(provider);
    const at = (offset, options) =>
      statusOf(callback(provider, {}, { time: 1_790_000_000 + offset }), { secret, ...options });
    for (const sign of [1, -1]) {
      assert.deepEqual([await at(sign * window), await at(sign * (window + 1))], [200, 401]);
      const narrow = { toleranceMs: 10_000 };
      assert.deepEqual([await at(sign * 10, narrow), await at(sign * 11, narrow)], [200, 401]);
    }
    assert.equal(await statusOf(callback(provider, {}, { time: "1790000000x" })), 401);
    assert.throws(() => sources[provider]({ secret, toleranceMs: NaN }), /toleranceMs/);
  });
}

for (const provider of ["sinch-sms", "sinch-conversation", "infobip", "neeto"]) {
  test(`${provider}: any one of the configured credentials admits a request`, async () => {
    const options = {
      secret,
      basicAuth: { username: "ada", password: "pa:ss é" },
      header: { name: "X-Key", value: "fixed" },
      urlToken: "t+k/n",
    };
    const basic = (text) => `basic ${new TextEncoder().encode(text).toBase64()}`;
    for (
      const [headers, query, status] of [
        [callback(provider, {}).headers, "", 200],
        [{ authorization: basic("ada:pa:ss é") }, "", 200],
        [{ "x-key": "fixed" }, "", 200],
        [{}, "?token=t%2Bk%2Fn", 200],
        [{}, "?a=b&token=t+k/n", 200],
        [{}, "", 401],
        [{ authorization: basic("ada:pa:ss"), "x-key": "fixedfixed" }, "?token=", 401],
      ]
    ) {
      const request = {
        provider,
        method: "POST",
        url: `https://a.test/${query}`,
        headers,
        body: "{}",
      };
      assert.equal(await statusOf(request, options), status, JSON.stringify([headers, query]));
    }
  });
}

test("Infobip's header and digest are options", async () => {
  const request = {
    ...callback("infobip", "{}"),
    headers: { "x-signature": hmac(secret, "{}", "hex", "sha512") },
  };
  assert.equal(
    await statusOf(request, { secret, signatureHeader: "X-Signature", algorithm: "SHA-512" }),
    200,
  );
  assert.equal(await statusOf(request, { secret, signatureHeader: "X-Signature" }), 401);
  assert.throws(() => sources.infobip({ secret, algorithm: "MD5" }), /algorithm/);
});

test("the end of a Sinch body cannot be moved into the nonce", async () => {
  const { headers, ...request } = callback("sinch-sms", '{"body":"a.b"}', { nonce: "n" });
  headers["x-sinch-webhook-signature-nonce"] = 'b"}.n';
  assert.equal(await statusOf({ ...request, headers, body: '{"body":"a' }), 401);
  assert.equal(await statusOf(callback("sinch-sms", {}, { nonce: "a.b" })), 200);
});

test("Plivo is checked against the public URL, not the one behind the proxy", async () => {
  const signedFor = (base, query = "") => ({
    provider: "plivo",
    method: "POST",
    body: "Text=Hi",
    headers: {
      "x-plivo-signature-v3": hmac(secret, `${base}?${query}TextHi.1`, "base64"),
      "x-plivo-signature-v3-nonce": "1",
    },
  });
  const origin = "https://hooks.example.test:8443";
  const request = {
    ...signedFor(`${origin}/sms`, "who=Ana D'Arcy."),
    url: "http://127.0.0.1:3010/sms?who=Ana+D'Arcy",
  };
  assert.equal(await statusOf(request), 401);
  for (const publicUrl of [origin, `${origin}/`, `${origin}/sms`, `${origin}/sms?who=Ana+D'Arcy`]) {
    assert.equal(await statusOf(request, { secret, publicUrl }), 200, publicUrl);
  }
  for (
    const [signed, publicUrl] of [
      ["https://a.test:443/prefix/in", "https://u:p@a.test:443/prefix/in"],
      ["https://a.test/prefix/in", "https://a.test:443/prefix/in"],
      ["https://a.test", "https://a.test"],
    ]
  ) {
    assert.equal(
      await statusOf({ ...signedFor(signed), url: "http://localhost/" }, { secret, publicUrl }),
      200,
    );
  }
});

test("Plivo's V3-only mode refuses V2, and V3 cannot be passed off as V2", async () => {
  assert.equal((await receiveVector(vector("V2 delivered"), { v3Only: true })).status, 401);
  assert.equal((await receiveVector(vector("Ma-V3"), { v3Only: true })).status, 200);
  const genuine = callback("plivo", { Text: "Hi" });
  const headers = {
    "x-plivo-signature-v2": genuine.headers["x-plivo-signature-v3"],
    "x-plivo-signature-v2-nonce": "?TextHi.417",
  };
  assert.equal(await statusOf({ ...genuine, headers, body: "Text=Forged" }), 401);
});

test("a handler can answer with plivoReply, whose text stays text", async () => {
  const content = '</Message><a b="&amp;">\0\ud800\r👋';
  const handler = createWebhookHandler({
    source: plivoWebhooks({ secret }),
    onEvent: ({ from, to }) =>
      plivoReply({ from: `${to}"`, to: from, content, callbackUrl: "https://a.test/?a=1&b" }),
  });
  const { url, ...init } = callback("plivo", {
    MessageUUID: "m",
    From: "12025550142",
    To: "55501",
  });
  const response = await handler(new Request(url, init));
  assert.match(response.headers.get("content-type"), /^application\/xml/);
  assert.equal(
    await response.text(),
    '<?xml version="1.0" encoding="utf-8"?><Response><Message src="55501&quot;" dst="+12025550142" ' +
      'callbackUrl="https://a.test/?a=1&amp;b" callbackMethod="POST">' +
      "&lt;/Message&gt;&lt;a b=&quot;&amp;amp;&quot;&gt;\ufffd\ufffd&#13;👋</Message></Response>",
  );
  assert.match(await plivoReply().text(), /\?><Response\/>$/);
  assert.throws(
    () => plivoReply({ from: "A", to: "+12025550142<+12025550143", content }),
    /to must/,
  );
});
