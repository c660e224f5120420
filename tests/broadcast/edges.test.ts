// Runs that stop with rows of a worker's, and rows with unusual keys.

import assert from "node:assert/strict";
import { broadcast } from "@messaging/sdk/broadcast";
import { useClock } from "../support/clock.ts";
import { ada, numbers, onEachStore as it, soon } from "../support/outboxes.ts";
import { HOUR } from "../support/queues.ts";

it("a run that stops gives the scheduled rows that it took back to the worker", async ({ t, on }) => {
  const clock = useClock(t);
  const stop = new AbortController();
  const { outbox, requests } = on(() => stop.abort());
  const options = { outbox, content: "Hi", recipients: numbers(5), sendAt: soon(HOUR) };
  await clock.runUntil(broadcast(options));
  clock.jump(HOUR);
  const rerun = broadcast({ ...options, batchSize: 1, concurrency: 1, signal: stop.signal });
  await assert.rejects(clock.runUntil(rerun));
  assert.equal(requests.length, 1);
  await clock.runUntil(outbox.drain());
  assert.deepEqual(requests.flatMap(({ to }) => to).sort(), numbers(5));
});

it("long row keys that differ only at their end are two messages, each sent once", async ({ on }) => {
  const { outbox, requests } = on();
  const recipients = ["a", "b"].map((end) => ({ phone: ada, key: "k".repeat(3_000) + end }));
  for (const _ of [1, 2]) await broadcast({ outbox, content: "Hi", recipients, keyField: "key" });
  assert.deepEqual(requests.flatMap(({ to }) => to), [ada, ada]);
});
