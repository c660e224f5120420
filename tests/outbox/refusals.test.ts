// What a client would refuse is refused when the message is stored, and errors carry their facts.

import assert from "node:assert/strict";
import { test } from "node:test";
import { inspect } from "node:util";
import { ApiError, createWebhookHandler, MessagingClient } from "@messaging/sdk";
import { broadcast } from "@messaging/sdk/broadcast";
import { Outbox } from "@messaging/sdk/outbox";
import { SinchSmsClient } from "@messaging/sdk/sinch";
import { TelnyxClient } from "@messaging/sdk/telnyx";
import { createProviderSimulator } from "@messaging/sdk/testing";
import { TwilioClient } from "@messaging/sdk/twilio";
import { ada, hello } from "../support/outboxes.ts";
import { fakeSender } from "../support/senders.ts";
import { openInbox } from "../support/stores.ts";
import { defer } from "../support/tools.ts";
import { rejection } from "../support/wait.ts";

const from = "+12025550199";
const name = `HX${"0".repeat(32)}`;
const files = ["a", "b", "c"].map((file) => `https://files.example.test/${file}.png`);

async function setUp(t, provider) {
  const inbox = await openInbox(t, "sqlite::memory:");
  const network = createProviderSimulator({ provider, inbox });
  defer(t, () => network.close());
  return { inbox, network, outbox: new Outbox(inbox, { client: network.client, from }) };
}

for (
  const [provider, body, field] of [
    ["twilio", { template: { name, variables: { 1: "Ada" } } }, undefined],
    ["twilio", { template: { name, parameters: ["Ada"] } }, "template.parameters"],
    ["twilio", { template: { name, parameters: "Ada" } }, "template.parameters"],
    ["twilio", { template: { name, parameters: new Map([["1", "Ada"]]) } }, "template.parameters"],
    ["twilio", { template: { name: "order_ready" } }, "template"],
    ["twilio", { mediaUrls: files }, "mediaUrls"],
    ["sinch-conversation", { template: { name: "order_ready" } }, "template.language"],
    ["sinch-conversation", { template: { name: "a", language: "en-US" } }, "template.language"],
  ]
) {
  const shown = inspect(body, { breakLength: Infinity, depth: 3, compact: true });
  test(`${provider} spends no key on ${shown}`, async (t) => {
    const { outbox, network } = await setUp(t, provider);
    const channel = "whatsapp";
    const message = { key: "k", to: ada, channel, ...body };
    const refusal = (error) => error.code === "validation" && error.field === field;
    await assert.rejects(outbox.send(message), refusal);
    await assert.rejects(outbox.enqueue(message), refusal);
    assert.equal(await outbox.get("k"), undefined);

    const sending = broadcast({ outbox, recipients: [ada], from: `whatsapp:${from}`, ...body });
    if (body.template) await assert.rejects(sending, refusal);
    else assert.equal((await sending).recipients[0].state, "invalid");

    await outbox.enqueue({ key: "k", to: ada, channel, content: "Hi" });
    await assert.rejects(outbox.update("k", body), refusal);

    const { client } = network;
    const { name: template, ...rest } = body.template ?? {};
    const direct = template
      ? client.sendTemplate({ from, to: ada, template, ...rest })
      : client.send({ from, to: `whatsapp:${ada}`, ...body });
    await assert.rejects(direct, refusal);
    assert.deepEqual(network.sent, []);
  });
}

test("Twilio still takes three files by MMS, and a template with its values", async (t) => {
  const { outbox } = await setUp(t, "twilio");
  const template = { name, parameters: { 1: "Ada" } };
  assert.equal((await outbox.send({ key: "a", to: ada, mediaUrls: files })).state, "sent");
  assert.equal((await outbox.send({ key: "b", to: ada, template })).state, "sent");
});

test("no key is spent on an address that the client would refuse", async (t) => {
  const inbox = await openInbox(t, "sqlite::memory:");
  const clients = ["twilio", "plivo", "infobip", "sinch-sms", "sinch-conversation"]
    .map((provider) => createProviderSimulator({ provider }).client);
  for (const client of [...clients, new MessagingClient({ apiKey: "key" })]) {
    const outbox = new Outbox(inbox, { client, from });
    await assert.rejects(outbox.enqueue({ ...hello, to: "telegram:123" }), { field: "to" });
    assert.equal(await outbox.get(hello.key), undefined);
  }
});

