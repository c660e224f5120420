// The official packages send through the simulators, and their validators judge the callbacks.
// Every host of theirs is overridden, so nothing leaves the machine.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import plivo from "plivo";
import sinch from "@sinch/sdk-core";
import twilio from "twilio";
import { Outbox } from "@messaging/sdk/outbox";
import { createProviderSimulator } from "@messaging/sdk/testing";
import { freePort, serve } from "../support/net.ts";
import { officialSinch, officialTwilio } from "../support/official.ts";
import { run, runTask, startServer, startTask } from "../support/processes.ts";
import { snippetProject, snippetsOf } from "../support/snippets.ts";
import { openInbox } from "../support/stores.ts";
import { tempDir, tools } from "../support/tools.ts";

const PROVIDERS = [
  "sinch-sms",
  "sinch-conversation",
  "plivo",
  "infobip",
  "twilio",
  "telnyx",
  "vonage",
];
const [from, to, content] = ["+12025550199", "+12025550101", "Héj 👋 a+b & c"];
const callbackUrl = "https://hooks.example.test/in?b=1&a=two%20words";
const form = (body) => Object.fromEntries(new URLSearchParams(body));

const sinchValidator = (Validator) => ({ headers, body }) => {
  const validator = new Validator("mySecret");
  return validator.validateAuthenticationHeader(headers, body) && validator.parseEvent(body);
};

const official = {
  "sinch-sms": {
    send: (url, id, keySecret) =>
      officialSinch(url, { projectId: id, keyId: id, keySecret }).sms.batches.send({
        sendSMSRequestBody: { from, to: [to], body: content, delivery_report: "per_recipient" },
      }).then(({ id }) => id),
    validate: sinchValidator(sinch.SmsCallbackWebhooks),
  },
  "sinch-conversation": {
    send: (url, id, keySecret) =>
      officialSinch(url, { projectId: id, keyId: id, keySecret }).conversation.messages
        .sendTextMessage({
          sendMessageRequestBody: {
            app_id: id,
            recipient: {
              identified_by: { channel_identities: [{ channel: "WHATSAPP", identity: to }] },
            },
            message: { text_message: { text: content } },
          },
        }).then(({ message_id }) => message_id),
    validate: sinchValidator(sinch.ConversationCallbackWebhooks),
  },
  plivo: {
    send: (url, id, token) =>
      new plivo.Client(id, token, { url: `${url}/v1/Account/${id}` }).messages
        .create({ src: from, dst: to, text: content, url: callbackUrl }).then((r) =>
          r.messageUuid[0]
        ),
    validate: ({ url, headers: h, body }) =>
      plivo.validateSignature(
        url,
        h["x-plivo-signature-v2-nonce"],
        h["x-plivo-signature-v2"],
        "mySecret",
      ) &&
      plivo.validateV3Signature(
        "POST",
        url,
        h["x-plivo-signature-v3-nonce"],
        "mySecret",
        h["x-plivo-signature-v3"],
        form(body),
      ),
  },
  twilio: {
    send: (url, id, token) =>
      officialTwilio(url, id, token).messages.create({
        from,
        to,
        body: content,
        statusCallback: callbackUrl,
      })
        .then(({ sid }) => sid),
    validate: ({ url, headers, body }) =>
      twilio.validateRequest("mySecret", headers["x-twilio-signature"], url, form(body)),
  },
};

for (const [provider, { send, validate }] of Object.entries(official)) {
  test(`${provider}: the official package sends through it, and accepts its callbacks`, async (t) => {
    const callbacks = [];
    async function webhookHandler(request) {
      callbacks.push({
        url: request.url,
        headers: Object.fromEntries(request.headers),
        body: await request.text(),
      });
      return new Response();
    }
    const network = createProviderSimulator({ provider, webhookHandler });
    const url = serve(t, network.fetch);
    await assert.rejects(send(url, network.accountId, "wrong"));
    const messageId = await send(url, network.accountId, network.apiSecret);
    await network.receive({ from: to, content });
    await network.settled();
    assert.deepEqual(network.sent.map((m) => [m.messageId, m.to, m.content]), [[
      messageId,
      to,
      content,
    ]]);
    assert.deepEqual(callbacks.map((callback) => Boolean(validate(callback))), [true, true, true]);
  });
}

