// A request that meets an outage leaves its message unknown, so an outage should meet few.

import assert from "node:assert/strict";
import { Outbox } from "@messaging/sdk/outbox";
import { useClock } from "../support/clock.ts";
import { hasCount, hasState, hello, onEachStore as it, soon } from "../support/outboxes.ts";
import {
  assertAtMost,
  countOf,
  enqueueInOrder,
  messages,
  MINUTE,
  passInSteps,
  SECOND,
  startWorker,
  within,
} from "../support/queues.ts";
import { fakeSender } from "../support/senders.ts";
import {
  fakeTwilio,
  SHORT_CODE,
  tooManyRequests,
  UNAVAILABLE,
  WRONG_SENDER,
} from "../support/twilio.ts";

const A_FEW = 5;
const TEXTS = messages("text", 30);

/** An outbox whose provider answers with `provider.failure`, for as long as that is set. */
function setUp(inbox, { failure = UNAVAILABLE, hasFallback = false, canInspect } = {}) {
  const provider = { failure };
  const twilio = fakeTwilio(() => provider.failure, { canInspect });
  const spare = fakeSender();
  const fallbacks = hasFallback ? [{ client: spare, from: "Spare" }] : [];
  const outbox = new Outbox(inbox, { client: twilio.client, from: SHORT_CODE, fallbacks });
  return { outbox, provider, twilio, spare };
}

/** Each starts what it needs, and gives a function that sends one message. */
const WAYS = {
  send: (t, outbox) => (message) => useClock(t).runUntil(outbox.send(message)),
  enqueue(t, outbox) {
    startWorker(t, outbox);
    return (message) => outbox.enqueue(message);
  },
};

async function sendEvery(t, intervalMs, send, list) {
  for (const message of list) {
    await send(message);
    await passInSteps(t, intervalMs, intervalMs);
  }
}

for (const canInspect of [true, false]) {
  const client = `a client that ${canInspect ? "can" : "cannot"} inspect`;

  it(`a burst of calls loses a few to an outage, and the rest take the fallback, with ${client}`, async ({ t, inbox }) => {
    const { outbox, spare } = setUp(inbox, { hasFallback: true, canInspect });
    const send = WAYS.send(t, outbox);
    for (const message of TEXTS) await send(message);
    const unknown = await countOf(outbox, "unknown");
    assertAtMost(unknown, A_FEW, "unknown");
    assert.equal(spare.messages.length, TEXTS.length - unknown);
  });

  for (const [way, begin] of Object.entries(WAYS)) {
    it(`one ${way} every 30 s loses a few to an outage, and the rest take the fallback, with ${client}`, async ({ t, inbox }) => {
      const { outbox, spare } = setUp(inbox, { hasFallback: true, canInspect });
      await sendEvery(t, 30 * SECOND, begin(t, outbox), TEXTS);
      const unknown = await countOf(outbox, "unknown");
      assertAtMost(unknown, A_FEW, "unknown");
      assert.equal(spare.messages.length, TEXTS.length - unknown);
    });

    it(`${way} returns to the primary after an outage, with ${client}`, async ({ t, inbox }) => {
      const { outbox, provider } = setUp(inbox, { hasFallback: true, canInspect });
      const send = begin(t, outbox);
      await sendEvery(t, 30 * SECOND, send, messages("during", 6));
      provider.failure = undefined;
      await sendEvery(t, 2 * MINUTE, send, messages("after", 5));
      await sendEvery(t, SECOND, send, [hello]);
      const { state, provider: carrier } = await outbox.get(hello.key);
      assert.deepEqual([state, carrier], ["sent", "twilio"]);
    });
  }

  it(`with no open route, send still makes its request, with ${client}`, async ({ t, inbox }) => {
    const { outbox, twilio } = setUp(inbox, { canInspect });
    const send = WAYS.send(t, outbox);
    for (const message of messages("text", 10)) await send(message);
    assert.equal(twilio.requests.length, 10);
  });
}

