import assert from "node:assert/strict";
import { getEventListeners } from "node:events";
import { test } from "node:test";
import { MessagingClient } from "@messaging/sdk";
import { useClock } from "../support/clock.ts";
import { assertFields } from "../support/fields.ts";
import { freePort, recordingServer } from "../support/net.ts";
import { run } from "../support/processes.ts";
import { hello, simulated } from "../support/simulated.ts";
import { root, tools } from "../support/tools.ts";
import { rejection, until } from "../support/wait.ts";

/** An `onResponse`, and the waits between the attempts that it is told of. */
function timeAttempts() {
  const waits = [];
  let last;
  function onResponse({ attempt }) {
    if (attempt > 1) waits.push(performance.now() - last);
    last = performance.now();
  }
  return { waits, onResponse };
}

for (
  const [fault, code] of [
    [{ connection: "dropped" }, "connection"],
    [{ status: 502 }, "server"],
    [{ status: 503, headers: { "retry-after": "0" } }, "server"],
    [{ status: 408 }, "api"],
    [{ status: 307, headers: { location: "/messages" } }, "api"],
    [{ status: 201, body: "<html>" }, "unexpected_response"],
    [{ delayMs: 60_000 }, "timeout"],
  ]
) {
  test(`a send that meets ${JSON.stringify(fault)} is not repeated`, async (t) => {
    const clock = useClock(t);
    const { client } = simulated(t, { faults: [{ ...fault, afterEffect: true }] });
    const sending = client.messages.send(hello, { timeoutMs: 200 });
    const error = await rejection(clock.runUntil(sending));
    assert.deepEqual([error.code, error.outcomeUnknown], [code, true]);
    assert.equal((await client.messages.list()).items.length, 1);
  });
}

test("a send is not replayed when a kept-alive connection drops", async (t) => {
  const used = new Set();
  let wasKeptAlive;
  const server = await recordingServer(t, ({ method }, { socket }) => {
    wasKeptAlive = used.has(socket);
    used.add(socket);
    return method === "GET" ? { messages: [] } : socket.destroy();
  });
  const client = new MessagingClient({ apiKey: "key", baseUrl: server.url });
  for (const content of ["Hi", "x".repeat(100_000)]) {
    // Only the server can tell whether the list's connection was back in the pool for the send.
    // Every round must pass, and the last is one in which it was.
    await until(async () => {
      server.requests.length = 0;
      await client.messages.list();
      const error = await rejection(client.messages.send({ ...hello, content }));
      assert.equal(error.outcomeUnknown, true);
      assert.deepEqual(server.requests.map(({ method }) => method), ["GET", "POST"]);
      return wasKeptAlive;
    });
    assert.equal(server.requests[1].headers["content-length"], `${server.requests[1].body.length}`);
  }
});

test("a send is repeated after a 429 or a refused connection", async (t) => {
  const clock = useClock(t);
  const { client, attempts } = simulated(t, {
    faults: [{ status: 429 }, { connection: "refused" }],
  });
  await clock.runUntil(client.messages.send(hello));
  assert.deepEqual(attempts.map(({ status }) => status), [429, undefined, 201]);
  assert.equal((await client.messages.list()).items.length, 1);
});

test("a really refused connection is known to have had no effect", async (t) => {
  const clock = useClock(t);
  const { waits, onResponse } = timeAttempts();
  const baseUrl = `http://127.0.0.1:${freePort()}`;
  const client = new MessagingClient({ apiKey: "key", baseUrl, onResponse });
  const error = await rejection(clock.runUntil(client.messages.send(hello)));
  assertFields(error, { code: "connection", outcomeUnknown: false });
  assert.equal(waits.length, 2);
  assert.match(error.message, /POST \/messages to 127\.0\.0\.1:\d+ failed: .*refused/);
});

test("a read is repeated after each passing failure, with capped and jittered waits", async (t) => {
  const clock = useClock(t);
  const { waits, onResponse } = timeAttempts();
  const faults = [408, 429, 500, 502, 503, 504].map((status) => ({ status }));
  const { client } = simulated(t, { faults: [...faults, { connection: "dropped" }] }, {
    onResponse,
  });
  await clock.runUntil(client.contacts.list({}, { maxRetries: 7 }));
  const ceilings = [500, 1000, 2000, 4000, 8000, 8000, 8000];
  assert.equal(waits.length, ceilings.length);
  ceilings.forEach((most, i) => assert(waits[i] >= most / 2 && waits[i] <= most, `${waits}`));
  assert.notEqual(waits[5], waits[6]);
});

