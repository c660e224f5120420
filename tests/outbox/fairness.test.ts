// No lane that is slow or failing keeps the slots from the others.

import assert from "node:assert/strict";
import { Outbox } from "@messaging/sdk/outbox";
import { useClock } from "../support/clock.ts";
import { hasState, hello, onEachStore as it } from "../support/outboxes.ts";
import {
  assertAtMost,
  countOf,
  enqueueInOrder,
  messages,
  SECOND,
  startWorker,
  within,
} from "../support/queues.ts";
import { fakeTwilio, SERVER_ERROR, silence } from "../support/twilio.ts";

const FROM = "+12025550199";
const [COUNT, SLOTS, SMS_MS] = [40, 4, 200];
/** How long the SMS would take with every slot. */
const OWN_PACE_MS = COUNT / SLOTS * SMS_MS;
const WHATSAPP = messages("whatsapp", COUNT, { channel: "whatsapp" });
const SMS = messages("sms", COUNT);

const TROUBLES = {
  "hangs": silence,
  "gets 500": () => SERVER_ERROR,
  "is slow": (clock) => clock.sleep(10 * SECOND),
};

/** One account, on which SMS is healthy and WhatsApp is not. */
function setUp(t, inbox, trouble) {
  const clock = useClock(t);
  const twilio = fakeTwilio(({ to }) =>
    to?.startsWith("whatsapp:") ? trouble(clock) : clock.sleep(SMS_MS)
  );
  const outbox = new Outbox(inbox, { client: twilio.client, from: FROM });
  const allSmsHaveLeft = () => twilio.accepted.filter(({ to }) => to[0] === "+").length === COUNT;
  return { outbox, clock, allSmsHaveLeft };
}

for (const [name, trouble] of Object.entries(TROUBLES)) {
  it(`SMS leave at nearly their own pace beside WhatsApp that ${name}`, async ({ t, inbox }) => {
    const { outbox, allSmsHaveLeft } = setUp(t, inbox, trouble);
    await enqueueInOrder(t, outbox, [...WHATSAPP, ...SMS]);
    startWorker(t, outbox, { concurrency: SLOTS });
    await within(t, 1.5 * OWN_PACE_MS, allSmsHaveLeft);
  });
}

it("WhatsApp that has turned out slow leaves a slot for an SMS that comes later", async ({ t, inbox }) => {
  const { outbox, clock } = setUp(t, inbox, TROUBLES["is slow"]);
  await enqueueInOrder(t, outbox, WHATSAPP);
  startWorker(t, outbox, { concurrency: SLOTS });
  await clock.advance(12 * SECOND);
  await outbox.enqueue(hello);
  await within(t, 2 * SECOND, hasState(outbox, hello.key, "sent"));
});

it("WhatsApp that began alone keeps its slots only until its requests time out", async ({ t, inbox }) => {
  const { outbox, clock } = setUp(t, inbox, silence);
  await enqueueInOrder(t, outbox, WHATSAPP);
  startWorker(t, outbox, { concurrency: SLOTS });
  await clock.advance(2 * SECOND);
  await enqueueInOrder(t, outbox, SMS);
  await within(
    t,
    30 * SECOND + 1.5 * OWN_PACE_MS,
    async () => await countOf(outbox, "sent") === COUNT,
  );
});

it("WhatsApp that gets 500 loses few messages, although the SMS beside it are accepted", async ({ t, inbox }) => {
  const { outbox, allSmsHaveLeft } = setUp(t, inbox, () => SERVER_ERROR);
  await enqueueInOrder(t, outbox, [...WHATSAPP, ...SMS]);
  startWorker(t, outbox, { concurrency: SLOTS });
  await within(t, 2 * OWN_PACE_MS, allSmsHaveLeft);
  assertAtMost(await countOf(outbox, "unknown"), 2 * SLOTS, "unknown");
});

it("SMS keep a slot beside as many WhatsApp senders that hang as there are slots", async ({ t, inbox }) => {
  const { outbox, allSmsHaveLeft } = setUp(t, inbox, silence);
  const whatsApp = WHATSAPP.map((message, i) => ({ ...message, from: `+1202555020${i % SLOTS}` }));
  await enqueueInOrder(t, outbox, [...SMS, ...whatsApp]);
  startWorker(t, outbox, { concurrency: SLOTS });
  await within(t, (SLOTS + 1) * OWN_PACE_MS, allSmsHaveLeft);
});

it("a sender's one message does not wait for another sender's long queue", async ({ t, inbox }) => {
  const { outbox, clock } = setUp(t, inbox);
  await enqueueInOrder(t, outbox, SMS);
  startWorker(t, outbox, { concurrency: SLOTS });
  await clock.advance(2 * SMS_MS);
  await outbox.enqueue({ ...hello, from: "Other" });
  await within(t, SECOND, hasState(outbox, hello.key, "sent"));
  assert(await countOf(outbox, "pending") > 0, "The long queue is still there");
});

it("under a rate, one of many senders does not wait for the queues of the others", async ({ t, on }) => {
  const [senderCount, requestsPerSecond] = [100, 10];
  const { outbox } = on(undefined, { requestsPerSecond });
  const queues = messages("text", 3 * senderCount)
    .map((message, i) => ({ ...message, from: `Shop${i % senderCount}` }));
  await enqueueInOrder(t, outbox, [{ ...hello, from: "Shop5b" }, ...queues]);
  startWorker(t, outbox);
  await within(t, senderCount / requestsPerSecond * SECOND, hasState(outbox, hello.key, "sent"));
});
