// The rules that keep a message from going out twice, or to the wrong person, when calls overlap.

import assert from "node:assert/strict";
import { broadcast } from "@messaging/sdk/broadcast";
import { Outbox } from "@messaging/sdk/outbox";
import { useClock } from "../support/clock.ts";
import { inbound, status } from "../support/events.ts";
import { assertFields } from "../support/fields.ts";
import {
  ada,
  aroundNextTransaction,
  bo,
  cy,
  hasCount,
  hasState,
  hello,
  onEachStore as it,
  QUICK,
  soon,
} from "../support/outboxes.ts";
import { failing, fakeSender, lostReply, rateLimited } from "../support/senders.ts";
import { execute } from "../support/stores.ts";
import { storeClockTicks, until } from "../support/wait.ts";

const toAll = (inbox, client, more) =>
  broadcast({ inbox, client, from: "Acme", content: "Hi", recipients: [ada, bo], ...more });
/** Ends the lease of every request in flight, as five seconds of silence from its sender would. */
const endLeases = (url) =>
  execute(url, "UPDATE inbox_messages SET leased_until = 1 WHERE leased_until IS NOT NULL");

it("a request that outlasts the lease keeps its claim", async ({ t, on, url }) => {
  const clock = useClock(t);
  const answer = Promise.withResolvers();
  const { outbox, requests } = on(() => answer.promise);
  const sending = outbox.send(hello);
  await until(() => requests.length);
  const seen = new Set();
  for (let seconds = 0; seconds < 12; seconds++) {
    // The database's clock cannot be moved, so the lease is shortened by as much instead.
    await execute(url, "UPDATE inbox_messages SET leased_until = leased_until - 1000");
    seen.add((await outbox.get("k")).state);
    await clock.advance(1_000);
  }
  answer.resolve();
  assert.deepEqual([[...seen], (await sending).state], [["sending"], "sent"]);
});

it("the late answer to an old attempt does not overwrite a newer one", async ({ on, url }) => {
  const late = Promise.withResolvers();
  const { outbox, requests } = on((n) => n === 1 ? late.promise : undefined);
  const first = outbox.send(hello);
  await until(() => requests.length);
  await until(async () => (await endLeases(url), (await outbox.get("k")).state === "unknown"));
  await outbox.resend("k");
  late.resolve();
  await first;
  const { messageId, attempts } = await outbox.get("k");
  assert.deepEqual([messageId, attempts.map((attempt) => attempt.messageId)], ["plivo-2", [
    "plivo-1",
    "plivo-2",
  ]]);
});

it("a text that changed after its batch was formed does not go with the batch's", async ({ t, inbox, on, another }) => {
  const { outbox, requests, client } = on();
  const schedule = (own, texts) =>
    toAll(own, client, {
      content: "{text}",
      recipients: [ada, bo, cy].map((phone, i) => ({ phone, text: texts[i] })),
      sendAt,
    });
  const clock = useClock(t);
  const sendAt = soon(60_000);
  await schedule(inbox, ["Old", "Old", "Old"]);
  const other = await another();
  aroundNextTransaction(inbox, {
    async before() {
      clock.setDate(Date.now() - 120_000);
      await schedule(other, ["Old", "New", "Old"]);
      clock.setDate(Date.now() + 120_000);
    },
  });
  clock.jump(120_000);
  outbox.work(QUICK);
  await clock.runUntil(hasCount(outbox, "sent", 3));
  const received = requests.flatMap(({ to, content }) => to.map((number) => [number, content]));
  assert.deepEqual(received.sort(), [[ada, "Old"], [bo, "New"], [cy, "Old"]]);
});

it("one request never names a person twice", async ({ inbox, on }) => {
  const { requests, client } = on();
  const recipients = ["+525555550142", "+5215555550142", ada].map((phone, id) => ({ phone, id }));
  await toAll(inbox, client, { recipients, keyField: "id" });
  const mexicans = requests.map(({ to }) => to.filter((number) => number !== ada).length);
  assert.deepEqual(mexicans, [1, 1]);
});

