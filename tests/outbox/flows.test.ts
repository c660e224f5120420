// Metadata, the filters of lists and counts, and the hours of a single message.

import assert from "node:assert/strict";
import { useClock } from "../support/clock.ts";
import { inbound } from "../support/events.ts";
import { ada, bo, hello, onEachStore as it } from "../support/outboxes.ts";
import { failing, fakeSender, lostReply, wrongKey } from "../support/senders.ts";
import { until } from "../support/wait.ts";

const keysOf = (list) => Array.fromAsync(list, ({ key }) => key);

it("metadata is kept as it was given, and no provider sees it", async ({ on }) => {
  const { outbox, requests } = on();
  const metadata = { visit: 7, body: null, sensitive: true, notes: ["é\0", { deep: 1.5 }] };
  await outbox.enqueue({ ...hello, metadata: { ...metadata, absent: undefined } });
  await outbox.drain();
  assert.deepEqual((await outbox.get(hello.key)).metadata, metadata);
  assert.doesNotMatch(JSON.stringify(requests), /visit/);
  assert.deepEqual((await outbox.send({ ...hello, metadata: 7 })).metadata, metadata);
});

it("metadata that would not come back the same is refused, and spends no key", async ({ on }) => {
  const { outbox } = on();
  const circle = {};
  circle.self = circle;
  const cases = [
    [[7], /plain object/],
    [{ at: new Date() }, /its "at" is not/],
    [{ total: NaN }, /its "total" is not/],
    [{ id: 7n }, /its "id" is not/],
    [{ tags: new Set() }, /its "tags" is not/],
    [{ list: [undefined] }, /its "0" is not/],
    [circle, /contains itself/],
    [{ a: "é".repeat(2_045) }, /has 4098 bytes/],
  ];
  for (const [metadata, message] of cases) {
    await assert.rejects(outbox.send({ ...hello, metadata }), { code: "validation", message });
  }
  assert.equal((await outbox.send({ ...hello, metadata: { a: "é".repeat(2_044) } })).state, "sent");
});

it("pruning and forgetting erase metadata, also beside a sensitive text", async ({ on, inbox }) => {
  const { outbox } = on();
  const metadata = { body: null };
  await outbox.send({ ...hello, metadata });
  const code = await outbox.send({ ...hello, key: "code", sensitive: true, metadata });
  assert.deepEqual(code.metadata, metadata);
  await outbox.enqueue({ ...hello, key: "waiting", to: bo, metadata });

  await inbox.prune({ olderThanMs: 0 });
  assert.equal((await outbox.get("code")).metadata, undefined);
  const { content, metadata: pruned } = await outbox.get(hello.key);
  assert.deepEqual([content, pruned], ["", undefined]);
  assert.deepEqual((await outbox.get("waiting")).metadata, metadata);
  await inbox.forget(bo);
  assert.equal((await outbox.get("waiting")).metadata, undefined);
});

it("list, conversation and stats keep to a queue", async ({ on, inbox }) => {
  const { outbox: shop } = on(undefined, { queue: "shop", from: "+12025550198" });
  const { outbox: clinic } = on(undefined, { queue: "clinic", from: "+12025550199" });
  const { outbox: plain } = on();
  const toShop = inbound(ada, "Parcel?", { to: "+12025550198" });
  await inbox.add([toShop, inbound(ada, "Results?", { to: "+12025550199" })]);
  assert.deepEqual(await keysOf(shop.conversation(ada, { queue: "shop" })), [toShop.key]);
  await shop.send({ ...hello, key: "shop" });
  await clinic.send({ ...hello, key: "clinic" });
  await plain.send({ ...hello, key: "plain" });

  assert.deepEqual(await keysOf(clinic.list({ queue: "shop" })), ["shop"]);
  assert.deepEqual(await keysOf(clinic.list({ queue: "", to: ada })), ["plain"]);
  const talk = await keysOf(plain.conversation(ada, { queue: "shop" }));
  assert.deepEqual(talk.sort(), [toShop.key, "shop"]);
  const totalOf = async (queue) => (await shop.stats({ queue })).total;
  assert.deepEqual(await Promise.all(["shop", "", "none", undefined].map(totalOf)), [1, 1, 0, 3]);
  await assert.rejects(shop.stats({ queue: null }), /queue must be a string/);
});

