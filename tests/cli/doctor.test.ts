import assert from "node:assert/strict";
import { generateKeyPairSync } from "node:crypto";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { Outbox } from "@messaging/sdk/outbox";
import { createProviderSimulator } from "@messaging/sdk/testing";
import { configureProvider } from "../../app/clients.ts";
import { IDENTIFY_HEADER } from "../../app/identify.ts";
import { CLIENTS, PROVIDERS } from "../../app/providers/mod.ts";
import { Settings } from "../../app/settings.ts";
import { checkHandler } from "../../cli/doctor/handler.ts";
import { checkRefusals } from "../../cli/doctor/installation.ts";
import { checkProvider } from "../../cli/doctor/provider.ts";
import { checkSignature } from "../../cli/doctor/server.ts";
import { readSetUp } from "../../cli/doctor/set_up.ts";
import { freePort, serve } from "../support/net.ts";
import { runTask, startServer } from "../support/processes.ts";
import { openInbox, stores } from "../support/stores.ts";
import { defer, tempDir } from "../support/tools.ts";
import { until } from "../support/wait.ts";

const [from, second] = ["+12025550199", "+12025550198"];
const SERVICE = `MG${"0".repeat(32)}`;
const OURS = "https://hooks.example.test/webhooks/twilio";
const THEIRS = "https://production.example.test/sms";
const TWILIO = { SEND_PROVIDER: "twilio", TWILIO_ACCOUNT_SID: "AC1", TWILIO_AUTH_TOKEN: "Zq81" };
const VONAGE = { SEND_PROVIDER: "vonage", VONAGE_API_KEY: "AC1", VONAGE_API_SECRET: "Zq81" };
const PUBLIC_KEY = btoa("k".repeat(32));

const lines = (findings) =>
  findings.map(({ result, check, detail }) => `${result} ${check}: ${detail}`).join("\n");

async function doctor(t, place) {
  const result = await runTask(t, "doctor", ["--json"], place);
  assert.doesNotMatch(result.stdout + result.stderr, /Zq81/);
  assert.equal(result.code, Number(/"fault"/.test(result.stdout)), result.stderr);
  return lines(result.json());
}

/** The findings about the provider of these settings, when it is at `url`. */
async function askAt(url, env, publicKeys) {
  const settings = new Settings({ ...env, [CLIENTS.get(env.SEND_PROVIDER).urlSetting]: url });
  const configured = configureProvider(settings, env.SEND_PROVIDER);
  return lines(await Array.fromAsync(checkProvider(configured, OURS, publicKeys)));
}

/** The findings about a provider that gives `replies` by the end of the path, and else 404. */
function askProvider(t, env, replies, publicKeys) {
  const url = serve(t, (request) => {
    const { pathname, searchParams } = new URL(request.url);
    const reply = Object.entries(replies).find(([end]) => pathname.endsWith(end))?.[1];
    const body = typeof reply === "function" ? reply(searchParams) : reply;
    return Response.json(body ?? {}, { status: body ? body.status ?? 200 : 404 });
  });
  return askAt(url, env, publicKeys);
}

const askTwilio = (t, SEND_FROM, replies) =>
  askProvider(t, { ...TWILIO, SEND_FROM }, {
    "/Messages.json": { messages: [] },
    "/IncomingPhoneNumbers.json": (query) => {
      const phone_number = query.get("PhoneNumber");
      const sms_url = phone_number === from ? OURS : THEIRS;
      return { incoming_phone_numbers: [{ sid: "PN1", phone_number, sms_url }] };
    },
    "/v1/Services": { services: [] },
    ...replies,
  });

test("each provider's simulator passes, and refuses wrong credentials", async (t) => {
  const allTold = /^ok credentials.*\nok sender.*\nok inbound/;
  const onlyCredentials = /^ok credentials.*\nunknown sender.*\nunknown inbound/;
  const cases = [
    { provider: "twilio", expected: allTold },
    { provider: "telnyx", expected: allTold },
    { provider: "vonage", expected: allTold },
    { provider: "plivo", expected: allTold },
    { provider: "plivo", sender: "Acme", expected: onlyCredentials },
    { provider: "sinch-conversation", expected: /^ok credentials.*\nunknown sender.*\nok inbound/ },
    { provider: "sinch-sms", expected: onlyCredentials },
    { provider: "infobip", expected: onlyCredentials },
  ];
  for (const { provider, sender = from, expected } of cases) {
    const network = createProviderSimulator({ provider, webhookUrl: OURS });
    const url = serve(t, network.fetch);
    const { ids, token } = PROVIDERS[provider].simulator;
    const account = Object.fromEntries(ids.map((name) => [name, network.accountId]));
    const ask = (secret) =>
      askAt(url, { ...account, SEND_PROVIDER: provider, SEND_FROM: sender, [token]: secret });
    const found = await ask(network.apiSecret);
    assert.match(found, expected);
    assert.doesNotMatch(found, /^fault/m);
    assert.match(await ask("wrong"), /^fault credentials: .*401/, provider);
  }
});