test("a read stops after maxRetries, and at once on a refusal", async (t) => {
  const clock = useClock(t);
  const { client, attempts } = simulated(t, { faults: [{ status: 500, times: 3 }] });
  assert.equal((await rejection(clock.runUntil(client.contacts.get("c1")))).outcomeUnknown, false);
  assert.equal((await rejection(clock.runUntil(client.contacts.get("c1")))).code, "not_found");
  assert.deepEqual(attempts.map(({ attempt }) => attempt), [1, 2, 3, 1]);
});

test("Retry-After is honoured as seconds or a date, and ignored when it is neither", async (t) => {
  const clock = useClock(t);
  const { waits, onResponse } = timeAttempts();
  const { client, simulator } = simulated(t, {}, { onResponse });
  for (const value of ["3", "Thu, 01 Jan 2026 00:00:20 GMT", "-1", "soon"]) {
    clock.setDate(Date.parse("2026-01-01T00:00:00Z"));
    simulator.inject({ status: 429, headers: { "retry-after": value } });
    await clock.runUntil(client.contacts.list());
  }
  assert.deepEqual(waits.slice(0, 2), [3000, 20_000]);
  assert.deepEqual(waits.slice(2).map((ms) => ms >= 250 && ms <= 500), [true, true]);
});

test("a Retry-After of two days fails at once and is exposed", async (t) => {
  const { client } = simulated(t, {
    faults: [{ status: 429, headers: { "retry-after": "172800" } }],
  });
  const error = await rejection(client.contacts.list());
  assert.deepEqual([error.code, error.retryAfterMs], ["rate_limit", 172_800_000]);
});

test("an abort during a backoff ends the call with the signal's reason", async (t) => {
  const faults = [{ status: 429, headers: { "retry-after": "60" } }];
  const { client, attempts } = simulated(t, { faults });
  const controller = new AbortController();
  const failed = rejection(client.contacts.list({}, { signal: controller.signal }));
  await until(() => attempts.length);
  controller.abort(new Error("enough"));
  assert.equal(await failed, controller.signal.reason);
  assert.equal(await rejection(client.messages.send(hello, controller)), controller.signal.reason);
  assert.equal(attempts.length, 1);
});

test("a body that stalls is ended by an abort, and by the timeout", async (t) => {
  const server = await recordingServer(t, (_, response) => response.write('{"contacts":['));
  let reply;
  const client = new MessagingClient({
    apiKey: "key",
    baseUrl: server.url,
    fetch: async (...args) => reply = await fetch(...args),
  });
  const controller = new AbortController();
  const failed = rejection(client.contacts.list({}, { signal: controller.signal }));
  await until(() => reply?.body.locked);
  controller.abort("enough");
  assert.equal(await failed, "enough");
  assert.equal(server.requests.length, 1);
  const error = await rejection(client.contacts.list({}, { timeoutMs: 50, maxRetries: 0 }));
  assert.equal(error.code, "timeout");
});

test("many calls leave nothing on a long-lived signal", async (t) => {
  const clock = useClock(t);
  const { client } = simulated(t, { faults: [{ status: 500, times: 20 }] });
  const { signal } = new AbortController();
  for (let i = 0; i < 50; i++) {
    await clock.runUntil(client.contacts.list({}, { signal }).catch(() => {}));
  }
  assert.deepEqual(getEventListeners(signal, "abort"), []);
});

test("a finished call does not keep the process alive", async (t) => {
  const program = `
    import { MessagingClient } from "@messaging/sdk";
    const fetch = async () => Response.json({ contacts: [] });
    const client = new MessagingClient({ apiKey: "key", fetch, timeoutMs: 2 ** 31 - 1 });
    await client.contacts.list({}, new AbortController());
    Deno.unrefTimer(setTimeout(() => Deno.exit(1), 5000));
    console.log("done");`;
  assert.equal(await run(t, tools.deno, ["eval", program], { cwd: root }), "done\n");
});
