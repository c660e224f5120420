import assert from "node:assert/strict";
import { test } from "node:test";
import { MessagingClient } from "@messaging/sdk";
import { useClock } from "./clock.ts";
import { recordingServer } from "./net.ts";
import { hello, onEachStore } from "./outboxes.ts";
import { simulated } from "./simulated.ts";
import { sleep } from "./wait.ts";

test("the product's timers fire in order at their times, and only when driven", async (t) => {
  const clock = useClock(t);
  const began = Date.now();
  const { client } = simulated(t, { faults: [{ delayMs: 3 }, { delayMs: 1 }, { delayMs: 9 }] });
  const ended = [];
  const note = () => ended.push(new Date() - began);
  const all = Promise.all([1, 2, 3].map(() => client.contacts.list().then(note)));
  // This is real time, in which all three would have ended on a clock that ran by itself.
  await sleep(20);
  assert.deepEqual(ended, []);
  await clock.advance(5);
  assert.deepEqual([ended, Date.now() - began], [[1, 3], 5]);
  await clock.runUntil(all);
  assert.deepEqual(ended, [1, 3, 9]);
});

test("the clock does not run into a timeout while a slow reply arrives", async (t) => {
  const clock = useClock(t);
  // The server is slow in real time, before its head and again within its body.
  const server = await recordingServer(t, async (_, response) => {
    await sleep(20);
    response.write('{"contacts":');
    await sleep(20);
    response.end("[]}");
  });
  const client = new MessagingClient({ apiKey: "key", baseUrl: server.url, timeoutMs: 1 });
  assert.deepEqual((await clock.runUntil(client.contacts.list())).items, []);
});

onEachStore("the clock stands still while the store works", async ({ t, on }) => {
  const clock = useClock(t);
  const began = Date.now();
  const { client } = simulated(t, { faults: [{ delayMs: 1 }] });
  const timer = client.contacts.list();
  const { outbox } = on();
  await clock.runUntil(outbox.send(hello));
  assert.equal(Date.now(), began);
  await clock.runUntil(timer);
});
