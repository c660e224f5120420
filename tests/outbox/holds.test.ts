// Holds are in the database, so every process and every cold start keeps to them.

import assert from "node:assert/strict";
import { Outbox } from "@messaging/sdk/outbox";
import { useClock } from "../support/clock.ts";
import { assertFields } from "../support/fields.ts";
import { ada, hasCount, hasState, hello, onEachStore as it, soon } from "../support/outboxes.ts";
import {
  assertAtMost,
  countOf,
  enqueueInOrder,
  HOUR,
  messages,
  MINUTE,
  passInSteps,
  SECOND,
  startWorker,
  within,
} from "../support/queues.ts";
import {
  fakeTwilio,
  refusal,
  SHORT_CODE,
  tooManyRequests,
  UNAVAILABLE,
  WRONG_SENDER,
  WRONG_TOKEN,
} from "../support/twilio.ts";

/** The default `concurrency`. That many requests can start before the first answer. */
const SLOTS = 4;

const outboxOn = (inbox, { client }) => new Outbox(inbox, { client, from: SHORT_CODE });
const holdsOf = async (outbox) => (await outbox.health()).holds;

/** Drains as a cron does, with a new `Outbox` each time. */
async function drainCold(t, inbox, twilio, { times, everyMs }) {
  const clock = useClock(t);
  for (let run = 0; run < times; run++) {
    await clock.runUntil(outboxOn(inbox, twilio).drain());
    clock.jump(everyMs);
  }
}

it("cold drains in an outage lose only the first requests, if the client can inspect", async ({ t, inbox }) => {
  const twilio = fakeTwilio(() => UNAVAILABLE);
  await enqueueInOrder(t, outboxOn(inbox, twilio), messages("text", 50));
  await drainCold(t, inbox, twilio, { times: 30, everyMs: MINUTE });
  assertAtMost(twilio.requests.length, 2 * SLOTS, "requests");
  assert.equal(await countOf(new Outbox(inbox), "pending"), 50 - twilio.requests.length);
});

it("cold drains in an outage lose no more than one worker does, if the client cannot inspect", async ({ t, inbox }) => {
  const [times, everyMs] = [30, 2 * SECOND];
  const [forCron, forWorker] = [1, 2].map(() =>
    fakeTwilio(() => UNAVAILABLE, { canInspect: false })
  );
  await enqueueInOrder(t, outboxOn(inbox, forCron), messages("cron", 40));
  await drainCold(t, inbox, forCron, { times, everyMs });

  const steady = new Outbox(inbox, { client: forWorker.client, from: SHORT_CODE, queue: "steady" });
  await enqueueInOrder(t, steady, messages("worker", 40));
  startWorker(t, steady, { pollIntervalMs: MINUTE });
  await useClock(t).advance(times * everyMs);
  // Requests that are in flight together may be recorded together, or one after another.
  assertAtMost(forCron.requests.length, forWorker.requests.length + SLOTS, "requests");
});

it("cold drains keep to a Retry-After, and send when it is over", async ({ t, inbox }) => {
  let failure = tooManyRequests(3_600);
  const twilio = fakeTwilio(() => failure);
  await enqueueInOrder(t, outboxOn(inbox, twilio), messages("text", 50));
  await drainCold(t, inbox, twilio, { times: 10, everyMs: 6 * MINUTE });
  assertAtMost(twilio.requests.length, SLOTS, "requests");
  failure = undefined;
  await drainCold(t, inbox, twilio, { times: 1, everyMs: 0 });
  assert.equal(twilio.accepted.length, 50);
});

for (const [asked, seconds] of [["no Retry-After", undefined], ["a short Retry-After", 1]]) {
  it(`a drain with a signal waits out each 429 with ${asked}`, async ({ t, inbox }) => {
    const twilio = fakeTwilio(({ number }) => number % 50 ? undefined : tooManyRequests(seconds));
    const outbox = outboxOn(inbox, twilio);
    await enqueueInOrder(t, outbox, messages("text", 110));
    const began = Date.now();
    const { signal } = new AbortController();
    assert.deepEqual(await useClock(t).runUntil(outbox.drain({ signal })), { processed: 110 });
    assert.equal(twilio.accepted.length, 110);
    assertAtMost(Date.now() - began, 5 * SECOND, "ms");
  });
}

