import assert from "node:assert/strict";
import { test } from "node:test";
import { createWebhookHandler } from "@messaging/sdk";
import { Outbox } from "@messaging/sdk/outbox";
import { createProviderSimulator } from "@messaging/sdk/testing";
import { TwilioClient, twilioReply, twilioWebhooks } from "@messaging/sdk/twilio";
import twilio from "twilio";
import { receive } from "../package/consumer/vectors.js";
import { assertFields, assertFieldsOfEach } from "../support/fields.ts";
import { recordingServer, serve } from "../support/net.ts";
import { ada, bo, cy, hello } from "../support/outboxes.ts";
import { callback, eventsOf, secret } from "../support/providers.ts";
import { openInbox } from "../support/stores.ts";
import { rejection } from "../support/wait.ts";

const message = { MessageSid: "SM1", From: "+12025550142", Body: "Hi" };
const [OUR_SERVICE, OTHER_SERVICE] = ["0", "1"].map((digit) => `MG${digit.repeat(32)}`);
const LIST = "/2010-04-01/Accounts/AC1/Messages.json";

/** An outbox that sends through a Messaging Service, whose list `answer(url)` gives. */
async function throughService(t, answer) {
  const inbox = await openInbox(t, "sqlite::memory:");
  const baseUrl = serve(t, ({ url }) => Response.json(answer(new URL(url))));
  const client = new TwilioClient({ accountSid: "AC1", authToken: "token", baseUrl });
  return { inbox, outbox: new Outbox(inbox, { client, from: OUR_SERVICE }) };
}

test("it is acknowledged with TwiML, which can answer", async () => {
  const handler = createWebhookHandler({ source: twilioWebhooks({ secret }), onEvent() {} });
  const { url, ...init } = callback("twilio", message);
  const response = await handler(new Request(url, init));
  assert.match(response.headers.get("content-type"), /^text\/xml/);
  assert.match(await response.text(), /<Response\/>$/);
  const expected = new twilio.twiml.MessagingResponse();
  expected.message("a < b & </Message>");
  assert.equal(
    (await twilioReply("a < b & </Message>").text()).split("?>")[1],
    `${expected}`.split("?>")[1],
  );
});

test("a GET is read from its query, and a proxy is allowed for", async () => {
  const query = `?${new URLSearchParams(message)}`;
  const signature = twilio.getExpectedTwilioSignature(secret, `https://a.test/in${query}`, {});
  const headers = { "x-twilio-signature": signature };
  const request = {
    provider: "twilio",
    method: "GET",
    url: `http://127.0.0.1:3010/in${query}`,
    headers,
  };
  assert.equal((await receive(request, { secret })).status, 401);
  assert.equal(
    (await receive(request, { secret, publicUrl: "https://a.test" })).events[0].content,
    "Hi",
  );
});

test("a shared key and the Auth Token are each tried only where the request says", async () => {
  const request = callback("twilio", message);
  const shared = {
    ...request,
    headers: { ...request.headers, "x-twilio-webhooks-signature-settings": "key=k" },
  };
  const status = async (request, options) => (await receive(request, options)).status;
  assert.deepEqual([
    await status(request, { secret: "other", sharedKey: secret }),
    await status(shared, { secret, sharedKey: "other" }),
    await status(shared, { secret: "other", sharedKey: secret }),
  ], [401, 401, 200]);
});

test("the host follows the region and edge, and a region alone is refused", async () => {
  const account = { accountSid: "AC1", authToken: "token" };
  const hosts = [];
  const fetch = (url) => Promise.reject(hosts.push(new URL(url).host));
  for (const place of [{}, { edge: "dublin", region: "ie1" }, { edge: "tokyo" }]) {
    await rejection(
      new TwilioClient({ ...account, ...place, fetch }).send({
        from: "A",
        to: message.From,
        content: "Hi",
      }),
    );
  }
  assert.deepEqual(hosts, [
    "api.twilio.com",
    "api.dublin.ie1.twilio.com",
    "api.tokyo.us1.twilio.com",
  ]);
  assert.throws(() => new TwilioClient({ ...account, region: "ie1" }), /needs an edge/);
});

test("an unknown algorithm and a form of too many fields are refused, though signed", async () => {
  const withFields = (length) =>
    callback("twilio", Array.from({ length }, (_, index) => [`Field${index}`, ""]));
  const withAlgorithm = (name) => {
    const request = callback("twilio", message);
    request.headers["x-twilio-webhooks-signature-settings"] = `key=k,algorithm=${name}`;
    return request;
  };
  const cases = [
    { request: withAlgorithm("hmac_sha1"), status: 200 },
    { request: withAlgorithm("HMAC_MD5"), status: 401, reason: /neither HMAC_SHA1 nor/ },
    { request: withFields(1_000), status: 200 },
    { request: withFields(1_001), status: 401, reason: /over 1000 fields/ },
  ];
  for (const { request, status, reason } of cases) {
    const result = await receive(request, { secret });
    assert.equal(result.status, status, result.reason);
    if (reason) assert.match(result.reason, reason);
  }
});

