import assert from "node:assert/strict";
import { assertFields } from "../support/fields.ts";
import { hello, numbers, onEachStore, soon } from "../support/outboxes.ts";
import { fakeSender, forbidden, rateLimited } from "../support/senders.ts";

const enqueueMany = (outbox, count, more = {}) =>
  Promise.all(
    numbers(count).map((to) =>
      outbox.enqueue({ ...hello, key: `${JSON.stringify(more)}${to}`, to, ...more })
    ),
  );
const isDue = ({ nextAt }) => Date.parse(nextAt) <= Date.now();

onEachStore("a drain keeps to its limit, and says when more is due", async ({ on }) => {
  const { outbox, requests } = on();
  const sendAt = soon(3_600_000);
  await enqueueMany(outbox, 150);
  await outbox.enqueue({ ...hello, sendAt });
  const first = await outbox.drain({ limit: 7 });
  assert.equal(first.processed, 7);
  assert.equal(requests.length, 7);
  assert.equal(isDue(first), true);
  assert.deepEqual(await outbox.drain(), { processed: 143, nextAt: sendAt.toISOString() });
  await outbox.cancel("k");
  assert.deepEqual(await outbox.drain(), { processed: 0 });
  await assert.rejects(outbox.drain({ limit: 0 }), /limit/);
});

onEachStore("an abort ends a drain once its requests are recorded", async ({ on }) => {
  const stop = new AbortController();
  const { outbox, requests } = on(() => stop.abort());
  await enqueueMany(outbox, 20);
  const result = await outbox.drain({ signal: stop.signal });
  const { states } = await outbox.stats();
  assertFields(states, { sent: requests.length, sending: 0 });
  assert.equal(result.processed, requests.length);
  assert.equal(isDue(result), true);
  assert(requests.length <= 4);
  assert.equal((await outbox.drain({ signal: stop.signal })).processed, 0);
});

onEachStore(
  "a drain waits for no hold, and a held sender takes none of its limit",
  async ({ on }) => {
    const { outbox, requests } = on((_, { from }) =>
      from === "Bad" ? Promise.reject(forbidden()) : undefined
    );
    await enqueueMany(outbox, 30, { from: "Bad" });
    await enqueueMany(outbox, 3);
    await outbox.drain({ limit: 10 });
    assert.equal(requests.filter(({ from }) => from === "Acme").length, 3);

    const { outbox: limited, requests: tries } = on(() => Promise.reject(rateLimited(60_000)), {
      queue: "q",
    });
    await enqueueMany(limited, 30, { content: "Other" });
    const { nextAt } = await limited.drain();
    assert(
      tries.length <= 4 && Date.parse(nextAt) > Date.now() + 30_000,
      `${tries.length} ${nextAt}`,
    );
  },
);

onEachStore("what a drain cannot send neither blocks it nor calls it back", async ({ on }) => {
  const { outbox: withMedia } = on(undefined, {
    client: fakeSender(undefined, { profile: { maxMedia: 1 } }),
  });
  await enqueueMany(withMedia, 140, { mediaUrls: ["https://a.test/1"] });
  await enqueueMany(on(undefined, { queue: "eu" }).outbox, 1, { content: "Other" });
  const { outbox } = on();
  await outbox.enqueue(hello);
  assert.deepEqual(await outbox.drain(), { processed: 1 });
});

onEachStore("a drain under a high rate sends all that is due", async ({ on }) => {
  const { outbox } = on(undefined, { requestsPerSecond: 700 });
  await enqueueMany(outbox, 150);
  assert.deepEqual(await outbox.drain({ concurrency: 1 }), { processed: 150 });
});