test("no key is spent on a sender that the client would refuse", async (t) => {
  const inbox = await openInbox(t, "sqlite::memory:");
  const client = new TelnyxClient({ apiKey: "key", fetch: assert.fail });
  const outbox = new Outbox(inbox, { client, from });
  const refusal = { code: "validation", field: "from" };
  await assert.rejects(outbox.send({ ...hello, from: "Acme" }), refusal);
  await assert.rejects(outbox.enqueue({ ...hello, from: "Acme" }), refusal);
  await assert.rejects(
    broadcast({ outbox, from: "Acme", content: "Hi", recipients: [ada] }),
    refusal,
  );
  assert.deepEqual(await Array.fromAsync(outbox.list()), []);

  await outbox.enqueue(hello);
  await assert.rejects(outbox.update(hello.key, { from: "Acme" }), refusal);
  await assert.rejects(outbox.resend(hello.key, { from: "Acme" }), refusal);
  assert.throws(() => new Outbox(inbox, { client, from: "Acme" }), refusal);
});

test("a fallback that would refuse the sender is passed over", async (t) => {
  const { inbox, network } = await setUp(t, "twilio");
  const fallbacks = [{ client: new TelnyxClient({ apiKey: "key", fetch: assert.fail }) }];
  const outbox = new Outbox(inbox, { client: network.client, from: "Acme", fallbacks });
  network.inject({ status: 429 });
  await assert.rejects(outbox.send(hello), { code: "rate_limit" });
  assert.equal((await outbox.get(hello.key)).state, "pending");
});

test("a callback URL that every send would be refused for is refused at the start", () => {
  const callbackUrl = `https://hooks.example.test/${"a".repeat(2_048)}`;
  const options = { servicePlanId: "plan", apiToken: "token", callbackUrl };
  assert.throws(() => new SinchSmsClient(options), { field: "callbackUrl" });
});

test("a fallback that would refuse a template is passed over", async (t) => {
  const { inbox, network } = await setUp(t, "sinch-conversation");
  const fallbacks = [{ client: createProviderSimulator({ provider: "twilio" }).client }];
  const outbox = new Outbox(inbox, { client: network.client, from, fallbacks });
  await network.client.prepare();
  network.inject({ status: 429 });
  const template = { name: "order_ready", language: "en_US" };
  const message = { key: "k", to: ada, channel: "whatsapp", template };
  await assert.rejects(outbox.send(message), { code: "rate_limit" });
  assert.equal((await outbox.get("k")).state, "pending");
});

test("a wrapper of a built-in client may have its own names for templates", async (t) => {
  const inbox = await openInbox(t, "sqlite::memory:");
  const client = { provider: "twilio", maxRecipients: 1, send() {}, sendTemplate() {} };
  const message = { key: "k", to: ada, template: { name: "order_ready" } };
  assert.equal((await new Outbox(inbox, { client, from }).enqueue(message)).state, "pending");
});

test("a reason is made from an error's fields, whatever its message says", async (t) => {
  const inbox = await openInbox(t, "sqlite::memory:");
  const reply = { status: 400, headers: new Headers(), explanation: "No such number" };
  const client = { ...fakeSender(), send: () => Promise.reject(new ApiError("Anything", reply)) };
  const { reason } = await new Outbox(inbox, { client, from }).send(hello);
  assert.equal(reason, "HTTP 400: No such number");
});

test("the provider's words are a field of the error, except for a sensitive message", async (t) => {
  const inbox = await openInbox(t, "sqlite::memory:");
  const fetch = () => Promise.resolve(Response.json({ message: "Not 493817" }, { status: 429 }));
  const client = new TwilioClient({ accountSid: "AC1", authToken: "token", fetch });
  const send = (key, sensitive) =>
    rejection(new Outbox(inbox, { client, from, queue: key }).send({ ...hello, key, sensitive }));
  assert.equal((await send("plain", false)).explanation, "Not 493817");
  assert.doesNotMatch(inspect(await send("code", true), { showHidden: true }), /493817/);
});

test("Twilio's token given as secret is answered with the source to use", async () => {
  const reasons = [];
  const onRefused = ({ reason }) => reasons.push(reason);
  const webhookHandler = createWebhookHandler({ secret: "mySecret", onEvent() {}, onRefused });
  const network = createProviderSimulator({ provider: "twilio", webhookHandler });
  await assert.rejects(network.receive({ from: ada, content: "Hi" }), /401/);
  assert.match(reasons[0], /twilioWebhooks/);
});

test("receive works while no timer fires", async (t) => {
  const { inbox, network } = await setUp(t, "twilio");
  const { setTimeout } = globalThis;
  globalThis.setTimeout = () => 0;
  try {
    await network.receive({ from: ada, content: "STOP" });
  } finally {
    globalThis.setTimeout = setTimeout;
  }
  assert(await inbox.optOuts.has(ada));
});
