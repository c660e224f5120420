import assert from "node:assert/strict";
import { test } from "node:test";
import { Outbox } from "@messaging/sdk/outbox";
import { TelnyxClient, telnyxWebhooks } from "@messaging/sdk/telnyx";
import { createProviderSimulator } from "@messaging/sdk/testing";
import { receive } from "../package/consumer/vectors.js";
import { assertFieldsOfEach } from "../support/fields.ts";
import { serve } from "../support/net.ts";
import { callback, credentialOf, eventsOf } from "../support/providers.ts";
import { openInbox } from "../support/stores.ts";

const [from, to] = ["+12025550199", "+12025550101"];
const publicKey = credentialOf("telnyx");
const source = telnyxWebhooks({ publicKey });

async function received(fields) {
  const payload = { id: "m", from: { phone_number: to }, to: [{ phone_number: from }], ...fields };
  return (await eventsOf(source, { data: { event_type: "message.received", payload } }))[0];
}

async function simulated(t, options) {
  const inbox = await openInbox(t, "sqlite::memory:");
  const network = createProviderSimulator({ provider: "telnyx", inbox, ...options });
  return { inbox, network, outbox: new Outbox(inbox, { client: network.client, from }) };
}

test("a signature must be in canonical base64, and covers the timestamp as written", async () => {
  const genuine = callback("telnyx", {});
  const { "telnyx-signature-ed25519": signature, "telnyx-timestamp": time } = genuine.headers;
  const spareBits = String.fromCharCode(signature.charCodeAt(85) + 1);
  const changes = [
    { "telnyx-signature-ed25519": signature.replace("==", "") },
    { "telnyx-signature-ed25519": `${signature.slice(0, 85)}${spareBits}==` },
    { "telnyx-timestamp": `0${time}` },
    { "telnyx-timestamp": `${Number(time) + 1}` },
  ];
  for (const change of changes) {
    const headers = { ...genuine.headers, ...change };
    assert.equal((await receive({ ...genuine, headers }, { secret: publicKey })).status, 401);
  }
});

test("what is no public key is refused at once", () => {
  for (const publicKey of ["KEY0123_abc", btoa("x".repeat(31)), btoa("\0".repeat(32)), []]) {
    assert.throws(() => telnyxWebhooks({ publicKey }), { field: "publicKey" });
  }
});

test("the simulator tells the public key that verifies its callbacks", async (t) => {
  const { network } = await simulated(t, { secret: "other" });
  assert.equal(await network.publicKey(), credentialOf("telnyx", "other"));
});

test("a keyword counts as answered only if Telnyx says that it acted", async () => {
  const info = await received({ text: "Aide", autoresponse_type: "info" });
  assert.deepEqual([info.intent, info.answered], ["help", true]);
  const revoke = await received({ text: "REVOKE", messaging_profile_id: "p" });
  assert.deepEqual([revoke.intent, revoke.answered, revoke.service], ["opt-out", undefined, "p"]);
});

test("WhatsApp and RCS messages are read", async () => {
  const whatsApp = (body) => received({ type: "WHATSAPP", to: from, body });
  const stop = await whatsApp({ type: "text", text: { body: "Stop" }, context: { id: "earlier" } });
  assert.deepEqual(
    [stop.channel, stop.to, stop.intent, stop.replyTo],
    ["whatsapp", from, "opt-out", "earlier"],
  );
  const interactive = { button_reply: { id: "yes", title: "Yes" } };
  const pressed = await whatsApp({ type: "interactive", interactive });
  assert.deepEqual(pressed.button, { text: "Yes", payload: "yes" });
  assert.equal((await whatsApp({ type: "revoke" })).kind, "other");
  const rcs = await received({ type: "RCS", to: [{ agent_id: "acme" }], body: { text: "Hi" } });
  assert.deepEqual([rcs.channel, rcs.to, rcs.content], ["rcs", "acme", "Hi"]);
});

