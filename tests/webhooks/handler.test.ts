import assert from "node:assert/strict";
import { test } from "node:test";
import { createWebhookHandler, ValidationError } from "@messaging/sdk";
import { signed } from "../support/webhooks.ts";

const delivered = { id: "msg123", status: "delivered", deliveredAt: "2024-11-30T12:00:00Z" };

function receiver(options) {
  const events = [];
  const refusals = [];
  const handler = createWebhookHandler({
    secret: "mySecret",
    onEvent: (event) => events.push(event),
    onRefused: (refusal) => refusals.push(refusal),
    ...options,
  });
  return { handler, events, refusals };
}

const streaming = (source, headers) =>
  new Request("http://localhost/", { method: "POST", headers, body: new ReadableStream(source) });

test("a genuine request gets 200 and becomes a status event", async () => {
  const { handler, events } = receiver();
  const response = await handler(signed(delivered));
  assert.equal(response.status, 200);
  assert.equal(await response.text(), '{"message":"Webhook processed successfully."}');
  assert.deepEqual(events, [{
    kind: "status",
    provider: "messaging",
    key: "messaging:status:msg123:delivered",
    messageId: "msg123",
    status: "delivered",
    providerStatus: "delivered",
    occurredAt: "2024-11-30T12:00:00Z",
    raw: delivered,
  }]);
});

test("a failure keeps its reason, and a new status is unknown", async () => {
  const { handler, events } = receiver();
  await handler(signed({ id: "m", status: "failed", failureReason: "Barred", deliveredAt: null }));
  await handler(signed({ id: "m", status: "held" }));
  assert.deepEqual([events[0].failureReason, "occurredAt" in events[0]], ["Barred", false]);
  assert.deepEqual([events[1].status, events[1].providerStatus], ["unknown", "held"]);
});

test("keys are equal for redeliveries and different otherwise", async () => {
  const { handler, events } = receiver();
  for (const [id, status] of [["a", "b"], ["a", "b"], ["a", "c"], ["a:b", "c"], ["a", "b:c"]]) {
    await handler(signed({ id, status }));
  }
  assert.equal(events[0].key, events[1].key);
  assert.equal(new Set(events.map(({ key }) => key)).size, 4);
});

test("each bad request gets its status, and only the hook gets the reason", async () => {
  const { handler, events, refusals } = receiver({ maxBodyBytes: 1000 });
  const endless = { pull: (controller) => controller.enqueue(new Uint8Array(100)) };
  for (
    const [request, status, reason] of [
      [signed("{not json"), 400, /not JSON/],
      [signed(""), 400, /not JSON/],
      [streaming({ pull: (controller) => controller.error(new Error()) }), 400, /broke/],
      [signed("{not json", { secret: "other" }), 401, /secret differs/],
      [new Request("http://localhost/", { method: "POST", body: "{}" }), 401, /no Authorization/],
      [new Request(signed("{}"), { headers: { authorization: "x" } }), 401, /64 hex digits/],
      [new Request("http://localhost/"), 405, /POST/],
      [signed("x".repeat(1001)), 413, /1000 bytes/],
      [streaming(endless), 413, /1000 bytes/],
      [streaming(endless, { "content-length": "5" }), 413, /1000 bytes/],
      [streaming({}, { "content-length": "5000" }), 413, /1000 bytes/],
      ...["null", "[]", '{"id":1,"status":"x"}', '{"id":"m"}'].map((b) => [signed(b), 422, /"id"/]),
    ]
  ) {
    const response = await handler(request);
    assert.deepEqual([response.status, refusals.at(-1).status], [status, status]);
    assert.match(refusals.at(-1).reason, reason);
    assert(!(await response.text()).includes(refusals.at(-1).reason));
    assert.equal(response.headers.get("allow"), status === 405 ? "POST" : null);
  }
  assert.deepEqual(events, []);
});

test("a body that never finishes gets 408", async () => {
  const { handler } = receiver({ bodyTimeoutMs: 20 });
  assert.equal((await handler(streaming({}))).status, 408);
});

test("a handler that throws gets 500, with no detail in the reply", async () => {
  const error = new Error("password=hunter2");
  const { handler, refusals } = receiver({ onEvent: () => Promise.reject(error) });
  const response = await handler(signed(delivered));
  assert.equal(response.status, 500);
  assert.doesNotMatch(await response.text(), /hunter2/);
  assert.equal(refusals[0].error, error);
});

test("a request that was already read names the mistake", async () => {
  const request = signed(delivered);
  await request.json();
  await assert.rejects(receiver().handler(request), /raw body was already read/);
});

test("a bad set-up fails at once", () => {
  for (const secret of ["", "  ", undefined, ["ok", ""]]) {
    assert.throws(() => receiver({ secret }), ValidationError);
  }
  assert.throws(() => receiver({ onEvent: undefined }), /onEvent or inbox/);
  assert.throws(() => receiver({ source: {} }), /not both/);
  assert.throws(() => receiver({ maxBodyBytes: NaN }), /maxBodyBytes/);
});