it("a reply that names no number is on the side of each queue that uses its provider", async ({ on, inbox }) => {
  const { outbox } = on(undefined, { queue: "shop" });
  const ours = inbound(ada, "Parcel?", { provider: "plivo" });
  await inbox.add([ours, inbound(ada, "Results?", { provider: "infobip" })]);
  assert.deepEqual(await keysOf(outbox.conversation(ada, { queue: "shop" })), [ours.key]);
});

it("from finds the sender that a message went out from, and until ends a period", async ({ on }) => {
  const fallbacks = [{
    client: fakeSender(undefined, { provider: "twilio" }),
    from: "+12025550198",
  }];
  const { outbox } = on(failing(undefined, wrongKey()), { fallbacks });
  const first = await outbox.send({ ...hello, key: "first" });
  await until(() => Date.now() > Date.parse(first.createdAt));
  const { createdAt } = await outbox.send({ ...hello, key: "carried" });

  assert.deepEqual(await keysOf(outbox.list({ from: "Acme" })), ["first"]);
  assert.deepEqual(await keysOf(outbox.list({ from: "+1 202 555 0198" })), ["carried"]);
  assert.deepEqual(await keysOf(outbox.list({ until: createdAt })), ["first"]);
  assert.deepEqual(Object.keys((await outbox.stats({ until: createdAt })).providers), ["plivo"]);
});

it("hours: null lifts the outbox's hours, and a last-second send has time to arrive", async ({ t, on }) => {
  const clock = useClock(t);
  const closing = new Date(Date.now() + 86_400_000).setUTCHours(21, 0, 0, 0);
  const { outbox, requests } = on(undefined, {
    hours: { from: "08:00", to: "21:00", timeZone: "UTC" },
  });
  clock.jump(closing - 1_000 - Date.now());
  await outbox.send(hello);
  assert.equal(Date.parse(requests[0].expiresAt) - Date.now(), 300_000);

  clock.jump(2_000);
  assert.equal((await outbox.send({ ...hello, key: "offer" })).state, "pending");
  assert.equal((await outbox.send({ ...hello, key: "code", hours: null })).state, "sent");
});

it("a number that has its country code but no + is told so", async ({ on }) => {
  const { outbox } = on();
  await assert.rejects(outbox.send({ ...hello, to: "12025550104" }), /lacks the \+/);
  await assert.rejects(outbox.send({ ...hello, to: "2025550104" }), /has no country code/);
});

it("an SMS has segments, and stats sums those that went out", async ({ on, inbox }) => {
  const client = fakeSender(failing(lostReply()), { profile: { maxMedia: 1 } });
  const { outbox } = on(undefined, { client });
  const profile = { channels: ["whatsapp"] };
  const { outbox: chat } = on(undefined, {
    client: fakeSender(undefined, { provider: "chat", profile }),
  });
  const long = { ...hello, content: "a".repeat(161) };
  const records = [
    await outbox.send({ ...long, key: "unknown" }),
    await outbox.send({ ...long, key: "long" }),
    await outbox.send({ ...hello, key: "code", content: "ê".repeat(135), sensitive: true }),
    await outbox.enqueue({ ...long, key: "waiting" }),
    await outbox.update("waiting", { content: "Short" }),
    await outbox.send({ ...long, key: "mms", mediaUrls: ["https://files.example.test/a.png"] }),
    await outbox.send({ ...long, key: "whatsapp", channel: "whatsapp" }),
    await chat.send({ ...long, key: "chat" }),
  ];
  assert.deepEqual(records.map(({ segments }) => segments ?? "none"), [
    2,
    2,
    3,
    2,
    1,
    "none",
    "none",
    "none",
  ]);

  await inbox.prune({ olderThanMs: 0 });
  const { segments, providers, hours } = await outbox.stats({ hourly: true });
  assert.equal(segments, 5);
  assert.equal(providers.plivo.segments, 5);
  assert.equal(providers.chat.segments, 0);
  assert.equal(hours.reduce((sum, hour) => sum + hour.segments, 0), 5);
  assert.equal((await outbox.get("long")).segments, 2);
});
