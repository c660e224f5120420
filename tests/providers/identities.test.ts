import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { test } from "node:test";
import { createWebhookHandler } from "@messaging/sdk";
import { infobipWebhooks } from "@messaging/sdk/infobip";
import { Outbox } from "@messaging/sdk/outbox";
import { sinchConversationWebhooks, sinchSmsWebhooks } from "@messaging/sdk/sinch";
import { TwilioClient, twilioWebhooks } from "@messaging/sdk/twilio";
import { inbound, status } from "../support/events.ts";
import { ada, bo, hello, onEachStore } from "../support/outboxes.ts";
import { providerApi } from "../support/provider_api.ts";
import { callback, eventsOf, secret } from "../support/providers.ts";
import { failing, fakeSender, rateLimited } from "../support/senders.ts";
import { openInbox } from "../support/stores.ts";
import { storeClockTicks } from "../support/wait.ts";
import { hmac } from "../support/webhooks.ts";

const [userId, ours] = ["US.13491208655302741918", "+12025550199"];
const twilio = twilioWebhooks({ secret });
let count = 0;
const written = (fields) => eventsOf(twilio, { MessageSid: `SM${++count}`, To: ours, ...fields });
const byWhatsApp = (from, Body, more) =>
  written({ From: `whatsapp:${from}`, To: `whatsapp:${ours}`, Body, ...more });
const pair = () => byWhatsApp(ada, "Hello", { ExternalUserId: `whatsapp:${userId}` });
const failed = (ErrorCode, MessageSid = "SM0") =>
  eventsOf(twilio, { MessageSid, MessageStatus: "failed", To: ada, ErrorCode });
const marketing = (choice, createdAt) =>
  eventsOf(infobipWebhooks({ secret }), {
    from: ours.slice(1),
    content: { from: ada.slice(1), notificationMessagesStatus: choice },
    createdAt,
  });

async function throughTwilio(t, inbox, options) {
  const api = await providerApi(t);
  const client = new TwilioClient({ accountSid: "AC1", authToken: "credential", baseUrl: api.url });
  const forms = () => api.requests.map(({ body }) => Object.fromEntries(new URLSearchParams(body)));
  return [new Outbox(inbox, { client, from: ours, ...options }), forms];
}

for (const [stopper, other] of [[userId, ada], [ada, userId]]) {
  for (const order of ["before", "after"]) {
    onEachStore(
      `a STOP from ${stopper}, ${order} the pair is known, holds for both`,
      async ({ inbox, on }) => {
        const steps = [await byWhatsApp(stopper, "STOP"), await pair()];
        for (const events of order === "before" ? steps : steps.reverse()) await inbox.add(events);
        const { outbox, requests } = on(undefined, {
          client: fakeSender(undefined, { provider: "acme" }),
        });
        assert.equal((await outbox.send({ ...hello, to: other })).state, "skipped");
        assert.deepEqual([await inbox.optOuts.has(other), await inbox.optOuts.has(bo), requests], [
          true,
          false,
          [],
        ]);

        await inbox.add(await byWhatsApp(other, "START"));
        assert.equal(await inbox.optOuts.has(stopper), false);
      },
    );
  }
}

onEachStore("a pair shares its conversation, its reply limit and forget", async ({ t, inbox }) => {
  const [outbox] = await throughTwilio(t, inbox, { replyLimit: { count: 1, windowMs: 60_000 } });
  const events = [...await byWhatsApp(userId, "Private words"), ...await pair()];
  await inbox.add(events);
  const states = [];
  for (const event of events) states.push((await outbox.reply(event, "Thanks")).state);
  assert.deepEqual(states, ["sent", "skipped"]);
  for (const address of [ada, userId]) {
    assert.equal((await Array.fromAsync(outbox.conversation(address))).length, 4);
  }
  assert.deepEqual(await inbox.forget([ada]), { events: 2, messages: 2 });
  assert.deepEqual(await Array.fromAsync(outbox.conversation(userId)), []);
});

onEachStore("a message and a reply keep their channel and their service", async ({ t, inbox }) => {
  const [outbox, forms] = await throughTwilio(t, inbox);
  const service = `MG${"0".repeat(32)}`;
  await outbox.send({ ...hello, to: userId });
  await outbox.send({ ...hello, key: "k2", channel: "whatsapp" });
  for (
    const fields of [
      { From: `rcs:${bo}`, To: "rcs:acme_agent" },
      { From: "messenger:1234567890123", To: "messenger:42" },
      { From: bo, MessagingServiceSid: service },
    ]
  ) await outbox.reply((await written({ ...fields, Body: "Hours?" }))[0], "Hi");
  assert.deepEqual(
    forms().map(({ To, From, MessagingServiceSid }) => [To, From, MessagingServiceSid]),
    [
      [`whatsapp:${userId}`, `whatsapp:${ours}`, undefined],
      [`whatsapp:${ada}`, `whatsapp:${ours}`, undefined],
      [`rcs:${bo}`, "rcs:acme_agent", undefined],
      ["messenger:1234567890123", "messenger:42", undefined],
      [bo, ours, service],
    ],
  );
  await assert.rejects(
    outbox.send({ ...hello, key: "k3", to: userId, channel: "sms" }),
    /disagree/,
  );
});

