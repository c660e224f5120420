import assert from "node:assert/strict";
import { generateKeyPairSync } from "node:crypto";
import { test } from "node:test";
import { Outbox } from "@messaging/sdk/outbox";
import { createProviderSimulator } from "@messaging/sdk/testing";
import { VonageClient, vonageWebhooks } from "@messaging/sdk/vonage";
import { receive } from "../package/consumer/vectors.js";
import { serve } from "../support/net.ts";
import { callback, eventsOf, secret } from "../support/providers.ts";
import { openInbox } from "../support/stores.ts";

const [from, to] = ["+12025550199", "+12025550101"];
const hello = { key: "k", from, to, content: "Hi" };
const account = { apiKey: "simulated", apiSecret: "mySecret" };
const statusOf = async (request) => (await receive(request, { secret })).status;

async function received(fields) {
  const payload = { message_uuid: "m", channel: "whatsapp", from: to.slice(1), ...fields };
  return (await eventsOf(vonageWebhooks({ secret }), payload))[0];
}

test("an unsigned request gets 503 and gives no event, and the older API is named", async () => {
  const unsigned = (payload) =>
    receive({ ...callback("vonage", payload), headers: {} }, { secret });
  const { status, events } = await unsigned({ message_uuid: "m", status: "delivered" });
  assert.deepEqual([status, events], [503, []]);
  for (const payload of [{ msisdn: "12025550101" }, "msisdn=12025550101"]) {
    assert.match((await unsigned(payload)).reason, /choose the Messages API/);
  }
});

test("a token needs HS256, a hash, a time and a canonical signature", async () => {
  const claims = [{ payload_hash: undefined }, { iat: undefined }, { iat: "1" }, { exp: 1 }];
  const options = [{ alg: "none" }, { alg: "HS512" }, ...claims.map((claims) => ({ claims }))];
  for (const each of options) assert.equal(await statusOf(callback("vonage", {}, each)), 401);

  const genuine = callback("vonage", {});
  const token = genuine.headers.authorization;
  const spareBits = String.fromCharCode(token.charCodeAt(token.length - 1) + 1);
  const sentWith = (authorization) => statusOf({ ...genuine, headers: { authorization } });
  for (const wrong of [`${token}=`, token.slice(0, -1) + spareBits, token.replace(/[^.]*$/, "")]) {
    assert.equal(await sentWith(wrong), 401);
  }
  assert.equal(await sentWith(token.replace("Bearer", "bearer")), 200);
});

test("a body may differ from the one that was hashed only in its layout", async () => {
  const cases = [
    ['{"text":"é a/b","2":1.0}', '{\n  "text": "\\u00e9 a\\/b", "2": 1.0\n}', 200],
    ['{"text":"\\u00e9"}', '{ "text": "\\u00e9" }', 200],
    ['{"text":"a b"}', '{"text":"ab"}', 401],
    ['{"text":"ab"}', '{"text":"a b"}', 401],
    ['{"n":12}', '{"n":1 2}', 401],
    ['{"text":"Hi"}', '{"text":"STOP","text":"Hi"}', 401],
  ];
  for (const [hashed, body, status] of cases) {
    assert.equal(await statusOf({ ...callback("vonage", hashed), body }), status, body);
  }
});

test("inbound WhatsApp is read, and no keyword counts as answered", async () => {
  const stop = await received({
    message_type: "reply",
    reply: { id: "STOP", title: "No more" },
    context: { message_uuid: "earlier" },
    whatsapp: { sender: { user_id: "US.1a", wa_id: to.slice(1) } },
  });
  assert.deepEqual(
    [stop.channel, stop.intent, stop.answered, stop.replyTo, stop.samePerson],
    ["whatsapp", "opt-out", undefined, "earlier", [to, "US.1a"]],
  );
  const whatsapp = { sender: { user_id: "US.1a" } };
  assert.equal((await received({ message_type: "text", from: null, whatsapp })).from, "US.1a");
  const place = await received({ message_type: "location", location: { lat: 1, long: 2 } });
  assert.deepEqual(place.location, { latitude: 1, longitude: 2 });
  assert.equal((await received({ message_type: "reaction" })).type, "reaction");
});

test("an MMS has all its files, and the first word of an SMS is no intent", async () => {
  const content = [{ type: "image", url: "https://a.test/1", caption: "Look" }, {
    url: "https://a.test/2",
  }];
  const mms = await received({ channel: "mms", message_type: "content", content });
  assert.deepEqual([mms.content, mms.media.length], ["Look", 2]);
  const sms = { message_type: "text", text: "Stop by at nine", sms: { keyword: "STOP" } };
  assert.equal((await received(sms)).intent, undefined);
});

