import assert from "node:assert/strict";
import { test } from "node:test";
import { MessagingClient, NotFoundError, TimeoutError, ValidationError } from "@messaging/sdk";
import { ada, hello, simulated } from "../support/simulated.ts";
import { rejection } from "../support/wait.ts";

const wire = { id: "m1", from: "Acme", to: "c1", content: "Hi", status: "queued", createdAt: "t" };

function replying(json, options) {
  const urls = [];
  const fetch = (url) => (urls.push(url), Promise.resolve(Response.json(json)));
  return Object.assign(new MessagingClient({ apiKey: "key", fetch, ...options }), { urls });
}

for (const shapes of ["server", "spec-2024"]) {
  test(`all eight operations work on the ${shapes} shapes`, async (t) => {
    const { client } = simulated(t, { shapes });
    const created = await client.contacts.create(ada);
    assert.deepEqual(created, { id: created.id, ...ada });
    const contact = await client.contacts.update(created.id, { name: "Ada L." });
    assert.deepEqual(contact, { ...created, name: "Ada L." });
    assert.deepEqual(await client.contacts.get(contact.id), contact);
    assert.deepEqual((await client.contacts.list()).items, [contact]);

    const sent = await client.messages.send({ ...hello, to: contact });
    assert.equal(sent.status, "queued");
    assert.deepEqual(sent.to, shapes === "server" ? { id: contact.id } : contact);
    assert(!("deliveredAt" in sent));
    assert.deepEqual(await client.messages.get(sent.id), sent);
    assert.deepEqual((await client.messages.list()).items, [{ ...sent, to: contact }]);

    assert.equal(await client.contacts.delete(contact.id), undefined);
    await assert.rejects(client.contacts.get(contact.id), NotFoundError);
  });
}

test("a recipient is an id, a contact, or a name and phone", async (t) => {
  const { client } = simulated(t);
  const contact = await client.contacts.create(ada);
  for (const to of [contact.id, { id: contact.id }, contact, ada]) {
    assert.equal((await client.messages.send({ ...hello, to })).to.id, contact.id);
  }
});

test("bad arguments reject before any request, naming the argument", async (t) => {
  const { client: { contacts, messages }, attempts } = simulated(t);
  const cases = [
    [contacts.create({ name: " ", phone: ada.phone }), /name/],
    [contacts.create({ name: "Ada", phone: "202-555-0101" }), /E\.164/],
    [contacts.create(), /name/],
    [contacts.update("c1", {}), /name or a phone/],
    [contacts.update("c1", { phone: 5 }), /phone/],
    [contacts.list({ page: 0 }), /page /],
    [messages.list({ pageSize: 1.5 }), /pageSize/],
    [messages.send({ ...hello, content: "" }), /content/],
    [messages.send({ ...hello, from: undefined }), /from/],
    [messages.send({ ...hello, to: ada.phone }), /\{ name, phone \}/],
    [messages.send({ ...hello, to: null }), /to must/],
    [messages.get("m1", { timeoutMs: Infinity }), /timeoutMs/],
    [messages.get("m1", { maxRetries: -1 }), /maxRetries/],
    ...["", ".", "..", "\ud800", undefined].map((id) => [contacts.delete(id), /id /]),
  ].map(([call, pattern]) => [rejection(call), pattern]);
  for (const [failed, pattern] of cases) {
    assert(await failed instanceof ValidationError);
    assert.match((await failed).message, pattern);
  }
  assert.deepEqual(attempts, []);
});

test("an id cannot reach another route", async () => {
  const client = replying(wire);
  for (const id of ["a/b?c", "%2e%2e", "a\\..#"]) await client.messages.get(id);
  assert.deepEqual(client.urls.map((url) => new URL(url).pathname), [
    "/messages/a%2Fb%3Fc",
    "/messages/%252e%252e",
    "/messages/a%5C..%23",
  ]);
});

test("a base URL keeps its path, with or without a final slash", async () => {
  for (const baseUrl of ["https://api.test/v1/sms", "https://api.test/v1/sms/"]) {
    const client = replying(wire, { baseUrl });
    await client.messages.get("m1");
    assert.deepEqual(client.urls, ["https://api.test/v1/sms/messages/m1"]);
  }
  for (const baseUrl of ["localhost:3000", "https://api.test/?a=1", "https://u:p@api.test"]) {
    assert.throws(() => replying(wire, { baseUrl }), /baseUrl/);
  }
});

test("an unknown field or status does not break a reply", async () => {
  const message = await replying({ ...wire, status: "held", extra: 1 }).messages.get("m1");
  assert.deepEqual(message, { ...wire, to: { id: "c1" }, status: "held" });
});

test("a reply that lacks a field is an error that names it", async () => {
  const error = await rejection(replying({ ...wire, id: 7 }).messages.send(hello));
  assert.equal(error.code, "unexpected_response");
  assert.match(error.message, /"id" is not a string/);
  assert.equal(error.outcomeUnknown, true);
});

for (const [status, outcome] of [[200, "delivered"], [500, "failed"]]) {
  test(`waitForDelivery returns a message that ends as ${outcome}`, async (t) => {
    const webhookHandler = () => new Response(null, { status });
    const { client } = simulated(t, { deliveryDelayMs: 20, webhookHandler });
    const { id } = await client.messages.send(hello);
    const message = await client.messages.waitForDelivery(id, { intervalMs: 5 });
    assert.equal(message.status, outcome);
    assert.equal("deliveredAt" in message, outcome === "delivered");
  });
}

test("waitForDelivery ends at its deadline, or with its signal", async (t) => {
  const { client } = simulated(t);
  const { id } = await client.messages.send(hello);
  await assert.rejects(client.messages.waitForDelivery(id, { timeoutMs: 30 }), TimeoutError);
  const controller = new AbortController();
  const waiting = client.messages.waitForDelivery(id, { signal: controller.signal });
  controller.abort("enough");
  assert.equal(await rejection(waiting), "enough");
});