it("send makes its request when the fallback is held too", async ({ t, inbox }) => {
  const [first, second] = [1, 2].map(() => fakeTwilio(() => UNAVAILABLE));
  const fallbacks = [{ client: second.client, from: "Spare" }];
  const outbox = new Outbox(inbox, { client: first.client, from: SHORT_CODE, fallbacks });
  const send = WAYS.send(t, outbox);
  for (const message of messages("text", 10)) await send(message);
  assert.equal(first.requests.length + second.requests.length, 10);
});

it("with no fallback, a harmless read keeps the queue from being spent on probes", async ({ t, inbox }) => {
  const { outbox, provider } = setUp(inbox);
  await enqueueInOrder(t, outbox, TEXTS);
  startWorker(t, outbox);
  await passInSteps(t, 10 * MINUTE, 30 * SECOND);
  const unknown = await countOf(outbox, "unknown");
  assertAtMost(unknown, A_FEW, "unknown");
  provider.failure = undefined;
  await within(t, MINUTE, hasCount(outbox, "sent", TEXTS.length - unknown));
});

it("unknown outcomes on several senders hold their whole provider", async ({ t, inbox }) => {
  const { outbox, spare } = setUp(inbox, { hasFallback: true });
  const send = WAYS.send(t, outbox);
  for (const [index, message] of TEXTS.entries()) await send({ ...message, from: `Shop${index}` });
  const unknown = await countOf(outbox, "unknown");
  assertAtMost(unknown, A_FEW, "unknown");
  assert.equal(spare.messages.length, TEXTS.length - unknown);
  const { holds } = await outbox.health();
  assert.deepEqual(holds.map(({ provider, from }) => [provider, from]), [["twilio", undefined]]);
});

it("a worker with many senders loses few messages to an outage", async ({ t, inbox }) => {
  const { outbox } = setUp(inbox);
  await enqueueInOrder(t, outbox, TEXTS.map((message, i) => ({ ...message, from: `Shop${i}` })));
  startWorker(t, outbox);
  await passInSteps(t, 5 * MINUTE, 30 * SECOND);
  assertAtMost(await countOf(outbox, "unknown"), 2 * A_FEW, "unknown");
});

it("unknown outcomes on one sender leave the provider's other senders open", async ({ t, inbox }) => {
  const twilio = fakeTwilio(({ from }) => from === "Broken" ? UNAVAILABLE : undefined);
  const outbox = new Outbox(inbox, { client: twilio.client, from: SHORT_CODE });
  const send = WAYS.send(t, outbox);
  for (const message of messages("text", 10, { from: "Broken" })) await send(message);
  await outbox.enqueue(hello);
  startWorker(t, outbox);
  await within(t, 0, hasState(outbox, hello.key, "sent"));
});

const REFUSALS = { "a refused sender": WRONG_SENDER, "a rate limit": tooManyRequests() };
for (const [cause, failure] of Object.entries(REFUSALS)) {
  it(`codes get a last try when ${cause} ends 100 s before they expire`, async ({ t, inbox }) => {
    const { outbox, provider } = setUp(inbox, { failure });
    const clock = useClock(t);
    const lifeMs = 10 * MINUTE;
    await enqueueInOrder(t, outbox, messages("code", 20, { expiresAt: soon(lifeMs) }));
    startWorker(t, outbox, { pollIntervalMs: MINUTE });
    await passInSteps(t, lifeMs - 100 * SECOND, 20 * SECOND);
    provider.failure = undefined;
    await clock.runUntil(hasCount(outbox, "pending", 0));
    assert.equal(await countOf(outbox, "sent"), 20);
  });
}

it("a lone code gets a last try, although its backoff has grown past its expiry", async ({ t, inbox }) => {
  const { outbox, provider } = setUp(inbox, { failure: WRONG_SENDER });
  const lifeMs = 60 * MINUTE;
  useClock(t);
  await outbox.enqueue({ ...hello, expiresAt: soon(lifeMs) });
  startWorker(t, outbox, { pollIntervalMs: MINUTE });
  await passInSteps(t, lifeMs - 100 * SECOND, 100 * SECOND);
  provider.failure = undefined;
  await within(t, 100 * SECOND, hasState(outbox, hello.key, "sent"));
});
