// Which message an event is about.

import assert from "node:assert/strict";
import { inbound, status } from "../support/events.ts";
import { ada, bo, hello, onEachStore as it } from "../support/outboxes.ts";
import { failing, lostReply, wrongCountry } from "../support/senders.ts";
import { until } from "../support/wait.ts";

const [shop, clinic] = ["+12025550198", "+12025550199"];
const report = (id, more) => status(id, "failed", { provider: "plivo", ...more });
const yes = (more) => inbound(ada, "YES", { to: clinic, ...more });
const keyFor = async (outbox, event) => (await outbox.messageFor(event))?.key;

/** Sends from the clinic, and waits until nothing later can have the same time. */
async function send(outbox, key, more) {
  const message = await outbox.send({ ...hello, from: clinic, key, ...more });
  await nextMillisecond();
  return message;
}

function nextMillisecond() {
  const now = Date.now();
  return until(() => Date.now() > now + 1);
}

it("a report is about the message with its provider and id, also after a resend", async ({ on, inbox }) => {
  const { outbox } = on();
  const { messageId } = await send(outbox, "visit", { metadata: { visit: 7 } });
  await send(outbox, "later");
  assert.deepEqual((await outbox.messageFor(report(messageId))).metadata, { visit: 7 });
  assert.equal(await keyFor(outbox, report(messageId, { provider: "twilio" })), undefined);
  assert.equal(await keyFor(outbox, report("nobody's", { to: ada })), undefined);

  await inbox.add([report(messageId)]);
  await outbox.resend("visit");
  assert.equal(await keyFor(outbox, report(messageId, { to: ada })), "visit");
});

it("a report that echoes a reference is about the unknown message", async ({ on }) => {
  const { outbox, requests } = on(failing(lostReply()));
  await send(outbox, "visit");
  assert.equal(await keyFor(outbox, report("new", { reference: requests[0].reference })), "visit");
});

it("of recipients who share an id, a report is about the one that it names", async ({ on }) => {
  const { outbox } = on((_, { to }) => ({
    provider: "plivo",
    accepted: [{ to: to[0], messageId: "batch" }],
    refused: [],
  }));
  await send(outbox, "ada");
  await send(outbox, "bo", { to: bo });
  assert.equal(await keyFor(outbox, report("batch", { to: bo })), "bo");
  assert.equal(await keyFor(outbox, report("batch")), undefined);
});

it("a reply answers the last message from the address written to, before they wrote", async ({ on, inbox }) => {
  const { outbox } = on((_, { content }) =>
    content === "Refused" ? Promise.reject(wrongCountry()) : undefined
  );
  await send(outbox, "older");
  await send(outbox, "visit", { from: "+1 202 555 0199" });
  await send(outbox, "shop", { from: shop });
  await send(outbox, "whatsapp", { channel: "whatsapp" });
  await send(outbox, "bo", { to: bo });
  assert.equal((await send(outbox, "unsent", { content: "Refused" })).state, "failed");
  await inbox.add([report((await send(outbox, "undelivered")).messageId), yes()]);
  await nextMillisecond();
  await send(outbox, "afterwards");

  assert.equal(await keyFor(outbox, yes()), "visit");
  assert.equal(await keyFor(outbox, { ...yes(), to: shop }), "shop");
  assert.equal(await keyFor(outbox, { ...yes(), channel: "whatsapp" }), "whatsapp");
  assert.equal(await keyFor(outbox, { ...yes(), to: "+12025550197" }), undefined);
});

it("a reply that arrives late goes by when they wrote, and never answers our answer", async ({ on }) => {
  const { outbox } = on();
  await send(outbox, "visit");
  // A whole second could stand for any moment within it.
  const wroteAt = [Date.now(), Date.now() + 1].find((time) => time % 1_000);
  await nextMillisecond();
  await send(outbox, "afterwards");
  assert.equal(await keyFor(outbox, yes({ occurredAt: new Date(wroteAt).toJSON() })), "visit");

  assert.equal((await outbox.reply(yes(), "Confirmed")).state, "sent");
  assert.equal(await keyFor(outbox, yes()), "afterwards");
});

it("a reply that quotes a message answers that one, or none", async ({ on }) => {
  const { outbox } = on();
  const { messageId } = await send(outbox, "monday");
  await send(outbox, "friday");
  assert.equal(await keyFor(outbox, yes({ replyTo: messageId })), "monday");
  assert.equal(await keyFor(outbox, yes({ replyTo: "their own" })), undefined);
  assert.equal(await keyFor(outbox, inbound(bo, "YES", { replyTo: messageId })), undefined);
});

it("a forgotten person's message, and an event of another kind, give nothing", async ({ on, inbox }) => {
  const { outbox } = on();
  const { messageId } = await send(outbox, "visit");
  assert.equal(await keyFor(outbox, { kind: "other", provider: "plivo", key: "1" }), undefined);
  await inbox.forget(ada);
  assert.equal(await keyFor(outbox, report(messageId)), undefined);
  await assert.rejects(outbox.messageFor(), /needs an event/);
});
