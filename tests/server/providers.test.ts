import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import vectors from "../fixtures/webhook_vectors.json" with { type: "json" };
import { compare } from "../package/consumer/vectors.js";
import { freePort } from "../support/net.ts";
import { runTask, startServer } from "../support/processes.ts";
import { providerApi } from "../support/provider_api.ts";
import { callback, providers, secret } from "../support/providers.ts";
import { snippetsOf } from "../support/snippets.ts";
import { tempDir } from "../support/tools.ts";
import { until } from "../support/wait.ts";

const settingOf = (provider) =>
  ({
    plivo: "PLIVO_AUTH_TOKEN",
    twilio: "TWILIO_AUTH_TOKEN",
    telnyx: "TELNYX_PUBLIC_KEY",
    "standard-webhooks": "STANDARD_WEBHOOK_SECRET",
  })[provider] ??
    `${provider.toUpperCase().replace("-", "_")}_WEBHOOK_SECRET`;

async function post(server, { provider, headers, body }, query = "") {
  const url = `${server.url}/webhooks/${provider}${query}`;
  return (await fetch(url, { method: "POST", headers, body })).status;
}

test("a vector of every provider passes through the running server", async (t) => {
  const chosen = providers.map((provider) =>
    vectors.find((vector) => vector.provider === provider)
  );
  const env = {
    PLIVO_WEBHOOK_URL: chosen[providers.indexOf("plivo")].url,
    TWILIO_WEBHOOK_URL: chosen[providers.indexOf("twilio")].url,
    TELNYX_WEBHOOK_TOLERANCE_MS: "9".repeat(14),
  };
  for (const { provider, secret } of chosen) {
    // The vectors were signed at a fixed time.
    env[settingOf(provider).replace(/SECRET|AUTH_TOKEN/, "TOLERANCE_MS")] = "9".repeat(14);
    env[settingOf(provider)] = secret;
  }
  const server = await startServer(t, { env });
  assert.match(server.stderr, new RegExp(providers.map((name) => `/webhooks/${name}`).join(", ")));

  for (const vector of chosen) {
    const status = await post(server, vector);
    const printed = () => server.json().filter(({ provider }) => provider === vector.provider);
    assert.equal(status, 200, server.stderr);
    await until(() => printed().length);
    assert.deepEqual(...compare(vector, { status, events: printed() }));
    assert.equal(await post(server, { ...vector, headers: { authorization: "x" } }), 401);
  }
});

test("an unsigned Vonage webhook gets 503, which does not count as a failing store", async (t) => {
  const METRICS_PORT = freePort();
  const env = { VONAGE_WEBHOOK_SECRET: secret, METRICS_PORT };
  const server = await startServer(t, { env });
  const stop = { message_uuid: "m", from: "12025550142", message_type: "text", text: "STOP" };
  assert.equal(await post(server, { ...callback("vonage", stop), headers: {} }), 503);
  await server.says(/vonage refused 1 webhook with 401/);
  const metrics = await (await fetch(`http://127.0.0.1:${METRICS_PORT}/metrics`)).text();
  assert.match(metrics, /_count\{route="\/webhooks\/vonage",status="401"\} 1/);
  assert.match(metrics, /_count\{route="\/webhooks\/vonage",status="503"\} 0/);
  await server.stop();
  assert.equal(server.stdout, "");
});

test("Plivo is verified against PUBLIC_URL", async (t) => {
  const env = { PLIVO_AUTH_TOKEN: secret, PUBLIC_URL: "https://hooks.example.test:8443/base/" };
  const server = await startServer(t, { env });
  const signedFor = (base) => post(server, callback("plivo", {}, { url: `${base}webhooks/plivo` }));
  assert.deepEqual([await signedFor(env.PUBLIC_URL), await signedFor(`${server.url}/`)], [
    200,
    401,
  ]);
});

test("only configured providers are mounted, and no credential reaches the log", async (t) => {
  const env = {
    SINCH_SMS_WEBHOOK_URL_TOKEN: "hush-token",
    INFOBIP_WEBHOOK_BASIC_AUTH: "ada:hush:word",
    NEETO_WEBHOOK_HEADER: "X-Key: hush-value",
  };
  const server = await startServer(t, { env });
  const body = "{}";
  const basic = { authorization: `Basic ${btoa("ada:hush:word")}` };
  const key = { "x-key": "hush-value" };
  assert.equal(await post(server, { provider: "sinch-sms", body }, "?token=hush-token"), 200);
  assert.equal(await post(server, { provider: "infobip", body, headers: basic }), 200);
  assert.equal(await post(server, { provider: "neeto", body, headers: key }), 200);
  assert.equal(await post(server, { provider: "sinch-sms", body }, "?token=hush-toke"), 401);
  assert.equal(await post(server, { provider: "sinch-sms/hush-token", body }), 404);
  assert.equal(await post(server, { provider: "plivo", body }, "?token=hush-token"), 404);
  await server.stop();
  assert.match(server.stderr, /401 \/webhooks\/sinch-sms: the URL's token/);
  assert.doesNotMatch(server.stderr + server.stdout, /hush/);
});

test("a provider's bad setting names its route, and not the secret", async (t) => {
  const { code, stderr } = await runTask(t, "webhook", [], {
    env: { SENT_WEBHOOK_SECRET: "hush!" },
  });
  assert.equal(code, 1);
  assert.match(stderr, /^error: Cannot set up \/webhooks\/sent: [^!]*base64[^!]*\n$/);
});

test("the docs' handler keeps its reply through a 429, and does not answer STOP", async (t) => {
  const api = await providerApi(t, (_, response) => {
    if (api.requests.length === 1) return response.writeHead(429).end();
  });
  const cwd = tempDir(t);
  const { code } = snippetsOf("docs/outbox.md").find(({ heading }) => heading === "Replies");
  writeFileSync(join(cwd, "reply.ts"), code);
  const plivo = { PLIVO_AUTH_ID: "AC1", PLIVO_AUTH_TOKEN: "credential", PLIVO_BASE_URL: api.url };
  const env = { ...plivo, SEND_PROVIDER: "plivo", WEBHOOK_HANDLER: "reply.ts" };
  const server = await startServer(t, { cwd, env });

  for (const [From, Text] of [["12025550142", "Hours?"], ["12025550143", "STOP"]]) {
    const message = { MessageUUID: Text, From, To: "12025550199", Text };
    const request = callback("plivo", message, {
      url: `${server.url}/webhooks/plivo`,
      key: "credential",
    });
    assert.deepEqual([await post(server, request), await post(server, request)], [200, 200]);
  }
  await until(async () =>
    (await runTask(t, "inbox", ["stats", "--json"], { cwd })).json()[0].done === 2
  );
  const reply = { src: "+12025550199", dst: "+12025550142", text: "Thanks, we got your message." };
  const bodies = api.requests.map(({ body }) => JSON.parse(body));
  assert.deepEqual(bodies, Array(2).fill({ ...reply, message_expiry: 10_799 }));
});