test("message.read means read, whatever status its recipient still has", async () => {
  for (const status of ["read", "delivered"]) {
    const payload = { id: "m", type: "RCS", to: [{ phone_number: to, status }] };
    const events = await eventsOf(source, { data: { event_type: "message.read", payload } });
    assertFieldsOfEach(events, [{ kind: "status", messageId: "m", to, status: "read" }]);
  }
});

test("an event that is not understood keeps its key over the attempts", async () => {
  const data = { id: "e1", event_type: "message.link_click" };
  const [[first], [second]] = await Promise.all(
    [1, 2].map((attempt) => eventsOf(source, { data, meta: { attempt } })),
  );
  assert.deepEqual([first.type, first.key], ["message.link_click", second.key]);
});

test("an error's code decides what becomes of the message", async (t) => {
  const cases = [
    [403, { code: "40300" }, "failed", "recipient"],
    [400, { code: "40305" }, "pending", "sender"],
    [422, { code: "10002", source: { pointer: "/from" } }, "pending", "sender"],
    [422, { code: "10002", source: { pointer: "/to" } }, "failed", "recipient"],
    [400, { code: "20100" }, "pending", "account"],
    [400, { code: "10007" }, "unknown", undefined],
  ];
  for (const [status, error, state, fault] of cases) {
    const { inbox, network, outbox } = await simulated(t);
    network.inject({
      status,
      body: JSON.stringify({ errors: [{ ...error, detail: "Its\nwords" }] }),
    });
    await outbox.send({ key: "k", to, content: "Hi" }).catch(() => {});
    const record = await outbox.get("k");
    assert.deepEqual([record.state, record.fault], [state, fault]);
    assert.match(record.reason, new RegExp(`^${error.code}.*Its words`));
    assert.equal(await inbox.optOuts.has(to), error.code === "40300");
  }
});

test("WhatsApp, and a name with no messaging profile, are refused", async () => {
  const client = new TelnyxClient({ apiKey: "key", fetch: assert.fail });
  const changes = [{ channel: "whatsapp" }, { to: `whatsapp:${to}` }, { from: "Acme" }];
  for (const change of changes) {
    await assert.rejects(client.send({ from, to, content: "Hi", ...change }), {
      code: "validation",
    });
  }
});

test("only missed messages are fetched, and one that cannot be is left to a person", async (t) => {
  const [gone, failing, arrived] = ["+12025550102", "+12025550103", "+12025550104"];
  let isDropping = true;
  const { inbox, network } = await simulated(t, { dropCallback: () => isDropping });
  for (const writer of [to, gone, failing]) {
    await network.receive({ from: writer, content: "STOP" });
  }
  isDropping = false;
  await network.receive({ from: arrived, content: "Hi" });

  const fetched = [];
  const baseUrl = serve(t, async (request) => {
    const reply = await (await network.fetch(request)).json();
    const writer = reply.data.from?.phone_number;
    if (writer) fetched.push(writer);
    return Response.json(reply, { status: { [gone]: 404, [failing]: 400 }[writer] ?? 200 });
  });
  const client = new TelnyxClient({ apiKey: network.apiSecret, baseUrl });
  await assert.rejects(new Outbox(inbox, { client, from }).reconcile(), { status: 400 });
  const addresses = (list) => list.map(({ address }) => address).sort();
  assert.deepEqual(fetched.sort(), [to, gone, failing]);
  assert.deepEqual(addresses(await inbox.optOuts.list()), [to]);
  assert.deepEqual(addresses(await inbox.optOuts.doubtful()), [gone, failing]);
});

test("a list that ignores its filters brings nothing that went to another number", async (t) => {
  const record = { direction: "inbound", cli: to, cld: from };
  const data = [{ ...record, id: "ours" }, { ...record, id: "theirs", cld: "+12025550198" }];
  const baseUrl = serve(t, () => Response.json({ data, meta: { total_pages: 1 } }));
  const { items } = await new TelnyxClient({ apiKey: "key", baseUrl }).lookUp
    .listInbound({ to: from, since: "2026-09-21T14:00:00Z" });
  assert.deepEqual(items.map(({ messageId }) => messageId), ["ours"]);
});