it("a drain with a signal leaves a long hold at once, and says when it ends", async ({ t, inbox }) => {
  const outbox = outboxOn(inbox, fakeTwilio(() => tooManyRequests(3_600)));
  await enqueueInOrder(t, outbox, messages("text", 10));
  const began = Date.now();
  const { signal } = new AbortController();
  const { nextAt } = await useClock(t).runUntil(outbox.drain({ signal }));
  assert.deepEqual([Date.now(), Date.parse(nextAt)], [began, began + HOUR]);
});

it("an abort ends a drain that is waiting out a hold", async ({ t, inbox }) => {
  const outbox = outboxOn(inbox, fakeTwilio(() => tooManyRequests(3)));
  await enqueueInOrder(t, outbox, messages("text", 10));
  const clock = useClock(t);
  const stop = new AbortController();
  const draining = outbox.drain({ signal: stop.signal });
  await clock.advance(SECOND);
  const abortedAt = Date.now();
  stop.abort();
  await clock.runUntil(draining);
  assert.equal(Date.now(), abortedAt);
});

it("health shows a hold that another process has met", async ({ t, inbox, another }) => {
  useClock(t);
  const outbox = outboxOn(inbox, fakeTwilio(() => tooManyRequests(600)));
  await assert.rejects(outbox.send(hello), { code: "rate_limit" });
  const [hold, ...others] = await holdsOf(new Outbox(await another()));
  const until = soon(10 * MINUTE).toISOString();
  assertFields(hold, { provider: "twilio", until });
  assert.deepEqual(others, []);
  assert.match(hold.reason, /20429/);
});

const FAILURES = {
  "a rate limit": tooManyRequests(),
  "an outage": UNAVAILABLE,
  "a wrong token": WRONG_TOKEN,
  "a wrong sender": WRONG_SENDER,
};
for (const [cause, firstFailure] of Object.entries(FAILURES)) {
  it(`a success in another process ends the hold for ${cause}`, async ({ t, inbox, another }) => {
    let failure = firstFailure;
    const twilio = fakeTwilio(() => failure);
    const outbox = outboxOn(inbox, twilio);
    await enqueueInOrder(t, outbox, messages("text", 20));
    await outbox.drain();
    assert.equal((await holdsOf(outbox)).length, 1);
    failure = undefined;
    await outboxOn(await another(), twilio).send(hello);
    assert.deepEqual(await holdsOf(outbox), []);
  });

  it(`only one of several processes probes after ${cause}`, async ({ t, inbox, another }) => {
    const failing = outboxOn(inbox, fakeTwilio(() => firstFailure));
    await enqueueInOrder(t, failing, messages("text", 20));
    await failing.drain();
    const clock = useClock(t);
    clock.jump(MINUTE);
    const slow = fakeTwilio(({ to }) => to && clock.sleep(3 * SECOND));
    const inboxes = await Promise.all([another(), another(), another()]);
    for (const own of inboxes) startWorker(t, outboxOn(own, slow));
    await clock.advance(2 * SECOND);
    assert.equal(slow.requests.length, 1);
  });
}

it("a request that was accepted before a hold began does not end it", async ({ t, inbox }) => {
  const clock = useClock(t);
  const twilio = fakeTwilio(({ number }) =>
    number === 1 ? clock.sleep(SECOND) : tooManyRequests(600)
  );
  const outbox = outboxOn(inbox, twilio);
  await enqueueInOrder(t, outbox, messages("text", 10));
  await clock.runUntil(outbox.drain({ concurrency: 2 }));
  assert.deepEqual([twilio.requests.length, (await holdsOf(outbox)).length], [2, 1]);
});