test("a sender's number is tidied, and one with no country code is a fault", async (t) => {
  for (const typed of [" +1 202 555 0199", "+1 (202) 555-0199", "1 202 555 0199"]) {
    assert.match(await askTwilio(t, typed), /ok sender: \+?12025550199 .*\nok inbound/);
  }
  for (const typed of ["2025550199", "(202) 555-0199", "07700900123", "whatsapp:2025550199"]) {
    assert.match(await askTwilio(t, typed), /fault sender: SEND_FROM: .* no country code/);
  }
  assert.match(await askTwilio(t, "+1 202 555"), /fault sender: SEND_FROM: .* too few/);
  for (const typed of ["Acme Shop", "12345", "whatsapp:+1 202 555 0199"]) {
    assert.doesNotMatch(await askTwilio(t, typed), /fault/);
  }
});

test("a number that posts elsewhere may be another installation's", async (t) => {
  assert.match(await askTwilio(t, second), /fault inbound: .*production\.example.*answered twice/);
});

test("a Messaging Service's URL counts, unless it leaves that to its numbers", async (t) => {
  const service = { sid: SERVICE, inbound_request_url: THEIRS };
  const deferring = { ...service, use_inbound_webhook_on_number: true };
  const member = { [`${SERVICE}/PhoneNumbers/PN1`]: {} };
  const listing = (services, meta) => ({ "/v1/Services": { services, meta } });
  const ofNumber = (replies) => askTwilio(t, from, replies);
  assert.match(await ofNumber({ ...listing([service]), ...member }), /fault inbound: .*production/);
  assert.match(await ofNumber({ ...listing([deferring]), ...member }), /ok inbound/);
  assert.match(await ofNumber(listing([service])), /ok inbound/);
  assert.match(await ofNumber(listing([], { next_page_url: "more" })), /unknown inbound/);

  const pool = { phone_numbers: [from, second].map((phone_number) => ({ phone_number })) };
  const ofService = (record) => askTwilio(t, SERVICE, { [SERVICE]: record, "/PhoneNumbers": pool });
  assert.match(await ofService({ inbound_request_url: OURS }), /ok sender.*\nok inbound/);
  assert.match(await ofService(undefined), /fault sender/);
  assert.match(await ofService({}), /fault inbound: .*nowhere.*\nfault retention/);
  assert.match(await ofService(deferring), /ok inbound: \+\d+199.*\nfault inbound: \+\d+198/);
});

test("what a restricted key may not read is unknown", async (t) => {
  const denied = { status: 401, code: 70051, message: "Authorization Error" };
  const without = (path) => askTwilio(t, from, { [path]: denied });
  assert.match(
    await without("/IncomingPhoneNumbers.json"),
    /^ok cred.*\nunknown sender.*\nunknown/,
  );
  assert.match(await without("/v1/Services"), /^ok cred.*\nok sender.*\nunknown inbound/);
  assert.match(await without("/Messages.json"), /^unknown credentials/);
});

test("a Sinch Conversation app that stores nothing is a fault", async (t) => {
  const env = { SEND_PROVIDER: "sinch-conversation", SINCH_APP_ID: "app", SINCH_KEY_SECRET: "s" };
  const ask = (app) =>
    askProvider(t, { ...env, SINCH_PROJECT_ID: "p", SINCH_KEY_ID: "k" }, {
      "/token": { access_token: "token", expires_in: 3600 },
      "/apps/app": app,
      "/webhooks": { webhooks: [{ target: OURS, triggers: ["MESSAGE_INBOUND"] }] },
    });
  const dispatch = (ttl_days) => ({
    processing_mode: "DISPATCH",
    dispatch_retention_policy: { ttl_days },
  });
  for (const app of [dispatch(0), dispatch()]) {
    assert.match(await ask(app), /fault retention: .*missed STOPs cannot be recovered/);
  }
  for (const app of [dispatch(7), { processing_mode: "CONVERSATION" }]) {
    assert.doesNotMatch(await ask(app), /fault/);
  }
});

