import assert from "node:assert/strict";
import { test } from "node:test";
import { createWebhookHandler } from "@messaging/sdk";
import { Outbox } from "@messaging/sdk/outbox";
import { assertFields } from "../support/fields.ts";
import { freePort, serve } from "../support/net.ts";
import { ada, hello, simulated } from "../support/simulated.ts";
import { openInbox } from "../support/stores.ts";

function wire(t, options) {
  const { simulator } = simulated(t, options);
  return async (method, path, body, key = "there-is-no-key") => {
    const headers = { authorization: `Bearer ${key}` };
    const init = { method, headers, body: typeof body === "string" ? body : JSON.stringify(body) };
    const response = await simulator.fetch(`http://localhost:3000${path}`, init);
    return { status: response.status, body: await response.json().catch(() => undefined) };
  };
}

test("it answers in the real server's shapes", async (t) => {
  const call = wire(t);
  const { body: contact } = await call("POST", "/contacts", ada);
  const { status, body: message } = await call("POST", "/messages", {
    ...hello,
    to: { id: contact.id },
  });
  assert.equal(status, 201);
  assertFields(message, { to: contact.id, deliveredAt: null });
  assert.deepEqual(await call("GET", "/contacts?unknown=1"), {
    status: 200,
    body: {
      contacts: [contact],
      pageNumber: 1,
      pageSize: 10,
    },
  });
  assert.deepEqual(await call("GET", "/messages?page=0"), {
    status: 200,
    body: {
      messages: [message],
      data: { contacts: { [contact.id]: ada } },
      page: 0,
      quantityPerPage: 100,
    },
  });
  assert.deepEqual((await call("GET", "/messages?page=2")).body.messages, []);
  assert.deepEqual(await call("DELETE", `/contacts/${contact.id}`), {
    status: 204,
    body: undefined,
  });
  assert.deepEqual(await call("GET", `/messages/${message.id}`), { status: 200, body: message });
});

test("it refuses what the real server refuses, with the same error bodies", async (t) => {
  const call = wire(t);
  await call("POST", "/contacts", ada);
  const { status: created, body: other } = await call("POST", "/contacts", {
    ...ada,
    name: "Other",
  });
  assert.equal(created, 201);
  for (
    const [request, status, keys] of [
      [["GET", "/contacts", undefined, "wrong"], 401, ["message"]],
      [["GET", "/contacts/nobody"], 404, ["id", "message"]],
      [["GET", "/messages/nothing"], 404, ["id", "message"]],
      [["GET", "/other"], 404, ["message"]],
      [["GET", "/messages?page=first"], 400, ["error"]],
      [["POST", "/contacts", ada], 400, ["error"]],
      [["POST", "/contacts", "{"], 400, ["error"]],
      [["POST", "/contacts", { ...ada, phone: "555" }], 400, ["error"]],
      [["PATCH", `/contacts/${other.id}`, { name: "Ada" }], 400, ["error"]],
      [["POST", "/messages", { ...hello, content: "" }], 400, ["error"]],
      [["POST", "/messages", { ...hello, to: { id: "nobody" } }], 400, ["error"]],
    ]
  ) {
    const { status: actual, body } = await call(...request);
    assert.deepEqual([actual, Object.keys(body)], [status, keys], `${request}`);
  }
});

test("a message is delivered once a receiver accepts its signed event", async (t) => {
  const events = [];
  const handler = createWebhookHandler({ secret: "s3", onEvent: (event) => events.push(event) });
  const options = { webhookUrl: serve(t, handler), webhookSecret: "s3", deliveryDelayMs: 0 };
  const { client, simulator } = simulated(t, options);
  const { id } = await client.messages.send(hello);
  await simulator.settled();
  const { status, deliveredAt } = await client.messages.get(id);
  assert.equal(status, "delivered");
  assert.deepEqual(events.map(({ raw }) => raw), [{ id, status, deliveredAt }]);
});

test("with no receiver running, a message ends as failed", async (t) => {
  const { client } = simulated(t, {
    webhookUrl: `http://127.0.0.1:${freePort()}`,
    deliveryDelayMs: 0,
  });
  const { id } = await client.messages.send(hello);
  assert.equal((await client.messages.waitForDelivery(id, { intervalMs: 10 })).status, "failed");
});

test("a fault hits only the requests that it matches", async (t) => {
  const call = wire(t, {
    faults: [{ method: "get", path: "/messages", skip: 1, times: 2, status: 503 }],
  });
  const statuses = [];
  for (const path of ["/messages", "/contacts", "/messages", "/messages", "/messages"]) {
    statuses.push((await call("GET", path)).status);
  }
  assert.deepEqual(statuses, [200, 200, 503, 503, 200]);
});

test("an outbox posts a refused message once, and passes over one that is gone", async (t) => {
  const { client, simulator, attempts } = simulated(t);
  const outbox = new Outbox(await openInbox(t, "sqlite::memory:"), { client, from: hello.from });
  const send = (key) => outbox.send({ key, to: ada.phone, content: "Hi" });
  simulator.inject({ method: "POST", status: 400, body: '{"error":"Not this one"}' });
  assertFields(await send("refused"), { state: "failed" });
  assert.equal(attempts.filter(({ method }) => method === "POST").length, 1);

  const { messageId } = await send("gone");
  simulator.inject({ path: `/messages/${messageId}`, status: 404 });
  assertFields(await outbox.reconcile(), { statuses: 0 });
  assertFields(attempts.at(-1), { method: "GET", status: 404 });
});
