// A STOP belongs to the sender that it was said to.

import assert from "node:assert/strict";
import fc from "fast-check";
import { BadRequestError } from "@messaging/sdk";
import { broadcast } from "@messaging/sdk/broadcast";
import { useClock } from "../support/clock.ts";
import { inbound, status } from "../support/events.ts";
import {
  ada,
  aroundNextTransaction,
  hello,
  numbers,
  onEachStore as it,
} from "../support/outboxes.ts";
import { failing, fakeSender, rateLimited } from "../support/senders.ts";

const [MARKETING, LOGIN, SPARE] = ["+12025550197", "+12025550198", "+12025550199"];
const SERVICE = `MG${"5".repeat(32)}`;
/** Less than a day ago, since a reply to anything older has expired. */
const HOURS_AGO = Date.now() - 6 * 3_600_000;
const NARROW = { optOutScope: "sender" };

/** What Ada wrote to a sender, `minute` minutes into a past hour. */
const said = (content, to, minute = 0, more = {}) =>
  inbound(ada, content, {
    to,
    occurredAt: new Date(HOURS_AGO + minute * 60_000).toJSON(),
    ...more,
  });

/** Whether a message from each of these senders goes out. */
async function goesFrom(outbox, senders, to = ada) {
  const results = [];
  for (const from of senders) {
    const { state } = await outbox.send({ key: crypto.randomUUID(), to, from, content: "Hi" });
    results.push(state === "sent");
  }
  return results;
}

it("a START to another sender does not lift a STOP", async ({ on, inbox }) => {
  const { outbox } = on();
  await inbox.add([said("STOP", MARKETING, 1), said("START", LOGIN, 2)]);
  assert.deepEqual(await goesFrom(outbox, [MARKETING, LOGIN]), [false, false]);
  await inbox.add([said("START", MARKETING, 3)]);
  assert.deepEqual(await goesFrom(outbox, [MARKETING, LOGIN]), [true, true]);
});

it("the list has each person once, and it and the history name the senders", async ({ inbox }) => {
  const [other] = numbers(1);
  await inbox.add([said("STOP", LOGIN, 1), said("STOP", MARKETING, 2)]);
  await inbox.optOuts.add(other);
  const list = await inbox.optOuts.list({ limit: 2 });
  assert.deepEqual(list.map(({ address, senders }) => [address, senders]), [
    [ada, [MARKETING, LOGIN]],
    [other, undefined],
  ]);
  assert.deepEqual(await inbox.optOuts.get(ada), list[0]);
  assert.equal(await inbox.optOuts.count(), 2);
  const history = await inbox.optOuts.history(ada);
  assert.deepEqual(history.map(({ sender }) => sender), [MARKETING, LOGIN]);
});

it("under the narrow scope a STOP bars its own sender, however that is spelt", async ({ on, inbox }) => {
  const { outbox } = on(undefined, NARROW);
  await inbox.add([said("STOP", MARKETING.slice(1))]);
  const spellings = [MARKETING, "+1 (202) 555-0197", "2025550197", `whatsapp:${MARKETING}`];
  assert.deepEqual(await goesFrom(outbox, spellings), [false, false, false, false]);
  assert.deepEqual(await goesFrom(outbox, [LOGIN]), [true]);
  const counts = async (from) =>
    (await broadcast({ outbox, from, content: "Sale", recipients: [ada] })).counts;
  assert.equal((await counts(MARKETING)).skipped, 1);
  assert.equal((await counts(LOGIN)).sent, 1);
});

it("an opt-out that names no sender bars every one, until any START", async ({ on, inbox }) => {
  const { outbox } = on(undefined, NARROW);
  await inbox.optOuts.add(ada);
  assert.deepEqual(await goesFrom(outbox, [MARKETING, LOGIN]), [false, false]);
  await inbox.add([inbound(ada, "START", { to: LOGIN })]);
  assert.deepEqual(await goesFrom(outbox, [MARKETING, LOGIN]), [true, true]);
});

it("a START that names no sender does not lift what was said to one", async ({ inbox }) => {
  await inbox.add([said("STOP", MARKETING), inbound(ada, "START")]);
  assert.equal(await inbox.optOuts.has(ada), true);
});

it("an operator lifts every STOP, also an older one that arrives later", async ({ inbox }) => {
  await inbox.add([said("STOP", MARKETING), said("STOP", LOGIN)]);
  await inbox.optOuts.remove(ada);
  await inbox.add([said("STOP", SPARE)]);
  assert.equal(await inbox.optOuts.has(ada), false);
});

it("a Messaging Service counts as one sender", async ({ on, inbox }) => {
  const { outbox } = on(undefined, NARROW);
  await inbox.add([said("STOP", MARKETING, 1, { service: SERVICE })]);
  assert.deepEqual(await goesFrom(outbox, [SERVICE, MARKETING, LOGIN]), [false, false, true]);
  const question = said("Hello?", SPARE, 2, { service: SERVICE });
  assert.equal((await outbox.reply(question, "Hi")).state, "skipped");
  await inbox.add([said("START", SPARE, 3, { service: SERVICE })]);
  assert.equal(await inbox.optOuts.has(ada), false);
});

