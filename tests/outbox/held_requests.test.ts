import assert from "node:assert/strict";
import { ada, bo, cy, onEachStore } from "../support/outboxes.ts";
import { failing, outage, rateLimited } from "../support/senders.ts";
import { defer } from "../support/tools.ts";
import { useClock } from "../support/clock.ts";
import { until } from "../support/wait.ts";

const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;

/** Each text differs, so that each message needs a request of its own. */
const messageTo = (to) => ({ key: to, to, content: `Hello, ${to}` });
const untilHeld = (outbox) => until(async () => (await outbox.health()).holds.length);

onEachStore(
  "a request that waited for its turn under the rate does not go if a hold began meanwhile",
  async ({ t, on }) => {
    const { outbox, requests } = on(failing(rateLimited(HOUR_MS)), {
      requestsPerSecond: 10,
    });
    await outbox.enqueue(messageTo(ada));
    await outbox.enqueue(messageTo(bo));

    const clock = useClock(t);
    const draining = outbox.drain({ concurrency: 2 });
    await untilHeld(outbox);
    await clock.runUntil(draining);

    assert.equal(requests.length, 1);
    assert.equal((await outbox.stats()).states.pending, 2);
  },
);

onEachStore(
  "a longer Retry-After, from a request that was already in flight, prolongs the hold",
  async ({ t, on }) => {
    const [shortWaitMs, longWaitMs] = [10 * MINUTE_MS, HOUR_MS];
    const answers = [Promise.withResolvers(), Promise.withResolvers()];
    defer(t, () => answers.forEach(({ resolve }) => resolve()));
    const { outbox, requests } = on((n) => answers[n - 1]?.promise);
    await outbox.enqueue(messageTo(ada));
    await outbox.enqueue(messageTo(bo));
    const draining = outbox.drain({ concurrency: 2 });
    await until(() => requests.length === 2);

    answers[0].reject(rateLimited(shortWaitMs));
    await untilHeld(outbox);
    const askedAt = Date.now();
    answers[1].reject(rateLimited(longWaitMs));
    await draining;

    const [hold] = (await outbox.health()).holds;
    const heldForMs = Date.parse(hold.until) - askedAt;
    assert(
      heldForMs > longWaitMs - MINUTE_MS,
      `It is held for only ${heldForMs} ms`,
    );

    useClock(t).jump(2 * shortWaitMs);
    await outbox.enqueue(messageTo(cy));
    await outbox.drain();
    assert.equal(requests.length, 2);
  },
);

onEachStore("one 503 with a Retry-After holds the account for that long", async ({ on }) => {
  const busy = Object.assign(outage(), { retryAfterMs: HOUR_MS });
  const { outbox, requests } = on(failing(busy));
  await outbox.send(messageTo(ada));
  await outbox.enqueue({ ...messageTo(bo), from: "Other" });
  const { nextAt } = await outbox.drain();
  assert.equal(requests.length, 1);
  assert(Date.parse(nextAt) > Date.now() + HOUR_MS - MINUTE_MS, nextAt);
});