test("the handler's module is loaded, and never run", async (t) => {
  const folder = tempDir(t);
  const mark = join(folder, "ran");
  const modules = [
    [`Deno.writeTextFileSync(${JSON.stringify(mark)}, ""); export default () => {};`, /^ok/],
    ["export const handle = () => {};", /^fault.*export named 'default'$/],
    ['import "./gone.ts"; export default () => {};', /^fault.*gone\.ts/],
    ["export default (", /^fault.*SyntaxError/],
  ];
  for (const [index, [code, expected]] of modules.entries()) {
    writeFileSync(join(folder, `${index}.ts`), code);
    assert.match(lines([await checkHandler(join(folder, `${index}.ts`))]), expected);
  }
  assert(!existsSync(mark));
});

test("Telnyx's number, messaging profile and public key are checked", async (t) => {
  const env = { SEND_PROVIDER: "telnyx", TELNYX_API_KEY: "Zq81", SEND_FROM: from };
  const ask = (profile, replies) =>
    askProvider(t, env, {
      "/balance": {},
      "/phone_numbers/messaging": { data: [{ phone_number: from, messaging_profile_id: "p" }] },
      "/messaging_profiles/p": { data: { webhook_url: OURS, v1_secret: "Zq81", ...profile } },
      "/public_key": { data: { public: PUBLIC_KEY } },
      ...replies,
    }, [PUBLIC_KEY]);
  assert.match(await ask({}), /^ok cred.*\nok sender.*\nok inbound.*\nok public key/);
  assert.match(await ask({ webhook_url: THEIRS }), /fault inbound/);
  assert.match(await ask({ enabled: false }), /fault account: .*turned off/);
  assert.match(await ask({ webhook_api_version: "1" }), /fault account: .*version to 2/);
  assert.match(await ask({}, { "/phone_numbers/messaging": { data: [] } }), /fault sender/);
  const unassigned = { data: [{ phone_number: from, messaging_profile_id: null }] };
  assert.match(
    await ask({}, { "/phone_numbers/messaging": unassigned }),
    /ok sender.*\nfault inbound: .*nowhere.*\nfault account: .*no messaging profile/,
  );
  assert.match(await ask({}, { "/public_key": { data: { public: "other" } } }), /fault public key/);
  assert.match(await ask({}, { "/public_key": undefined }), /^ok cred[^]*unknown public key/);
});

test("Vonage's application is checked, and what goes unchecked is said", async (t) => {
  const ask = (env, messages, number = { app_id: "app" }) =>
    askProvider(t, { ...VONAGE, SEND_FROM: from, ...env }, {
      "/get-balance": {},
      "/numbers": { numbers: [{ msisdn: from.slice(1), ...number }] },
      "/applications/app": {
        capabilities: { messages: { webhooks: { inbound_url: { address: OURS } }, ...messages } },
      },
    });
  assert.match(await ask(), /^ok cred.*\nok sender.*\nok inbound.*\nunknown missed STOPs: .*PAID/);
  assert.doesNotMatch(await ask({ VONAGE_PAID_LOOK_UPS: "true" }), /missed STOPs|fault/);
  assert.match(await ask({}, { version: "v0.1" }), /fault account: .*version to v1/);
  assert.match(await ask({ SEND_FROM: second }), /fault sender/);
  const unlinked = { app_id: undefined };
  assert.match(await ask({}, {}, unlinked), /ok sender.*\nunknown inbound: .*no application/);

  const application = {
    VONAGE_APPLICATION_ID: "other",
    VONAGE_PRIVATE_KEY: generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey
      .export({ type: "pkcs8", format: "pem" }),
  };
  assert.match(await ask(application), /fault account: .*another application.*\nunknown private/);
  const alone = { ...application, VONAGE_API_KEY: "", VONAGE_API_SECRET: "" };
  assert.match(await ask(alone), /^unknown credentials.*\nunknown sender/);
});

