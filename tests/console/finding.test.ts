// The reading behind the console's search, its list of people, and its counts.

import assert from "node:assert/strict";
import { broadcast } from "@messaging/sdk/broadcast";
import { ConsoleQueries } from "#console-queries";
import { inbound, status } from "../support/events.ts";
import { assertFields, assertFieldsOfEach } from "../support/fields.ts";
import { ada, bo, cy, hello, numbers, onEachStore, soon } from "../support/outboxes.ts";
import { failing, forbidden, lostReply } from "../support/senders.ts";
import { execute } from "../support/stores.ts";
import { storeClockTicks } from "../support/wait.ts";

onEachStore(
  "one search finds both directions, by number, digits, key, id or words",
  async ({ on, inbox }) => {
    const { outbox } = on();
    await outbox.send({ key: "order:7", to: ada, content: "Die Straße: 50% off" });
    await outbox.send({
      key: "code",
      to: ada,
      content: "Your code is Zq81",
      sensitive: true,
      sendAt: soon(60_000),
    });
    await inbox.add([
      inbound("+447700900123", "ÉCOLE fermée_demain", { key: "in", messageId: "SM9" }),
    ]);
    const cases = {
      in: [
        "07700 900123",
        "+44 (0)7700 900123",
        "00447700900123",
        "0123",
        "école",
        "DEMAIN Fermée",
        "e_d",
        "SM9",
      ],
      "order:7": ["order:7", "plivo-1", "strasse", "50%"],
      "code,order:7": ["(202) 555-0101", "12025550101", "0101"],
      "": ["Zq81", "5_%", "%%", "+12025550123", "3025550101", "content"],
    };
    for (const [keys, queries] of Object.entries(cases)) {
      for (const query of queries) {
        const { entries, depth } = await new ConsoleQueries(outbox).search(query);
        assert.deepEqual(
          [entries.map(({ key }) => key).sort().join(), depth],
          [keys, undefined],
          query,
        );
      }
    }
  },
);

onEachStore("a search that finds too much gives 500, and says so", async ({ on, inbox }) => {
  await inbox.add(Array.from({ length: 502 }, (_, index) => inbound(ada, `Part ${index}`)));
  const { entries, isCut } = await new ConsoleQueries(on().outbox).search(ada);
  assert.deepEqual([entries.length, isCut], [500, true]);
});

onEachStore(
  "a search that looked only at recent messages says so, and a broadcast buries no single one",
  async ({ on }) => {
    const { outbox } = on();
    await outbox.send({ ...hello, content: "A rare word" });
    await broadcast({
      outbox,
      content: "Sale",
      recipients: Array.from({ length: 10_000 }, (_, i) => `+1303${5_550_000 + i}`),
    });
    const { entries, depth } = await new ConsoleQueries(outbox).search("rare");
    assert.deepEqual([entries.length, depth], [1, 10_000]);
  },
);

onEachStore(
  "people are listed once, by their latest message, and a broadcast answers nobody",
  async ({ on, inbox }) => {
    const { outbox } = on();
    await outbox.send({ ...hello, key: "on a later page", to: numbers(700).at(-1) });
    await storeClockTicks(inbox);
    for (const [from, content] of [[ada, "When?"], [bo, "Where?"], [cy, "STOP"]]) {
      await inbox.add([
        inbound(from, content),
      ]);
    }
    await storeClockTicks(inbox);
    await broadcast({ outbox, content: "Sale", recipients: [ada, ...numbers(700)] });
    await outbox.send({ ...hello, key: "console:1", to: bo });
    const all = [];
    for (
      let cursor, page;
      (page = await new ConsoleQueries(outbox).people({ cursor, limit: 300 }));
    ) {
      all.push(...page.items);
      if (!(cursor = page.next)) break;
    }
    const addresses = all.map(({ address }) => address);
    assert.equal(addresses.length, 703);
    assert.equal(new Set(addresses).size, 703);
    assert.equal(addresses[0], bo);
    assert.equal(addresses.at(-1), cy);
    assert.deepEqual(all.filter(({ waitingId }) => waitingId).map(({ address }) => address), [ada]);
    const { items } = await new ConsoleQueries(outbox).waiting({ limit: 50 });
    assert.deepEqual(items.map(({ entry }) => entry.content), ["When?"]);
  },
);

onEachStore(
  "health counts what is overdue, unknown and held back, in any process, and the lists agree",
  async ({ on, url }) => {
    const { outbox } = on(failing(lostReply()));
    const { outbox: watcher } = on();
    assert.deepEqual(await watcher.health(), {
      overdue: 0,
      retrying: 0,
      unknown: 0,
      newlyUnknown: 0,
      holds: [],
    });
    await outbox.send(hello);
    await on(undefined, { queue: "nobody's" }).outbox.enqueue({ ...hello, key: "late" });
    // The unknown one was scheduled days ago.
    await execute(
      url,
      "UPDATE inbox_messages SET due_at = due_at - 120000, created_at = created_at - 300000000, hour = hour - 83",
    );

    const { outbox: refused } = on(() => Promise.reject(forbidden()), { from: "Wrong" });
    for (const to of numbers(5)) await refused.enqueue({ ...hello, key: to, to });
    await refused.drain();
    const health = await watcher.health();
    assertFields(health, { overdue: 1, retrying: 5, unknown: 1, newlyUnknown: 1 });
    assert(health.workerSeenAt);
    assertFieldsOfEach(health.holds, [{
      provider: "plivo",
      from: "Wrong",
      reason: "Not your sender",
    }]);

    const { outbox: limited } = on(undefined, { limits: { countries: ["GB"] } });
    await limited.send({ ...hello, key: "abroad" });
    await watcher.enqueue({ ...hello, key: "another sender's" });
    await refused.enqueue({ ...hello, key: "tomorrow", sendAt: soon(86_400_000) });
    await on().outbox.send({ ...hello, key: "expired", to: bo, expiresAt: soon(-1) });
    const queries = new ConsoleQueries(watcher);
    const groups = { overdue: ["late"], retrying: numbers(5), limited: ["abroad"] };
    for (const [group, keys] of Object.entries(groups)) {
      const listed = await Array.fromAsync(queries.messages({}, group), ({ key }) => key);
      assert.deepEqual(listed.sort(), keys, group);
    }
    assertFieldsOfEach(await queries.holds(), [{ from: "Wrong", waiting: 5 }]);
  },
);