onEachStore("a WhatsApp message passes over an SMS fallback, and stays pending", async ({ on }) => {
  const sms = fakeSender(undefined, { provider: "infobip" });
  const { outbox } = on(failing(rateLimited()), { fallbacks: [{ client: sms }] });
  await assert.rejects(outbox.send({ ...hello, channel: "whatsapp" }), { code: "rate_limit" });
  assert.deepEqual([(await outbox.get("k")).state, sms.messages], ["pending", []]);
});

onEachStore("a block on WhatsApp, and a stop of marketing, are opt-outs", async ({ inbox }) => {
  for (
    const events of [
      await failed("63033", "SM1"),
      await failed("63014", "SM2"),
      await marketing("stop"),
    ]
  ) {
    await inbox.add(events);
    assert.deepEqual((await inbox.optOuts.list()).map(({ address }) => address), [ada]);
    await inbox.optOuts.remove(ada);
  }
});

onEachStore("resuming marketing lifts its stop, but not a written STOP", async ({ inbox }) => {
  const steps = [
    { events: () => marketing("stop", new Date()), isOptedOut: true },
    { events: () => marketing("resume", new Date()), isOptedOut: false },
    { events: () => written({ From: ada, Body: "STOP" }), isOptedOut: true },
    { events: () => marketing("resume", new Date()), isOptedOut: true },
  ];
  for (const [index, { events, isOptedOut }] of steps.entries()) {
    await storeClockTicks(inbox);
    await inbox.add(await events());
    assert.equal(await inbox.optOuts.has(ada), isOptedOut, `step ${index}`);
  }
});

onEachStore("a provider's reading lifts only what that provider recognised", async ({ inbox }) => {
  for (
    const [From, stop] of [[ada, { Body: "Please stop texting me" }], [bo, {
      Body: "STOP",
      OptOutType: "STOP",
    }]]
  ) {
    await inbox.add(await written({ From, ...stop }));
    await inbox.add(await written({ From, Body: "Yes", OptOutType: "START" }));
  }
  assert.deepEqual((await inbox.optOuts.list()).map(({ address }) => address), [ada]);
});

onEachStore(
  "a late refusal does not undo a START, and a fast clock hides no STOP",
  async ({ t, inbox }) => {
    const [outbox] = await throughTwilio(t, inbox);
    const { messageId } = await outbox.send(hello);
    await storeClockTicks(inbox);
    await inbox.add(await written({ From: ada, Body: "START" }));
    await inbox.add(await failed("21610", messageId));
    assert.equal(await inbox.optOuts.has(ada), false);

    await inbox.optOuts.add(bo);
    await inbox.optOuts.remove(bo);
    await inbox.add([
      inbound(bo, "STOP", { occurredAt: new Date(Date.now() - 30_000).toISOString() }),
    ]);
    assert.equal(await inbox.optOuts.has(bo), true);
  },
);

onEachStore("HELP that Twilio has answered gets no second answer", async ({ t, inbox }) => {
  const [outbox, forms] = await throughTwilio(t, inbox);
  const [event] = await written({ From: ada, Body: "HELP", OptOutType: "HELP" });
  assert.deepEqual([(await outbox.reply(event, "Acme")).state, forms()], ["skipped", []]);
});

for (
  const [providerAnswersKeywords, fields, state] of [
    [undefined, { Body: "INFO" }, "skipped"],
    [undefined, { Body: "HELP", OptOutType: "" }, "skipped"],
    [undefined, { Body: "HELP", To: "12345" }, "sent"],
    [false, { Body: "HELP" }, "sent"],
    [false, { Body: "STOP" }, "sent"],
    [false, { Body: "HELP", OptOutType: "HELP" }, "skipped"],
    [true, { Body: "HELP", To: "12345" }, "skipped"],
    [true, { Body: "Please stop texting me" }, "sent"],
  ]
) {
  const title = `with providerAnswersKeywords ${providerAnswersKeywords}`;
  test(`${title}, an answer to ${JSON.stringify(fields)} is ${state}`, async (t) => {
    const inbox = await openInbox(t, "sqlite::memory:");
    const [outbox] = await throughTwilio(t, inbox, { providerAnswersKeywords });
    const [event] = await written({ From: ada, ...fields });
    await inbox.add([event]);
    assert.equal((await outbox.reply(event, "Acme")).state, state);
  });
}

onEachStore("a profile of the user's own says what a report means", async ({ inbox, on }) => {
  const meaning = { fault: "recipient", cause: "opted-out" };
  const profile = { readFailure: (code, from) => code === "E7" && from === "Acme" && meaning };
  const { outbox } = on(undefined, {
    client: fakeSender(undefined, { provider: "acme", profile }),
  });
  const { messageId } = await outbox.send(hello);
  await inbox.add([status(messageId, "failed", { provider: "acme", failureReason: "E7: No" })]);
  assert.equal(await inbox.optOuts.has(ada), true);
});