it("a process with a wrong token does not stop one with the right token for long", async ({ t, inbox, another }) => {
  const wrong = outboxOn(inbox, fakeTwilio(() => WRONG_TOKEN));
  await enqueueInOrder(t, wrong, messages("text", 30));
  startWorker(t, wrong);
  await passInSteps(t, 5 * MINUTE, 30 * SECOND);
  const right = outboxOn(await another(), fakeTwilio());
  startWorker(t, right);
  await within(t, 5 * SECOND, hasCount(right, "sent", 30));
});

it("a process whose token works keeps its pace beside one with a wrong token", async ({ t, inbox, another }) => {
  useClock(t);
  const right = outboxOn(inbox, fakeTwilio());
  await right.send(hello);
  const wrong = outboxOn(await another(), fakeTwilio(() => WRONG_TOKEN));
  await assert.rejects(wrong.send({ ...hello, key: "refused" }), { code: "authentication" });
  await enqueueInOrder(t, right, messages("text", 10));
  assert.equal((await right.drain()).processed, 10);
});

it("cold drains with the right token go on beside a worker with a wrong one", async ({ t, inbox, another }) => {
  const wrong = outboxOn(await another(), fakeTwilio(() => WRONG_TOKEN));
  await enqueueInOrder(t, wrong, messages("text", 30));
  startWorker(t, wrong);
  await passInSteps(t, 5 * MINUTE, 30 * SECOND);
  await drainCold(t, inbox, fakeTwilio(), { times: 3, everyMs: 5 * SECOND });
  assert.equal(await countOf(wrong, "sent"), 30);
});

/** Starts a worker on some messages, and lets the hold of their wrong sender grow long. */
async function holdSender(t, inbox) {
  const twilio = fakeTwilio(({ from }) => from === SHORT_CODE ? WRONG_SENDER : undefined);
  const outbox = outboxOn(inbox, twilio);
  await enqueueInOrder(t, outbox, messages("text", 30));
  startWorker(t, outbox);
  await passInSteps(t, 3 * MINUTE, 30 * SECOND);
  assert.equal((await holdsOf(outbox)).length, 1);
  return outbox;
}

for (const [which, wasTried] of [["has failed", true], ["has not been tried", false]]) {
  it(`a held message that ${which} goes within a poll or so of getting another sender`, async ({ t, inbox }) => {
    const outbox = await holdSender(t, inbox);
    const held = await Array.fromAsync(outbox.list());
    const { key } = held.find(({ attempts }) => attempts.length > 0 === wasTried);
    await outbox.update(key, { from: "Acme" });
    await within(t, 2 * SECOND, hasState(outbox, key, "sent"));
  });
}

it("a sensitive text on a held sender is erased within a poll of its expiry", async ({ t, inbox }) => {
  const outbox = await holdSender(t, inbox);
  const [code, lifeMs] = ["Your code is 271828", 10 * SECOND];
  await outbox.enqueue({ ...hello, content: code, sensitive: true, expiresAt: soon(lifeMs) });
  await within(t, lifeMs + SECOND, hasState(outbox, hello.key, "skipped"));
  const stored = await inbox.store.database.read("SELECT * FROM inbox_messages");
  assert(!JSON.stringify(stored).includes(code));
});

it("forget removes a hold's reason that names the person", async ({ t, inbox }) => {
  useClock(t);
  const twilio = fakeTwilio(({ to }) => refusal(21659, `Cannot send to ${to}`));
  const outbox = outboxOn(inbox, twilio);
  for (const message of [...messages("text", 5), hello]) await assert.rejects(outbox.send(message));
  const namesAda = async () => JSON.stringify(await holdsOf(outbox)).includes(ada);
  assert(await namesAda());
  await inbox.forget(ada);
  assert(!await namesAda());
  const stored = await inbox.store.database.read("SELECT * FROM inbox_lanes");
  assert(!JSON.stringify(stored).includes(ada));
});