test("a malformed setting is named", async () => {
  const sinch = { SINCH_PROJECT_ID: "p", SINCH_KEY_ID: "k", SINCH_KEY_SECRET: "s" };
  const cases = [
    ["TWILIO_AUTH_TOKEN", "Zq81 x", TWILIO],
    ["TWILIO_ACCOUNT_SID", "SK1", TWILIO],
    ["TWILIO_REGION", "ie1", TWILIO],
    ["TWILIO_BASE_URL", "http://127.0.0.1/?Zq81", TWILIO],
    ["SEND_COUNTRIES", "UK", TWILIO],
    ["SEND_QUEUE", "q".repeat(999), TWILIO],
    ["PUBLIC_URL", `${OURS}/`, TWILIO],
    ["PUBLIC_URL", "https://hooks.example.test/webhooks", { WEBHOOK_SECRET: "s" }],
    ["MESSAGING_API_KEY", "Zq81 x", { SEND_PROVIDER: "messaging" }],
    ["PLIVO_AUTH_ID", "Zq81 x", { SEND_PROVIDER: "plivo", PLIVO_AUTH_TOKEN: "t" }],
    ["TELNYX_API_KEY", "Zq81 x", { SEND_PROVIDER: "telnyx" }],
    ["TELNYX_PUBLIC_KEY", "Zq81", { TELNYX_PUBLIC_KEY_PREVIOUS: PUBLIC_KEY }],
    ["TELNYX_PUBLIC_KEY_PREVIOUS", "Zq81", { TELNYX_PUBLIC_KEY: PUBLIC_KEY }],
    ["VONAGE_API_SECRET", "Zq81 x", VONAGE],
    ["VONAGE_PRIVATE_KEY", "Zq81", { ...VONAGE, VONAGE_APPLICATION_ID: "app" }],
    ["SINCH_REGION", "au", { ...sinch, SEND_PROVIDER: "sinch-sms" }],
    ["SINCH_KEY_ID", "a b", { ...sinch, SEND_PROVIDER: "sinch-conversation", SINCH_APP_ID: "a" }],
    ["SINCH_SMS_WEBHOOK_BASIC_AUTH", "Zq81:"],
    ["INFOBIP_WEBHOOK_HEADER", "a b: Zq81"],
    ["INFOBIP_WEBHOOK_ALGORITHM", "MD5", { INFOBIP_WEBHOOK_SECRET: "s" }],
    ["SENT_WEBHOOK_SECRET", "Zq81!"],
    ["SENT_WEBHOOK_SECRET", "Zq81!", { SENT_WEBHOOK_SECRET_PREVIOUS: "Zq81" }],
    ["SENT_WEBHOOK_SECRET_PREVIOUS", "Zq81!", { SENT_WEBHOOK_SECRET: "Zq81" }],
    ["STANDARD_WEBHOOK_SECRET_PREVIOUS", "Zq81!", { STANDARD_WEBHOOK_SECRET: "Zq81" }],
    ["OPT_OUT_KEYWORDS", "!!"],
  ];
  for (const [name, value, env] of cases) {
    await assert.rejects(readSetUp(new Settings({ ...env, [name]: value })), ({ message }) => {
      assert.match(message, new RegExp(`(^|: )${name} `));
      assert.doesNotMatch(message, /Zq81|[a-z][A-Z]/);
      return true;
    });
  }
  await readSetUp(new Settings({ ...TWILIO, PUBLIC_URL: "https://example.test/webhooks" }));
});

test("a fault in the console's settings is found, and is all that is said", async (t) => {
  const env = { PORT: "0", CONSOLE_HOST: "0.0.0.0", CONSOLE_TOKEN: "Zq81" };
  assert.match(await doctor(t, { env }), /^fault settings: .*CONSOLE_TOKEN must have 16.*$/);
});