onEachStore(
  "a process that only receives knows Sinch's toll-free STOP",
  async ({ on, another }) => {
    const receiver = await another();
    const { outbox } = on(undefined, { client: fakeSender(undefined, { provider: "sinch-sms" }) });
    for (const [to, from] of [[ada, "+18005550199"], [bo, ours]]) {
      const { messageId: batch_id } = await outbox.send({ ...hello, key: to, to, from });
      const report = { type: "recipient_delivery_report_sms", status: "Failed", code: 257 };
      const request = callback("sinch-sms", { ...report, batch_id, recipient: to });
      const handler = createWebhookHandler({
        source: sinchSmsWebhooks({ secret }),
        inbox: receiver,
      });
      assert.equal((await handler(new Request(request.url, request))).status, 200);
    }
    assert.deepEqual((await receiver.optOuts.list()).map(({ address }) => address), [ada]);
  },
);

onEachStore("a name is no opt-out, but an id on another network is", async ({ inbox }) => {
  await assert.rejects(inbox.optOuts.add("John Smith"), { name: "ValidationError" });
  for (const address of [userId, "telegram:12345678"]) await inbox.optOuts.add(address);
  await inbox.add([inbound("Acme Bank", "STOP")]);
  await inbox.optOuts.remove("Acme Bank");
  assert.deepEqual((await inbox.optOuts.list()).map(({ address }) => address).sort(), [
    userId,
    "telegram:12345678",
  ]);
});

test("a STOP from Twilio's Conversations or Event Streams is read", async () => {
  const added = {
    EventType: "onMessageAdded",
    MessageSid: "IM1",
    Author: ada,
    Body: "STOP",
    Source: "SMS",
  };
  const events = await eventsOf(twilio, added);
  const data = { messageSid: "SM1", from: ada, to: ours, body: "STOP" };
  const body = JSON.stringify([{
    type: "com.twilio.messaging.inbound-message.received",
    id: "EZ1",
    data,
  }]);
  const url = `https://hooks.example.test/in?bodySHA256=${
    createHash("sha256").update(body).digest("hex")
  }`;
  const headers = {
    "content-type": "application/json",
    "x-twilio-signature": hmac(secret, url, "base64", "sha1"),
  };
  const handle = createWebhookHandler({
    source: twilio,
    onEvent: (event) => void events.push(event),
  });
  await handle(new Request(url, { method: "POST", headers, body }));
  assert.deepEqual(
    events.map(({ kind, from, content }) => [kind, from, content]),
    Array(2).fill(["inbound", ada, "STOP"]),
  );
  assert.equal(
    (await eventsOf(twilio, { ...added, Author: "agent", Source: "API" }))[0].kind,
    "other",
  );
});

test("Twilio's GET with an apostrophe is genuine, however the URL was spelt", async () => {
  const url = `https://hooks.example.test/in?MessageSid=SM1&From=%2B12025550101&Body=don't+text+me`;
  const headers = { "x-twilio-signature": hmac(secret, url, "base64", "sha1") };
  const handle = createWebhookHandler({ source: twilio, onEvent() {} });
  assert.equal((await handle(new Request(url, { headers }))).status, 200);
});

test("any subaccount's token is taken, and a refusal names another account", async () => {
  const reasons = [];
  const source = twilioWebhooks({ secret: ["one", "two", "three"], accountSid: "AC1" });
  const handle = createWebhookHandler({
    source,
    onEvent() {},
    onRefused: ({ reason }) => reasons.push(reason),
  });
  const statuses = [];
  for (const key of ["one", "two", "three", "four"]) {
    const request = callback("twilio", {
      AccountSid: "AC9",
      MessageSid: "SM1",
      MessageStatus: "sent",
    }, { key });
    statuses.push((await handle(new Request(request.url, request))).status);
  }
  assert.deepEqual(statuses, [200, 200, 200, 401]);
  assert.match(reasons.join(), /another account, AC9/);
});

test("a location and a redacted message are readable", async () => {
  const [place] = await byWhatsApp(ada, "", {
    Latitude: "48.85",
    Longitude: "2.35",
    Label: "Paris",
  });
  assert.deepEqual(place.location, { latitude: 48.85, longitude: 2.35, label: "Paris" });
  assert.match(place.content, /48.85/);
  const [redacted] = await eventsOf(sinchConversationWebhooks({ secret }), {
    message_redaction: {
      id: "1",
      channel_identity: { channel: "WHATSAPP", identity: ada.slice(1) },
      contact_message: { text_message: { text: "I am {PERSON}" } },
    },
  });
  assert.deepEqual([redacted.kind, redacted.from, redacted.content], [
    "inbound",
    ada,
    "I am {PERSON}",
  ]);
});
