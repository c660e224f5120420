// A message keeps the limits under which it was stored, and a limit never harms a record.

import assert from "node:assert/strict";
import { status } from "../support/events.ts";
import { ada, bo, hello, onEachStore as it } from "../support/outboxes.ts";
import { countOf, HOUR, messages } from "../support/queues.ts";
import { failing, lostReply } from "../support/senders.ts";
import { storeClockTicks } from "../support/wait.ts";

const hourly = (count) => ({ count, windowMs: HOUR });
const CODES = messages("code", 30, { to: ada });
const enqueueAll = (outbox, list) => Promise.all(list.map((message) => outbox.enqueue(message)));

for (const name of ["perRecipient", "total"]) {
  const limitedTo = (count) => ({ limits: { [name]: hourly(count) } });

  it(`a message's own ${name} holds in a worker that has no limits`, async ({ on, another }) => {
    const { outbox: app } = on(undefined, limitedTo(5));
    const { outbox: worker, requests } = on(undefined, {}, await another());
    await enqueueAll(app, CODES);
    await worker.drain();
    assert.deepEqual([requests.length, (await app.stats()).limited], [5, { [name]: 25 }]);
  });

  it(`a message's own ${name} holds in workers that race, and have looser limits`, async ({ on, another }) => {
    const { outbox: app } = on(undefined, limitedTo(5));
    const inboxes = await Promise.all([another(), another()]);
    await enqueueAll(app, CODES);
    await Promise.all(inboxes.map((own) => on(undefined, limitedTo(20), own).outbox.drain()));
    assert.equal(await countOf(app, "sent"), 5);
  });

  it(`a worker's ${name} holds for messages that were stored with none`, async ({ on }) => {
    const { outbox: app } = on();
    const { outbox: worker, requests } = on(undefined, limitedTo(5));
    await enqueueAll(app, CODES);
    await worker.drain();
    assert.equal(requests.length, 5);
  });

  it(`when ${name} stops the resend of a sent message, its record is as it was`, async ({ on, inbox }) => {
    const { outbox, requests } = on(undefined, limitedTo(1));
    const { messageId } = await outbox.send(hello);
    await inbox.add([status(messageId, "failed", { provider: "plivo", to: ada })]);
    const before = await outbox.get(hello.key);
    const { limit } = await outbox.resend(hello.key, { from: "Other" });
    assert.deepEqual([limit, requests.length], [name, 1]);
    assert.deepEqual(await outbox.get(hello.key), before);
  });

  it(`when ${name} stops the resend of an unknown message, no worker sends it later`, async ({ on }) => {
    const { outbox } = on(failing(lostReply()), limitedTo(1));
    await outbox.send(hello);
    const before = await outbox.get(hello.key);
    await outbox.resend(hello.key);
    const { outbox: worker, requests } = on();
    await worker.drain();
    assert.deepEqual([await outbox.get(hello.key), requests], [before, []]);
  });
}

it("a message's own countries hold in a worker that has no limits", async ({ on }) => {
  const { outbox: app } = on(undefined, { limits: { countries: ["US"] } });
  const { outbox: worker, requests } = on();
  await enqueueAll(app, [hello, { ...hello, key: "abroad", to: "+447400123456" }]);
  await worker.drain();
  assert.deepEqual(requests.flatMap(({ to }) => to), [ada]);
});

it("one message's limits do not stop the messages that were stored with none", async ({ on }) => {
  const { outbox: strict } = on(undefined, {
    limits: { perRecipient: hourly(1), total: hourly(1) },
  });
  const { outbox: plain, requests } = on();
  await strict.enqueue({ ...hello, to: bo });
  await enqueueAll(plain, CODES);
  await plain.drain();
  assert.equal(requests.filter(({ to }) => to[0] === ada).length, CODES.length);
});

it("when countries stops the resend of a sent message, its record is as it was", async ({ on, inbox }) => {
  const { messageId } = await on().outbox.send(hello);
  await inbox.add([status(messageId, "failed", { provider: "plivo", to: ada })]);
  const { outbox: british, requests } = on(undefined, { limits: { countries: ["GB"] } });
  const before = await british.get(hello.key);
  const { limit } = await british.resend(hello.key);
  assert.deepEqual([limit, requests], ["countries", []]);
  assert.deepEqual(await british.get(hello.key), before);
});

it("pruning deletes the spending that no window counts, and keeps the rest", async ({ on, inbox }) => {
  const { outbox: brief } = on(undefined, {
    queue: "brief",
    limits: { total: { count: 9, windowMs: 1 } },
  });
  const { outbox: long } = on(undefined, { limits: { total: hourly(1) } });
  await long.send(hello);
  for (const key of ["a", "b"]) {
    await brief.send({ ...hello, key });
    await storeClockTicks(inbox);
    await storeClockTicks(inbox);
  }
  await inbox.prune({ olderThanMs: 0, historyMs: 0 });
  const kept = await inbox.store.database.read("SELECT queue FROM inbox_spending ORDER BY 1");
  assert.deepEqual(kept.map(({ queue }) => queue), ["", "brief"]);
  assert.equal((await long.send({ ...hello, key: "over" })).limit, "total");
});