onEachStore(
  "a timeline has its own reports, however they spell the number",
  async ({ on, inbox }) => {
    const message = await on().outbox.send({ ...hello, to: "whatsapp:+5215512345678" });
    const report = (name, to) =>
      status(message.messageId, name, { provider: "plivo", key: to, to });
    await inbox.add([report("delivered", "+525512345678"), report("failed", bo)]);
    const reports = await new ConsoleQueries(on().outbox).reports(message);
    assert.deepEqual(reports.map(({ status }) => status), ["delivered"]);
  },
);

onEachStore(
  "a person waits until a reply that did not fail, or until they are marked as done",
  async ({ on, inbox }) => {
    const { outbox } = on();
    const queries = new ConsoleQueries(outbox);
    const waiting = async () =>
      (await queries.waiting({ limit: 50 })).items.map(({ entry }) => entry.content);
    const write = async (content) => {
      await storeClockTicks(inbox);
      const event = inbound(ada, content, { provider: "plivo", to: "+12025550199" });
      await inbox.add([event]);
      return event;
    };

    await write("It is broken");
    await outbox.send({ ...hello, key: "shipped" });
    await outbox.send({ ...hello, key: "code", sensitive: true });
    await outbox.reply(await write("HELP"), "Call us");
    await outbox.reply(await write("Yes"), "Confirmed");
    await outbox.send({ ...hello, key: "console:withdrawn", sendAt: soon(60_000) });
    await outbox.cancel("console:withdrawn");
    assert.deepEqual(await waiting(), ["It is broken"]);

    const { messageId } = await outbox.send({ ...hello, key: "console:answer" });
    assert.deepEqual(await waiting(), []);
    await inbox.add([status(messageId, "failed", { provider: "plivo" })]);
    assert.deepEqual(await waiting(), ["It is broken"]);

    const { items: [shown] } = await queries.waiting({ address: ada, limit: 1 });
    await write("Hello?");
    await queries.markDone(ada, shown.waitingId);
    assert.deepEqual(await waiting(), ["Hello?"]);
    await queries.markDone(ada, Number.MAX_SAFE_INTEGER);
    assert.deepEqual(await waiting(), []);
  },
);

onEachStore("those who wait are on one page each, and a cut is told", async ({ on, inbox }) => {
  const queries = new ConsoleQueries(on().outbox);
  await inbox.add([ada, bo, cy].map((from) => inbound(from, "Well?")));
  await inbox.add([inbound(ada, "Anybody?")]);
  const first = await queries.waiting({ limit: 2 });
  const second = await queries.waiting({ limit: 2, cursor: first.next });
  assert.deepEqual([...first.items, ...second.items].map(({ address }) => address), [ada, cy, bo]);
  assert.equal(second.depth, undefined);

  await inbox.add(Array.from({ length: 10_000 }, (_, index) => inbound(ada, `Part ${index}`)));
  assert.equal((await queries.waiting({ limit: 50 })).depth, 10_000);
});

onEachStore("Resend is offered only where it can work", async ({ on, inbox }) => {
  const perRecipient = { count: 1, windowMs: 60_000 };
  const { outbox } = on(undefined, { limits: { countries: ["US"], perRecipient } });
  const looser = {
    perRecipient: { ...perRecipient, count: 2 },
    total: { count: 2, windowMs: 60_000 },
  };
  const { outbox: operator } = on(undefined, { limits: looser });
  const queries = new ConsoleQueries(operator);
  await outbox.send({ ...hello, key: "sent" });
  await outbox.send({ ...hello, key: "too many" });
  await outbox.send({ ...hello, key: "abroad", to: "+18765550101" });
  await inbox.optOuts.add(bo);
  await outbox.send({ ...hello, key: "opted out", to: bo });
  const offered = [];
  for await (const { key } of outbox.list()) if (await queries.canResend(key)) offered.push(key);
  assert.deepEqual(offered, ["too many"]);
  assert.equal(await queries.canResend("none"), false);
  assert.equal(await new ConsoleQueries(outbox).canResend("too many"), false);
  await operator.send({ ...hello, key: "counted", to: cy });
  const { outbox: spent } = on(undefined, {
    limits: { ...looser, total: { ...looser.total, count: 1 } },
  });
  assert.equal(await new ConsoleQueries(spent).canResend("too many"), false);

  const { outbox: otherQueue } = on(undefined, { queue: "other" });
  await otherQueue.send({ ...hello, key: "theirs", to: cy, sendAt: soon(60_000) });
  await otherQueue.cancel("theirs");
  assert.equal(await queries.canResend("theirs"), false);

  await storeClockTicks(inbox);
  await inbox.prune({ olderThanMs: 0 });
  assert.equal(await queries.canResend("too many"), false);
});