test("every kind of credential is tried on the server, which keeps nothing", async (t) => {
  const secrets = (value) => ({
    ...Object.fromEntries(
      ["", "SINCH_SMS_", "SINCH_CONVERSATION_", "INFOBIP_", "NEETO_", "SENT_", "STANDARD_"]
        .map((prefix) => [`${prefix}WEBHOOK_SECRET`, value]),
    ),
    TWILIO_AUTH_TOKEN: value,
    PLIVO_AUTH_TOKEN: value,
    VONAGE_WEBHOOK_SECRET: value,
  });
  const others = (value) => ({
    SINCH_SMS_WEBHOOK_BASIC_AUTH: `user:${value}`,
    INFOBIP_WEBHOOK_URL_TOKEN: value,
    NEETO_WEBHOOK_HEADER: `X-Key: ${value}`,
  });
  const DATABASE_URL = `sqlite:${tempDir(t)}/inbox.db`;
  const env = {
    ...secrets("Zq81"),
    ...others("Zq81"),
    INFOBIP_WEBHOOK_ALGORITHM: "SHA-512",
    INFOBIP_WEBHOOK_SIGNATURE_HEADER: "X-Proof",
    PORT: `${freePort()}`,
    DATABASE_URL,
  };
  const server = await startServer(t, { env });
  const inbox = await openInbox(t, DATABASE_URL);
  async function results(more) {
    const { routes } = await readSetUp(new Settings({ ...env, ...more }));
    const findings = await Promise.all(routes.map((route) => checkSignature(route, inbox)));
    return findings.map(({ result }) => result);
  }
  assert.deepEqual(await results(), Array(10).fill("ok"));
  assert.deepEqual(await results(secrets("Zq82")), Array(10).fill("fault"));
  assert.equal((await results(others("Zq82"))).filter((result) => result === "fault").length, 3);
  await server.stop();
  assert.deepEqual([await Array.fromAsync(inbox.list()), server.stdout], [[], ""]);
  assert.equal((await new Outbox(inbox).health()).refusedWebhooks, undefined);
});

test("nothing is posted to an older server, or to a stranger", async (t) => {
  const inbox = await openInbox(t, "sqlite::memory:");
  const methods = [];
  const stranger = { [IDENTIFY_HEADER]: "other", "x-messaging-trial": "offered" };
  for (const headers of [{ [IDENTIFY_HEADER]: await inbox.id() }, stranger]) {
    const PUBLIC_URL = serve(t, ({ method }) => {
      methods.push(method);
      return new Response(null, { headers });
    });
    const { routes } = await readSetUp(new Settings({ PUBLIC_URL, WEBHOOK_SECRET: "s" }));
    assert.equal((await checkSignature(routes[0], inbox)).result, "unknown");
  }
  assert.deepEqual(methods, ["GET", "GET"]);
});

test("a stray request is no fault, but three refusals or one lost webhook are", () => {
  const resultOf = (status, count) =>
    checkRefusals({ refusedWebhooks: [{ route: "/r", status, count }] })[0].result;
  assert.equal(resultOf(401, 2), "unknown");
  assert.equal(resultOf(401, 3), "fault");
  assert.equal(resultOf(503, 1), "fault");
});

for (const { name, options, create } of stores) {
  test(`${name}: an old token and a failing reconcile are reported`, options, async (t) => {
    const PORT = `${freePort()}`;
    const PUBLIC_URL = `http://127.0.0.1:${PORT}`;
    const webhookUrl = `${PUBLIC_URL}/webhooks/twilio`;
    const network = createProviderSimulator({ provider: "twilio", secret: "Zq81", webhookUrl });
    defer(t, () => network.close());
    const env = {
      ...TWILIO,
      PORT,
      PUBLIC_URL,
      DATABASE_URL: await create(t),
      SEND_FROM: from,
      TWILIO_ACCOUNT_SID: network.accountId,
      TWILIO_BASE_URL: serve(t, network.fetch),
    };
    await startServer(t, { env: { ...env, TWILIO_AUTH_TOKEN: "old" } });
    await (await fetch(webhookUrl, { method: "POST", body: "Body=STOP" })).body.cancel();
    const outbox = new Outbox(await openInbox(t, env.DATABASE_URL), {
      client: network.client,
      from,
    });
    await until(async () => {
      const { refusedWebhooks, reconcileFailure } = await outbox.health();
      return refusedWebhooks && reconcileFailure;
    });
    const found = await doctor(t, { env: { ...env, WEBHOOK_HANDLER: "./missing.ts" } });
    assert.match(found, /fault handler: There is no file at .*missing\.ts/);
    assert.match(found, /ok credentials[^]*fault signature: .*\/webhooks\/twilio/);
    assert.match(
      found,
      /unknown webhooks: \/webhooks\/twilio has refused 1 webhook with 401 since 2/,
    );
    assert.match(found, /fault reconciling: It failed at 2/);
    assert.match(found, /fault reconciling: It could not ask twilio about \+12025550199/);
  });
}
