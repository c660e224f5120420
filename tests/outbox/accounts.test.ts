// A fallback may be a second account of the same provider, with a number of its own.

import assert from "node:assert/strict";
import { Outbox } from "@messaging/sdk/outbox";
import { useClock } from "../support/clock.ts";
import { inbound } from "../support/events.ts";
import { ada, hello, onEachStore as it } from "../support/outboxes.ts";
import { assertAtMost, countOf, enqueueInOrder, messages, MINUTE } from "../support/queues.ts";
import { fakeTwilio, tooManyRequests, UNAVAILABLE, WRONG_TOKEN } from "../support/twilio.ts";

const [FIRST_NUMBER, SECOND_NUMBER] = ["+12025550198", "+12025550199"];
const writtenTo = (to) => inbound(ada, "Open?", { provider: "twilio", to });
const sendersOf = ({ accepted }) => accepted.map(({ from }) => from);

function outboxOn(inbox, first, second) {
  const fallbacks = [{ client: second.client, from: SECOND_NUMBER }];
  return new Outbox(inbox, { client: first.client, from: FIRST_NUMBER, fallbacks });
}

it("a reply goes through the account that has the number", async ({ inbox }) => {
  const [first, second] = [fakeTwilio(), fakeTwilio()];
  const outbox = outboxOn(inbox, first, second);
  await outbox.reply(writtenTo(SECOND_NUMBER), "Yes");
  await outbox.reply(writtenTo(FIRST_NUMBER), "Yes");
  assert.deepEqual([sendersOf(first), sendersOf(second)], [[FIRST_NUMBER], [SECOND_NUMBER]]);
});

it("a reply that a worker tries again keeps to the account that has the number", async ({ t, inbox }) => {
  const clock = useClock(t);
  const first = fakeTwilio();
  const second = fakeTwilio(({ number }) => number === 1 ? tooManyRequests(10) : undefined);
  await assert.rejects(outboxOn(inbox, first, second).reply(writtenTo(SECOND_NUMBER), "Yes"));
  clock.jump(MINUTE);
  await outboxOn(inbox, first, second).drain();
  assert.deepEqual([first.requests, sendersOf(second)], [[], [SECOND_NUMBER]]);
});

const FAILURES = {
  "a rate limit": tooManyRequests(600),
  "a wrong token": WRONG_TOKEN,
  "an outage": UNAVAILABLE,
};
for (const [cause, failure] of Object.entries(FAILURES)) {
  it(`the second account carries the queue while the first is held for ${cause}`, async ({ t, inbox }) => {
    const [first, second] = [fakeTwilio(() => failure), fakeTwilio()];
    const outbox = outboxOn(inbox, first, second);
    await enqueueInOrder(t, outbox, messages("text", 30));
    await useClock(t).runUntil(outbox.drain());
    assertAtMost(first.requests.length, 6, "requests to the first account");
    assert.equal(second.accepted.length, 30 - await countOf(outbox, "unknown"));
    assert.equal((await outbox.health()).holds.length, 1);
  });
}

it("a hold on the second account does not delay the first", async ({ t, inbox }) => {
  useClock(t);
  const [first, second] = [fakeTwilio(), fakeTwilio(() => tooManyRequests(600))];
  const outbox = outboxOn(inbox, first, second);
  await assert.rejects(outbox.reply(writtenTo(SECOND_NUMBER), "Yes"), { code: "rate_limit" });
  await outbox.enqueue(hello);
  await outbox.drain();
  assert.deepEqual(sendersOf(first), [FIRST_NUMBER]);
});