it("a STOP to a fallback's sender bars only what that would carry", async ({ on, inbox }) => {
  const spare = fakeSender(undefined, { provider: "infobip" });
  const options = { ...NARROW, from: LOGIN, fallbacks: [{ client: spare, from: SPARE }] };
  const { outbox } = on(failing(undefined, rateLimited(60_000)), options);
  await inbox.add([said("STOP", SPARE)]);
  assert.deepEqual(await goesFrom(outbox, [LOGIN, LOGIN]), [true, false]);
  await outbox.enqueue(hello);
  await outbox.drain();
  assert.equal((await outbox.get(hello.key)).reason, "opted out");
  assert.deepEqual(spare.messages, []);
});

it("a provider's refusal opts out from the sender that it refused", async ({ on, inbox }) => {
  const reply = { status: 400, headers: new Headers(), body: { code: 200 } };
  const { outbox } = on(failing(new BadRequestError("Opted out", reply)), NARROW);
  assert.deepEqual(await goesFrom(outbox, [MARKETING, SPARE]), [false, true]);
  const report = { provider: "plivo", to: ada, failureReason: "200", failureCause: "opted-out" };
  await inbox.add([status("plivo-2", "failed", report)]);
  assert.deepEqual((await inbox.optOuts.get(ada)).senders, [MARKETING, SPARE]);
  assert.deepEqual(await goesFrom(outbox, [MARKETING, SPARE, LOGIN]), [false, false, true]);
});

it("each sender confirms the STOP that was said to it, once", async ({ on, inbox }) => {
  const { outbox, requests } = on();
  const stops = [said("STOP", MARKETING), said("STOP", LOGIN), said("Stop!", LOGIN, 1)];
  await inbox.add(stops);
  for (const stop of stops) await outbox.reply(stop, "You are unsubscribed");
  assert.deepEqual(requests.map(({ from }) => from), [MARKETING, LOGIN]);
});

it("a request that starts late looks at its own sender's STOPs again", async ({ t, on, inbox, another }) => {
  const { outbox } = on(undefined, NARROW);
  const receiver = await another();
  const clock = useClock(t);
  const results = [];
  for (const from of [LOGIN, SPARE]) {
    const stopped = from === LOGIN ? MARKETING : SPARE;
    aroundNextTransaction(inbox, {
      after: () => receiver.add([said("STOP", stopped)]).then(() => clock.jump(7_000)),
    });
    results.push(...await goesFrom(outbox, [from]));
  }
  assert.deepEqual(results, [true, false]);
});

it("a client that chooses its own sender keeps to every STOP", async ({ on, inbox }) => {
  const client = fakeSender(undefined, { lookUp: { sender: "app" } });
  const { outbox } = on(undefined, { ...NARROW, client });
  await inbox.add([said("STOP", MARKETING)]);
  assert.deepEqual(await goesFrom(outbox, [LOGIN]), [false]);
});

it("forgetting a person keeps the STOP that is left, with its history", async ({ inbox }) => {
  await inbox.add([said("STOP", MARKETING), said("START", LOGIN, 1)]);
  await inbox.forget(ada);
  assert.deepEqual((await inbox.optOuts.get(ada)).senders, [MARKETING]);
  assert.equal((await inbox.optOuts.history(ada)).length, 2);
});

it("a doubtful reply is neither hidden nor settled by words to another sender", async ({ inbox }) => {
  const countDoubts = async () => (await inbox.optOuts.doubtful()).length;
  await inbox.add([said("STOP", MARKETING)]);
  await inbox.add([said("Cancel my 3pm appointment", LOGIN, 1)]);
  await inbox.add([said("START", MARKETING, 2)]);
  assert.equal(await countDoubts(), 1);
  await inbox.add([said("STOP", LOGIN, 3)]);
  await inbox.add([said("Cancel my 4pm appointment", LOGIN, 4)]);
  assert.equal(await countDoubts(), 0);
});

it("a scope that is misspelt is refused", ({ on }) => {
  assert.throws(() => on(undefined, { optOutScope: "senders" }), /"all" or "sender"/);
});

it("in any order of arrival, a sender writes exactly when the latest words allow it", async ({ on, inbox }) => {
  const senders = [MARKETING, LOGIN, SERVICE];
  const word = fc.record({
    sender: fc.constantFrom(...senders),
    isStop: fc.boolean(),
    minute: fc.nat(6),
    poolNumber: fc.constantFrom("+12025550190", "+12025550191"),
  });
  const plays = fc.sample(fc.array(word, { minLength: 2, maxLength: 6 }), {
    seed: 31,
    numRuns: 25,
  });
  const { outbox: wide } = on();
  const { outbox: narrow } = on(undefined, NARROW);

  for (const [index, words] of plays.entries()) {
    const person = numbers(plays.length)[index];
    for (const [count, { sender, isStop, minute, poolNumber }] of words.entries()) {
      const place = sender === SERVICE ? { to: poolNumber, service: sender } : { to: sender };
      const event = said(isStop ? "STOP" : "START", sender, minute, {
        ...place,
        play: [index, count],
      });
      await inbox.add([{ ...event, from: person }]);
      if (count % 2 && count < words.length - 1) continue;

      // A STOP wins a tie.
      const arrived = words.slice(0, count + 1).sort((a, b) =>
        a.minute - b.minute || a.isStop - b.isStop
      );
      const allowed = senders.map((each) =>
        !arrived.findLast(({ sender }) => sender === each)?.isStop
      );
      const story = JSON.stringify(words.slice(0, count + 1));
      assert.deepEqual(await goesFrom(narrow, senders, person), allowed, story);
      assert.deepEqual(await goesFrom(wide, [SPARE], person), [allowed.every(Boolean)], story);
    }
  }
});