test("inbound files come in the order of their numbers, each with its type", async () => {
  const file = (n) => ({ url: `https://files.example.test/${n}`, contentType: `image/x-${n}` });
  const fields = [10, 2, 0].flatMap((n) => [
    [`MediaUrl${n}`, file(n).url],
    [`MediaContentType${n}`, file(n).contentType],
  ]);
  const form = { ...message, ...Object.fromEntries(fields) };
  const [{ media }] = await eventsOf(twilioWebhooks({ secret }), form);
  assert.deepEqual(media, [0, 2, 10].map(file));
});

test("reconciling finds a missed STOP to a Messaging Service, and none to another", async (t) => {
  const stop = (from, more) => ({
    sid: `SM${from.slice(1)}`,
    direction: "inbound",
    from,
    to: "+12025550199",
    body: "STOP",
    messaging_service_sid: OUR_SERVICE,
    date_created: new Date().toUTCString().replace("GMT", "+0000"),
    ...more,
  });
  const firstPage = {
    messages: [
      stop(bo, { messaging_service_sid: OTHER_SERVICE }),
      stop(cy, { direction: "outbound-api" }),
    ],
    next_page_uri: `${LIST}?PageToken=2`,
  };
  const { inbox, outbox } = await throughService(t, ({ searchParams }) => {
    // A record's `to` is the number that was written to, so a service matches none.
    if (searchParams.has("To")) return { messages: [] };
    return searchParams.has("PageToken") ? { messages: [stop(ada)] } : firstPage;
  });
  assertFields(await outbox.reconcile(), { inbound: 1 });
  assertFieldsOfEach(await inbox.optOuts.list(), [{ address: ada }]);
  assertFields(await outbox.send(hello), { state: "skipped" });
});

test("the simulator keeps a missed STOP to a Messaging Service for reconciling", async (t) => {
  const inbox = await openInbox(t, "sqlite::memory:");
  const network = createProviderSimulator({ provider: "twilio", inbox, dropCallback: () => true });
  const outbox = new Outbox(inbox, { client: network.client, from: OUR_SERVICE });
  await outbox.send(hello);
  await network.settled();
  await network.receive({ from: ada, content: "STOP" });
  assertFields(await outbox.reconcile(), { inbound: 1 });
  assert(await inbox.optOuts.has(ada));

  await network.receive({ from: bo, to: OUR_SERVICE, content: "Hours?" });
  await outbox.reconcile();
  const events = await Array.fromAsync(inbox.list(), ({ event }) => event);
  const reply = await outbox.reply(events.find(({ from }) => from === bo), "Nine to five");
  assertFields(reply, { state: "sent", from: OUR_SERVICE });
  await network.settled();
});

test("a reply with a foreign next page, or with no list, fails the reconciling", async (t) => {
  const linkingTo = (next_page_uri) => ({ messages: [], next_page_uri });
  const foreign = /next page is not one of this list/;
  const cases = [
    { reply: linkingTo(`${LIST.replace("AC1", "AC2")}?PageToken=2`), error: foreign },
    { reply: linkingTo(`${LIST}/../Calls.json?PageToken=2`), error: foreign },
    { reply: {}, error: /no list of messages/ },
  ];
  for (const { reply, error } of cases) {
    const paths = [];
    const { outbox } = await throughService(t, ({ pathname }) => {
      paths.push(pathname);
      return reply;
    });
    await assert.rejects(outbox.reconcile(), error);
    assert.deepEqual(paths, [LIST]);
  }
});

test("only what this sender sent can be a lost send, and a name has no inbound list", async (t) => {
  const record = { direction: "outbound-api", from: "Acme", to: ada };
  const messages = [
    { ...record, sid: "ours" },
    { ...record, sid: "another sender's", from: "Other" },
    { ...record, sid: "written to us", direction: "inbound" },
  ];
  const api = await recordingServer(t, () => ({ messages }));
  const { lookUp } = new TwilioClient({ accountSid: "AC1", authToken: "token", baseUrl: api.url });
  const since = "2026-09-21T14:00:00Z";
  assert.deepEqual(await lookUp.listInbound({ to: "Acme", since }), { items: [] });
  assert.deepEqual(api.requests, []);
  const { items } = await lookUp.listSends({ from: "Acme", to: [ada], since });
  assertFieldsOfEach(items, [{ messageId: "ours" }]);
});