for (const provider of PROVIDERS) {
  test(`${provider}: each outcome, and a lost reply, reaches the outbox`, async (t) => {
    const inbox = await openInbox(t, "sqlite::memory:");
    const network = createProviderSimulator({
      provider,
      inbox,
      outOfOrder: true,
      outcome: (m) => m.content,
    });
    const outbox = new Outbox(inbox, { client: network.client, from: "+18005550199" });
    const outcomes = ["delivered", "failed", "invalid-number", "refused", "silent", "opted-out"];
    for (const key of outcomes) await outbox.send({ key, to, content: key });
    network.inject({ connection: "dropped", afterEffect: true });
    await outbox.send({ key: "lost", to: "+12025550102", content: "delivered" });
    await network.settled();

    const records = (await Array.fromAsync(outbox.list())).reverse();
    assert.deepEqual(records.map(({ state, delivery }) => delivery ?? state), [
      ...["delivered", "failed", "failed", "failed", "sent", "failed", "delivered"],
    ]);
    assert.equal(records[2].failureCause, "invalid-number");
    assert.equal(await inbox.optOuts.has(to), /sms|plivo|twilio|telnyx|vonage/.test(provider));
    const reports = await Array.fromAsync(inbox.list(), ({ event }) => event);
    assert.deepEqual(
      reports.filter((e) => e.messageId === records[0].messageId).map((e) => e.status),
      ["sent", "delivered"],
    );
  });

  test(`${provider}: the docs' reminder service passes the docs' test`, async (t) => {
    const find = (page, title) => snippetsOf(page).find(({ heading }) => heading === title).code;
    const cwd = snippetProject(t, [{
      name: "reminders.ts",
      code: find("docs/outbox.md", "A reminder service"),
    }]);
    writeFileSync(
      join(cwd, "reminders.test.ts"),
      find("docs/testing.md", "A provider").replace('"twilio"', `"${provider}"`),
    );
    assert.match(await run(t, tools.deno, ["test", "-RWE", "--no-check"], { cwd }), /1 passed/);
  });

  test(`${provider}: the settings that the simulator prints lead send to delivered`, async (t) => {
    const PORT = freePort();
    const simulator = startTask(t, "simulator", [`--provider=${provider}`], {
      env: { PORT: "0", WEBHOOK_URL: `http://127.0.0.1:${PORT}/webhooks/${provider}` },
    });
    const [, receive] = await simulator.says(/curl (\S+)/);
    const printed = Object.fromEntries(
      [...simulator.stderr.matchAll(/^ +(\w+)=(.*)/gm)].map((m) => m.slice(1)),
    );
    const place = {
      cwd: tempDir(t),
      env: { ...printed, PORT, PUBLIC_URL: `http://127.0.0.1:${PORT}` },
    };
    await startServer(t, place);
    const send = async () =>
      (await runTask(t, "send", [to, "--from=Acme", "--content=Hi", "--wait", "--json"], place))
        .json()[0];
    assert.equal((await send()).delivery, "delivered");
    assert(
      (await fetch(receive, {
        method: "POST",
        body: JSON.stringify({ from: to, content: "stop" }),
      })).ok,
    );
    assert.equal((await send()).state, "skipped");
  });
}

test("a reply to WhatsApp goes by WhatsApp, and Twilio's refusal is an opt-out", async (t) => {
  const inbox = await openInbox(t, "sqlite::memory:");
  const network = createProviderSimulator({ provider: "twilio", inbox, outcome: () => "silent" });
  const outbox = new Outbox(inbox, { client: network.client, from });
  await network.receive({ from: `whatsapp:${to}`, to: `whatsapp:${from}`, content: "Hi" });
  await outbox.reply((await Array.fromAsync(inbox.list()))[0].event, "Hello");
  assert.deepEqual(network.sent.map((m) => [m.from, m.to]), [[
    `whatsapp:${from}`,
    `whatsapp:${to}`,
  ]]);
  network.inject({ status: 400, body: '{"code":21610,"message":"Unsubscribed"}' });
  assert.equal((await outbox.send({ key: "k", to, content })).state, "failed");
  assert(await inbox.optOuts.has(`whatsapp:${to}`));
});

test("a simulator refuses a bad send and an unknown route in its provider's form", async () => {
  const cases = [
    {
      provider: "infobip",
      authorization: "App mySecret",
      path: "/sms/3/messages",
      readCause: ({ errorCode, description }) => errorCode === "E400" && description,
    },
    {
      provider: "telnyx",
      path: "/v2/messages",
      readCause: ({ errors: [{ code, title }] }) => typeof code === "string" && title,
    },
    {
      provider: "vonage",
      authorization: `Basic ${btoa("AC1:mySecret")}`,
      path: "/v1/messages",
      status: 422,
      readCause: ({ detail }) => detail,
    },
    {
      provider: "sinch-sms",
      path: "/xms/v1/AC1/batches",
      readCause: ({ text }) => text,
      unknown: ["/xms/v1/AC1/other", "/xms/v1/AC1/batches/none/delivery_report"],
    },
    {
      provider: "sinch-conversation",
      path: "/v1/projects/AC1/messages:send",
      readCause: ({ error }) => error.message,
    },
  ];
  for (const { provider, path, status = 400, readCause, unknown, ...more } of cases) {
    const { authorization = "Bearer mySecret" } = more;
    const { fetch, sent } = createProviderSimulator({ provider, accountId: "AC1" });
    const ask = (path, init) =>
      fetch(`http://localhost${path}`, { headers: { authorization }, ...init });
    const refusal = await ask(path, { method: "POST", body: "{}" });
    assert.deepEqual([refusal.status, sent], [status, []], provider);
    assert.match(readCause(await refusal.json()), /A sender and a recipient are required/);
    for (const other of unknown ?? ["/other"]) assert.equal((await ask(other)).status, 404, other);
  }
});