test("an error's code decides what becomes of the message", async (t) => {
  const cases = [
    [422, "1120", "pending", "sender"],
    [422, "1170", "failed", "recipient"],
    [402, "low-balance", "pending", "account"],
    [500, "1030", "unknown", undefined],
  ];
  for (const [status, code, state, fault] of cases) {
    const { client, inject } = createProviderSimulator({ provider: "vonage" });
    const outbox = new Outbox(await openInbox(t, "sqlite::memory:"), { client });
    inject({ status, body: JSON.stringify({ type: `https://a.test/#${code}`, detail: "Words" }) });
    await outbox.send(hello).catch(() => {});
    const record = await outbox.get("k");
    assert.deepEqual([record.state, record.fault], [state, fault]);
    assert.match(record.reason, new RegExp(`^${code}: .*Words`));
  }
});

test("what Vonage could not take is refused before any request", async () => {
  const client = new VonageClient({ ...account, fetch: assert.fail });
  const changes = [
    { channel: "whatsapp" },
    { from: `whatsapp:${from}` },
    { reference: "r".repeat(101) },
    { mediaUrls: ["https://a.test/ticket?as=.png"] },
  ];
  for (const change of changes) {
    await assert.rejects(client.send({ ...hello, ...change }), { code: "validation" });
  }
  for (const options of [{}, { apiKey: "key" }, { applicationId: "app", privateKey: "a.key" }]) {
    assert.throws(() => new VonageClient(options), { code: "validation" });
  }
});

test("a damaged private key leaves the message pending", async (t) => {
  const privateKey = "-----BEGIN PRIVATE KEY-----\nAAAA\n-----END PRIVATE KEY-----";
  const client = new VonageClient({ applicationId: "app", privateKey, fetch: assert.fail });
  const outbox = new Outbox(await openInbox(t, "sqlite::memory:"), { client });
  await assert.rejects(outbox.send(hello), /privateKey must be/);
  assert.equal((await outbox.get("k")).state, "pending");
});

test("the simulator takes an application's token, if it has the form of one", async () => {
  const { fetch, sent } = createProviderSimulator({ provider: "vonage", outcome: () => "silent" });
  const privateKey = generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey
    .export({ type: "pkcs8", format: "pem" });
  await new VonageClient({ applicationId: "app", privateKey, fetch }).send({
    from,
    to,
    content: "Hi",
  });
  assert.deepEqual(sent.map((message) => message.to), [to]);

  const claims = { application_id: "app", exp: Math.floor(Date.now() / 1000) + 900 };
  const cases = [
    { alg: "RS256", claims, status: 200 },
    { alg: "HS256", claims, status: 401 },
    { alg: "RS256", claims: { ...claims, application_id: undefined }, status: 401 },
    { alg: "RS256", claims: { ...claims, exp: 1 }, status: 401 },
  ];
  for (const { status, ...token } of cases) {
    const { headers } = callback("vonage", {}, token);
    const response = await fetch("http://localhost/account/get-balance", { headers });
    assert.equal(response.status, status, JSON.stringify(token));
  }
});

test("reconciling makes no paid request unless that is turned on", async (t) => {
  const client = new VonageClient({ ...account, fetch: assert.fail });
  const outbox = new Outbox(await openInbox(t, "sqlite::memory:"), { client, from });
  assert.deepEqual(await outbox.reconcile(), { statuses: 0, inbound: 0, settled: 0 });
});

test("a record with no text is left to a person", async (t) => {
  const inbox = await openInbox(t, "sqlite::memory:");
  const network = createProviderSimulator({ provider: "vonage", dropCallback: () => true });
  await network.receive({ from: to, content: "" });
  await new Outbox(inbox, { client: network.client, from }).reconcile();
  assert.deepEqual((await inbox.optOuts.doubtful()).map(({ address }) => address), [to]);
  assert.deepEqual(await Array.fromAsync(inbox.list()), []);
});

test("a long list is read a day at a time, and only from our own host", async (t) => {
  const queries = [];
  const baseUrl = serve(t, ({ url }) => {
    queries.push(Object.fromEntries(new URL(url).searchParams));
    const next = queries.length === 1 && { href: "https://other.example.test/?cursor=c&iv=i" };
    return Response.json({ records: [], _links: { next } });
  });
  const { lookUp } = new VonageClient({ ...account, baseUrl, paidLookUps: true });
  const since = new Date(Date.now() - 36 * 3_600_000).toISOString();
  let cursor;
  do cursor = (await lookUp.listInbound({ to: from, since, cursor })).next; while (cursor);

  const [first, second, third, ...others] = queries;
  assert.equal(Date.parse(first.date_end) - Date.parse(first.date_start), 86_400_000);
  assert.deepEqual(second, { ...first, cursor: "c", iv: "i" });
  assert.deepEqual([third.date_start, third.cursor, others], [first.date_end, undefined, []]);
});