it("a recipient whom the reply leaves out is unknown, and is not sent again", async ({ inbox, on }) => {
  const accepted = [{ to: ada, messageId: "id" }];
  const { outbox, requests, client } = on(() => ({ provider: "plivo", accepted, refused: [] }));
  await toAll(inbox, client);
  outbox.work(QUICK);
  const { recipients } = await toAll(inbox, client, { retryFailed: true });
  assert.deepEqual([recipients.map(({ state }) => state), requests.length], [
    ["sent", "unknown"],
    1,
  ]);
});

it("a report with a batch's reference and no recipient settles nobody", async ({ inbox, on }) => {
  const { outbox, requests, client } = on(failing(lostReply()));
  await toAll(inbox, client);
  const report = { provider: "plivo", reference: requests[0].reference };
  await inbox.add([status("id", "delivered", report)]);
  assert.equal((await outbox.stats()).states.unknown, 2);
  await inbox.add([status("id", "delivered", { ...report, to: bo })]);
  assert.equal((await outbox.stats()).states.unknown, 1);
});

it("a worker leaves alone a message that another has just given a later time", async ({ t, inbox, on, another }) => {
  const { outbox, requests } = on();
  await outbox.send({ ...hello, sendAt: soon(60_000) });
  const { outbox: other, requests: refused } = on(
    failing(rateLimited(600_000)),
    {},
    await another(),
  );
  const overtaken = Promise.withResolvers();
  aroundNextTransaction(inbox, {
    async before() {
      const worker = other.work(QUICK);
      await until(() => refused.length);
      await worker.stop();
    },
    after: overtaken.resolve,
  });
  const clock = useClock(t);
  clock.jump(120_000);
  const worker = outbox.work(QUICK);
  await clock.runUntil(overtaken.promise);
  await worker.stop();
  const { state, attempts } = await outbox.get("k");
  assert.equal(state, "pending");
  assert.equal(attempts.length, 1);
  assert.deepEqual(requests, []);
});

it("a reply never takes a fallback", async ({ on }) => {
  const client = fakeSender(undefined, { provider: "infobip" });
  const { outbox } = on(failing(rateLimited()), { fallbacks: [{ client, from: "Spare" }] });
  await assert.rejects(outbox.reply(inbound(ada, "Open?"), "Yes"), { code: "rate_limit" });
  assert.deepEqual(client.messages, []);
});

it("a reply whose process dies before its request is sent by a worker", async ({ t, inbox, on, another }) => {
  const { outbox: dying, requests: sentByDying } = on();
  aroundNextTransaction(inbox, { after: () => Promise.reject(new Error("Killed")) });
  await assert.rejects(dying.reply(inbound(ada, "Open?"), "Yes"), /Killed/);
  const { outbox, requests } = on(undefined, {}, await another());
  const clock = useClock(t);
  clock.jump(10_000);
  outbox.work(QUICK);
  await clock.runUntil(hasCount(outbox, "sent", 1));
  assert.deepEqual([sentByDying, requests.map(({ content }) => content)], [[], ["Yes"]]);
});

it("resend never confirms a STOP a second time", async ({ inbox, on }) => {
  const { outbox, requests } = on();
  const stop = inbound(ada, "STOP");
  await inbox.add([stop]);
  const { key, messageId } = await outbox.reply(stop, "Goodbye");
  await inbox.add([status(messageId, "failed", { provider: "plivo", to: ada })]);
  assertFields(await outbox.resend(key), { state: "skipped", reason: "opted out" });
  assert.equal(requests.length, 1);
});

it("retention keeps the text of a message that is still waiting", async ({ t, inbox, on }) => {
  const { outbox, requests } = on();
  await outbox.send({ ...hello, sendAt: soon(60_000) });
  await outbox.send({ ...hello, key: "gone" });
  await storeClockTicks(inbox);
  await inbox.prune({ olderThanMs: 0 });
  assert.equal((await outbox.get("gone")).content, "");
  const clock = useClock(t);
  clock.jump(120_000);
  outbox.work(QUICK);
  await clock.runUntil(hasState(outbox, "k", "sent"));
  assert.equal(requests[1].content, "Hi");
});

it("forget cancels what is pending", async ({ inbox, on }) => {
  const { outbox } = on();
  await outbox.send({ ...hello, sendAt: soon(60_000) });
  await inbox.forget(ada);
  const { state, content } = await new Outbox(inbox).get("k");
  assert.deepEqual([state, content], ["cancelled", ""]);
});
