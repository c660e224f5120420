// A provider gives the same code for a sender that cannot reach one recipient, and for one that can
// reach nobody. The first must delay no other message, and the second must cost few requests.

import assert from "node:assert/strict";
import { Outbox } from "@messaging/sdk/outbox";
import { useClock } from "../support/clock.ts";
import { hasCount, hasState, onEachStore as it } from "../support/outboxes.ts";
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
import { fakeTwilio, SHORT_CODE, WRONG_SENDER } from "../support/twilio.ts";

const [TOTAL, BAD] = [100, 20];
const NEWCOMER = { key: "new", to: "+12025551999", content: "Hi" };

/** Whether the message at an index is a bad one. */
const PLACES = {
  "at the head": (index) => index < BAD,
  "at the tail": (index) => index >= TOTAL - BAD,
  "in the middle": (index) => index >= TOTAL / 2 && index < TOTAL / 2 + BAD,
  "at both ends": (index) => index < BAD / 2 || index >= TOTAL - BAD / 2,
  "spread out": (index) => index % (TOTAL / BAD) === 0,
};
/** Makes a bad number out of a good one. */
const ORIGINS = {
  "another country": (to) => `+44740012${to.slice(-4)}`,
  "the same country": (to) => to,
};

/** Fills the queue of a short code that cannot reach the recipients whom `isBad` picks. */
async function setUp(t, inbox, { count, isBad = () => true, origin = "another country" }) {
  const list = messages("text", count)
    .map((message, i) => isBad(i) ? { ...message, to: ORIGINS[origin](message.to) } : message);
  const unreachable = new Set(list.filter((_, i) => isBad(i)).map(({ to }) => to));
  const twilio = fakeTwilio(({ to, from }) =>
    from === SHORT_CODE && unreachable.has(to) ? WRONG_SENDER : undefined
  );
  const outbox = new Outbox(inbox, { client: twilio.client, from: SHORT_CODE });
  await enqueueInOrder(t, outbox, list);
  return { outbox, twilio, unreachable };
}

for (const origin of Object.keys(ORIGINS)) {
  for (const [place, isBad] of Object.entries(PLACES)) {
    it(`bad numbers from ${origin}, ${place}, delay the rest by only seconds`, async ({ t, inbox }) => {
      const { outbox, twilio } = await setUp(t, inbox, { count: TOTAL, isBad, origin });
      startWorker(t, outbox);
      await within(t, 10 * SECOND, hasCount(outbox, "sent", TOTAL - BAD));
      await outbox.enqueue(NEWCOMER);
      await within(t, 3 * SECOND, hasState(outbox, NEWCOMER.key, "sent"));
      assert.equal(twilio.accepted.length, TOTAL - BAD + 1);
      assert.equal(await countOf(outbox, "pending"), BAD);
    });
  }

  it(`a new message does not wait behind bad numbers from ${origin} that have failed for hours`, async ({ t, inbox }) => {
    const isBad = (index) => index > 0;
    const { outbox } = await setUp(t, inbox, { count: BAD + 1, isBad, origin });
    startWorker(t, outbox);
    await passInSteps(t, 2 * HOUR, 5 * MINUTE);
    await useClock(t).advance(SECOND);
    await outbox.enqueue(NEWCOMER);
    await within(t, 3 * SECOND, hasState(outbox, NEWCOMER.key, "sent"));
  });
}

it("a new message does not wait long because it came while a bad number was being tried", async ({ t, inbox }) => {
  const clock = useClock(t);
  const answerMs = 200;
  const twilio = fakeTwilio(async ({ to }) => {
    await clock.sleep(answerMs);
    return to.startsWith("+44") ? WRONG_SENDER : undefined;
  });
  const outbox = new Outbox(inbox, { client: twilio.client, from: SHORT_CODE });
  const british = messages("text", BAD)
    .map((message) => ({ ...message, to: ORIGINS["another country"](message.to) }));
  await enqueueInOrder(t, outbox, british);
  startWorker(t, outbox);
  await passInSteps(t, 3 * MINUTE, 10 * SECOND);
  const earlier = twilio.requests.length;
  await clock.runUntil(() => twilio.requests.length > earlier);
  await clock.advance(answerMs / 2);
  await outbox.enqueue(NEWCOMER);
  await within(t, 3 * SECOND, hasState(outbox, NEWCOMER.key, "sent"));
});

it("a good message does not wait long for the bad ones that came just before and after it", async ({ t, inbox }) => {
  const good = BAD / 2;
  const { outbox } = await setUp(t, inbox, { count: BAD + 1, isBad: (index) => index !== good });
  startWorker(t, outbox);
  await within(t, 3 * SECOND, hasState(outbox, `text ${good}`, "sent"));
});

it("a bad number keeps its reason, and goes once its sender is corrected", async ({ t, inbox }) => {
  const { outbox } = await setUp(t, inbox, { count: 5, isBad: (index) => index === 0 });
  startWorker(t, outbox);
  await within(t, SECOND, hasCount(outbox, "sent", 4));
  const { state, failureCode } = await outbox.get("text 0");
  assert.deepEqual([state, failureCode], ["pending", "21659"]);
  await outbox.update("text 0", { from: "+447400123456" });
  await within(t, 2 * SECOND, hasState(outbox, "text 0", "sent"));
});

it("one bad number that is tried again and again holds no sender", async ({ t, inbox }) => {
  const { outbox, twilio } = await setUp(t, inbox, { count: 1 });
  startWorker(t, outbox);
  await within(t, 2 * MINUTE, () => twilio.requests.length >= 6);
  assert.deepEqual((await outbox.health()).holds, []);
});

it("a sender that is wrong for everybody costs few requests and no keys", async ({ t, inbox }) => {
  const { outbox, twilio } = await setUp(t, inbox, { count: 100, origin: "the same country" });
  startWorker(t, outbox, { pollIntervalMs: MINUTE });
  await useClock(t).advance(5 * MINUTE);
  assertAtMost(twilio.requests.length, 25, "requests");
  assert.equal(await countOf(outbox, "pending"), 100);
});

it("a sender that worked, and is now wrong for everybody, costs few requests", async ({ t, inbox }) => {
  const { outbox, twilio } = await setUp(t, inbox, { count: 100, origin: "the same country" });
  await outbox.send(NEWCOMER);
  startWorker(t, outbox, { pollIntervalMs: MINUTE });
  await useClock(t).advance(5 * MINUTE);
  assertAtMost(twilio.requests.length, 45, "requests");
  assert.equal(await countOf(outbox, "pending"), 100);
});

it("every message goes soon after a wrong sender has been put right", async ({ t, inbox }) => {
  const { outbox, unreachable } = await setUp(t, inbox, { count: 30 });
  startWorker(t, outbox, { pollIntervalMs: MINUTE });
  await passInSteps(t, 10 * MINUTE, 30 * SECOND);
  unreachable.clear();
  await within(t, MINUTE, hasCount(outbox, "sent", 30));
});
