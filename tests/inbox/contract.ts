// What every store must do. It imports by path and uses nothing of Deno's, so that Node and Bun can
// run it too.

import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { createWebhookHandler } from "../../mod.ts";
import { Inbox, PermanentError } from "../../src/inbox/mod.ts";
import { broadcast } from "../../src/broadcast/mod.ts";
import { Outbox } from "../../src/outbox/mod.ts";
import { assertFields, assertFieldsOfEach } from "../support/fields.ts";
import { fakeSender } from "../support/senders.ts";
import { inbound, status, statuses } from "../support/events.ts";
import { defer } from "../support/tools.ts";
import { rejection, storeClockTicks, until } from "../support/wait.ts";
import { signed } from "../support/webhooks.ts";

const QUICK = { pollIntervalMs: 15, retryDelayMs: 1 };
const RANKS = ["unknown", "queued", "sent", "failed", "delivered", "read"];

const reaches = (inbox, state, count) => until(async () => (await inbox.stats())[state] === count);
const stored = (inbox, state) => Array.fromAsync(inbox.list({ state }));

/** `newDatabase(t)` gives a function that opens a store on one new database, as often as needed. */
export function storeContract(storeName, testOptions, newDatabase) {
  function it(name, body) {
    test(`${storeName}: ${name}`, { timeout: 120_000, ...testOptions }, async (t) => {
      const openStore = await newDatabase(t);
      async function open(options, wrap = (store) => store) {
        const inbox = new Inbox(wrap(await openStore()), options);
        defer(t, () => inbox.close());
        return inbox;
      }
      await body(await open(), open);
    });
  }

  it("ten concurrent copies of one event make one handler run", async (inbox, open) => {
    const runs = [];
    const both = [inbox, await open()];
    for (const each of both) each.work((event) => runs.push(event), QUICK);
    const added = await Promise.all(
      Array.from({ length: 10 }, (_, i) => both[i % 2].add([status("m")])),
    );
    await reaches(inbox, "done", 1);
    assert.equal(await inbox.add([status("m"), status("m")]), 0);
    assert.deepEqual([added.filter(Boolean), runs], [[1], [status("m")]]);
    assert.equal((await stored(inbox)).length, 1);
  });

  it("delivered, then sent, are both handled and the status is delivered", async (inbox) => {
    const runs = [];
    inbox.work((event) => runs.push(event.status), QUICK);
    await inbox.add([status("m", "delivered")]);
    await inbox.add([status("m", "sent")]);
    await reaches(inbox, "done", 2);
    const [current] = await inbox.status("m");
    assert.deepEqual([runs, current.status], [["delivered", "sent"], "delivered"]);
    assert.deepEqual(current.history.map((report) => report.status), ["sent", "delivered"]);
    assert.deepEqual(await inbox.status("never heard of"), []);
  });

  it("each provider and recipient has a status of its own", async (inbox) => {
    await inbox.add([
      status("m", "failed", { to: "+1", failureReason: "Barred" }),
      status("m", "read", { to: "+2" }),
      status("m", "sent", { to: "+1", provider: "plivo" }),
    ]);
    assertFieldsOfEach(await inbox.status("m"), [
      { provider: "messaging", to: "+1", status: "failed", failureReason: "Barred" },
      { provider: "messaging", to: "+2", status: "read", failureReason: undefined },
      { provider: "plivo", to: "+1", status: "sent", failureReason: undefined },
    ]);
  });

  it("any order and repetition of events gives the same status", async (inbox) => {
    let messages = 0;
    async function outcome(reports) {
      const id = `m${messages++}`;
      for (const [name, failureReason] of reports) {
        await inbox.add([status(id, name, { failureReason })]);
      }
      const [{ status: name, failureReason, history }] = await inbox.status(id);
      const steps = history.map((report) => [report.status, report.failureReason]);
      return { name, failureReason, steps };
    }
    const report = fc.tuple(fc.constantFrom(...RANKS), fc.constantFrom("a", "b"));
    const orders = fc.array(report, { minLength: 1, maxLength: 5 }).chain((reports) =>
      fc.tuple(
        fc.constant(reports),
        fc.shuffledSubarray([...reports, ...reports], { minLength: reports.length * 2 }),
      )
    );
    await fc.assert(
      fc.asyncProperty(orders, async ([reports, shuffled]) => {
        const expected = await outcome(reports);
        assert.equal(
          expected.name,
          RANKS.findLast((rank) => reports.some(([name]) => name === rank)),
        );
        assert.deepEqual(await outcome(shuffled), expected);
      }),
      { seed: 4, numRuns: 30 },
    );
  });

  it("it knows when an address last wrote, whatever the order", async (inbox) => {
    const at = (day) => `2026-01-0${day}T00:00:00.000Z`;
    const wrote = (day, more) => inbound("+12025550142", "Hi", { occurredAt: at(day), ...more });
    const whatsApp = { provider: "sinch-conversation", to: "+12025550199" };
    await inbox.add([wrote(2, whatsApp), wrote(3)]);
    await inbox.add([wrote(1, whatsApp), inbound("US.123", "No time given")]);
    assert.equal(await inbox.lastInboundAt("12025550142"), at(3));
    assert.equal(await inbox.lastInboundAt("+12025550142", whatsApp), at(2));
    assert.equal(await inbox.lastInboundAt("+12025550142", { to: "55501" }), undefined);
    assert.equal(await inbox.lastInboundAt("US.123") > at(3), true);
  });

  it("the newest keyword decides an opt-out, by the provider's time, and outlives pruning", async (inbox) => {
    const said = (from, content, day) =>
      inbound(from, content, {
        provider: "sinch-sms",
        occurredAt: `2026-01-0${day}T00:00:00.000Z`,
      });
    const [a, b, c, d] = ["+12025550141", "+12025550142", "+12025550143", "+12025550144"];
    await inbox.add([
      said(a, "STOP", 2),
      said(b, "START", 2),
      said(c, "Stop", 1),
      said(d, "Please stop by", 1),
    ]);
    await inbox.add([
      said(a, "START", 1),
      said(b, "STOP", 1),
      said(c, "START", 1),
      said(a, "HELP", 3),
    ]);
    const worker = inbox.work(() => {}, QUICK);
    await reaches(inbox, "done", 8);
    await worker.stop();
    assert.equal(await inbox.prune({ olderThanMs: 0 }), 8);
    assert.deepEqual(await inbox.optOuts.list(), [
      { address: a, since: "2026-01-02T00:00:00.000Z", source: "sinch-sms" },
      { address: c, since: "2026-01-01T00:00:00.000Z", source: "sinch-sms" },
    ]);

    await inbox.optOuts.remove("+1 (202) 555-0141");
    await inbox.optOuts.add("tel:+1-202-555-0144");
    await inbox.add([said(a, "QUIT", 3)]);
    assert.deepEqual([await inbox.optOuts.has(a), await inbox.optOuts.has(d)], [false, true]);
    await assert.rejects(inbox.optOuts.add("(202) 555-0144"), /no country code/);
  });

  it("with no time from the provider the last keyword wins, and a redelivery is not the last", async (inbox) => {
    const [stop, start] = [inbound("+12025550142", "STOP"), inbound("+12025550142", "START")];
    await inbox.add([stop, start]);
    await inbox.add([stop]);
    assert.equal(await inbox.optOuts.has("+12025550142"), false);
    await inbox.add([inbound("+12025550142", "ARRET", { intent: "opt-out" })]);
    assert.equal(await inbox.optOuts.has("+12025550142"), true);
  });

  it("a request's events are stored all or none, and a failure is 503", async (inbox) => {
    const { transaction } = inbox.store.database;
    const sql = (text) => transaction.call(inbox.store.database, (query) => query(text));
    const handler = createWebhookHandler({ secret: "mySecret", inbox });
    // The receipts are written first, and must go when the queue then cannot be.
    await sql("ALTER TABLE inbox_events RENAME TO away");
    await assert.rejects(inbox.add(statuses(300)));
    const response = await handler(signed({ id: "m0", status: "delivered" }));
    assert.deepEqual([response.status, response.headers.get("retry-after")], [503, "5"]);
    await assert.rejects(inbox.check());
    assert.deepEqual(await inbox.status("m0"), []);

    await sql("ALTER TABLE away RENAME TO inbox_events");
    assert.equal(await inbox.add(statuses(300)), 300);
    await inbox.check();
  });

  it(
    "concurrent requests share a commit, and one bad request does not spoil it",
    async (_, open) => {
      let commits = 0;
      const inbox = await open({}, intercept(() => void commits++));
      const bad = rejection(inbox.add([status("ok"), { ...status("bad"), raw: 1n }]));
      await Promise.all(statuses(100).map((event) => inbox.add([event])));
      assert(await bad instanceof Error);
      assert.equal(commits, 1);
      assert.equal((await inbox.stats()).pending, 100);
    },
  );

  it("past maxWaiting, requests are refused instead of queued", async (_, open) => {
    const inbox = await open({ maxWaiting: 3 });
    const results = await Promise.allSettled(statuses(5).map((event) => inbox.add([event])));
    assert.deepEqual(results.map((r) => r.value ?? r.reason.code), [
      1,
      1,
      1,
      "overloaded",
      "overloaded",
    ]);
    assert.equal(await inbox.add([status("later")]), 1);
  });

  it("awkward and very long text comes back exactly", async (inbox) => {
    const text = "a\0b\ud800c\nd\x1b[2J'; DROP TABLE x; -- ? $1 \\ 👋";
    const long = Array.from({ length: 300 }, (_, i) => Math.sin(i)).join();
    const events = [text, text.replace("\ud800", "\ud801"), `${long}1`, `${long}2`]
      .map((id) => status(id, "failed", { key: id, to: text, failureReason: text }));
    events.push(inbound(text, text));
    assert.equal(await inbox.add(events), 5);
    assert.equal(await inbox.add(events), 0);
    inbox.work(() => Promise.reject(new PermanentError(text)), QUICK);
    await reaches(inbox, "dead", 5);
    assert.deepEqual(
      (await stored(inbox)).reverse().map(({ event, lastError }) => [event, lastError]),
      events.map((event) => [event, text]),
    );
    for (const { messageId } of events.slice(0, 4)) {
      const found = await inbox.status(messageId);
      assertFieldsOfEach(found, [{ messageId, to: text, failureReason: text }]);
    }
  });

  it("a handler that throws is retried, with growing waits, until it succeeds", async (inbox) => {
    const failures = [];
    inbox.work((_, { attempt }) => {
      if (attempt < 4) throw new Error("Not yet");
    }, { ...QUICK, retryDelayMs: 10, onFailure: (failure) => failures.push(failure) });
    await inbox.add([status("m")]);
    await reaches(inbox, "done", 1);
    assert.equal((await stored(inbox))[0].attempts, 4);
    assert.deepEqual(
      failures.map(({ retryInMs }, i) => retryInMs >= 5 * 2 ** i && retryInMs <= 10 * 2 ** i),
      [true, true, true],
    );
  });

  it("an event waits out its backoff", async (inbox, open) => {
    inbox.work(() => Promise.reject("No"), { ...QUICK, retryDelayMs: 3_600_000 });
    await inbox.add([status("m")]);
    await until(async () => (await stored(inbox))[0].lastError);
    // Only a poll finds what another inbox stores, and that poll has passed over the first event.
    await (await open()).add([status("marker")]);
    await until(async () => (await stored(inbox)).every(({ lastError }) => lastError));
    const waiting = (await stored(inbox)).find(({ event }) => event.messageId === "m");
    assertFields(waiting, { state: "pending", attempts: 1 });
    assert(Date.parse(waiting.dueAt) > Date.now() + 1e6, waiting.dueAt);
  });

  it("an event dies when it runs out of attempts or fails for good, and can be replayed", async (inbox) => {
    let fixed = false;
    inbox.work(({ messageId }) => {
      if (!fixed) throw messageId === "m0" ? new PermanentError("Never") : new Error("Again");
    }, { ...QUICK, maxAttempts: 3 });
    await inbox.add(statuses(2));
    await reaches(inbox, "dead", 2);
    const dead = await stored(inbox, "dead");
    assert.deepEqual(dead.map((row) => [row.attempts, row.lastError]), [[3, "Again"], [
      1,
      "Never",
    ]]);
    fixed = true;
    assert.equal(await inbox.retry(dead[0].id), 1);
    assert.equal(await inbox.retry(), 1);
    assert.equal(await inbox.retry(), 0);
    await reaches(inbox, "done", 2);
  });

  it("a handler that passes its deadline is aborted and counts as failed", async (inbox) => {
    let signal;
    inbox.work((_, context) => new Promise(() => signal = context.signal), {
      ...QUICK,
      timeoutMs: 20,
      maxAttempts: 1,
    });
    await inbox.add([status("m")]);
    await reaches(inbox, "dead", 1);
    assert.equal(signal.reason.code, "timeout");
  });

  it("a local event wakes the worker, which keeps to its concurrency and stops gracefully", async (inbox) => {
    const gate = Promise.withResolvers();
    let started = 0;
    const options = { concurrency: 3, pollIntervalMs: 1e9, leaseMs: 1e9 };
    // Once the worker has started this event, its first look at the store is over.
    await inbox.add([status("first")]);
    const worker = inbox.work(() => (started++, gate.promise), options);
    await until(() => started === 1);
    await inbox.add(statuses(8));
    await until(() => started === 3);
    // One more commit gives it the chance to take more than it may.
    await inbox.add([status("last")]);
    const stopped = worker.stop();
    gate.resolve();
    await stopped;
    assertFields(await inbox.stats(), { done: 3, pending: 7, running: 0 });
    assert.equal(started, 3);
  });

  it("an event that turns up behind the worker's place in a backlog waits for no poll", async (inbox) => {
    await inbox.add(["a", "b", "c"].map((id) => status(id)));
    const runs = [];
    inbox.work(async ({ messageId }) => {
      if (runs.push(messageId) !== 2) return;
      await inbox.store.database.transaction((query) =>
        query("UPDATE inbox_events SET state = 'pending', due_at = 1 WHERE state = 'done'")
      );
    }, { concurrency: 1, pollIntervalMs: 1_000_000, leaseMs: 3_000_000 });
    await until(() => runs.length === 4);
    assert.deepEqual(runs, ["a", "b", "c", "a"]);
  });

  it("a handler that outlasts its lease keeps its event", async (inbox, open) => {
    let runs = 0;
    for (const each of [inbox, await open()]) {
      each.work(() => (runs++, storeClockTicks(each, 2_500)), { ...QUICK, leaseMs: 1_500 });
    }
    await inbox.add([status("m")]);
    await reaches(inbox, "done", 1);
    assert.equal(runs, 1);
  });

  for (const staleOutcome of ["success", "failure"]) {
    it(`a worker that lost its claim cannot record a ${staleOutcome}`, async (inbox, open) => {
      let cutOff = false;
      const stale = await open({}, intercept(() => assert(!cutOff, "The network is down")));
      let aborted;
      const worker = stale.work(async (_, { signal }) => {
        cutOff = true;
        await until(() => signal.aborted);
        aborted = signal.reason.message;
        if (staleOutcome === "failure") throw new PermanentError("Stale");
      }, { ...QUICK, leaseMs: 50 });
      await inbox.add([status("m")]);
      await until(() => cutOff);

      const gate = Promise.withResolvers();
      inbox.work(() => (cutOff = false, gate.promise), QUICK);
      await until(() => aborted);
      await worker.stop();
      const [record] = await stored(inbox);
      gate.resolve();
      assert.match(aborted, /taken this event over/);
      assertFields(record, { state: "running", attempts: 2, lastError: undefined });
      await reaches(inbox, "done", 1);
    });
  }

  it("pruning deletes only old handled events, and keeps every status", async (inbox) => {
    const hello = inbound("+12025550142", "Hello");
    await inbox.add([...statuses(600), hello]);
    const worker = inbox.work(({ messageId }) => {
      if (messageId === "m0") throw new PermanentError("No");
    }, QUICK);
    await reaches(inbox, "done", 600);
    await worker.stop();
    await inbox.add([status("waiting")]);
    assert.equal((await stored(inbox, "done")).length, 600);

    assert.equal(await inbox.prune(), 0);
    assert.equal(await inbox.prune({ olderThanMs: 0 }), 600);
    assert.deepEqual((await stored(inbox)).map(({ state }) => state), ["pending", "dead"]);
    assert.equal((await inbox.status("m7"))[0].status, "delivered");
    assert.deepEqual([await inbox.add([status("m7")]), await inbox.add([hello])], [0, 1]);
  });

  it("a drain keeps to its limit and its signal, and says when more is due", async (inbox) => {
    assert.deepEqual(await inbox.drain(assert.fail), { processed: 0 });
    await inbox.add(statuses(150));
    const first = await inbox.drain(() => {}, { limit: 40, concurrency: 7 });
    assert.deepEqual([first.processed, (await inbox.stats()).done], [40, 40]);
    assert(Date.parse(first.nextAt) < Date.now() + 1_000);

    const stop = new AbortController();
    const stopped = await inbox.drain(() => stop.abort(), { signal: stop.signal, concurrency: 1 });
    assert.deepEqual([stopped.processed, (await inbox.stats()).running], [1, 0]);

    const handler = ({ messageId }) => assert.notEqual(messageId, "m149");
    const last = await inbox.drain(handler, { retryDelayMs: 600_000 });
    assert.deepEqual([last.processed, (await inbox.stats()).done], [109, 149]);
    assert(Date.parse(last.nextAt) > Date.now() + 200_000);
  });

  it(
    "a drain rejects if the store fails, and short drains get through the pruning",
    async (inbox, open) => {
      let failure;
      const flaky = await open({}, intercept(() => assert.ifError(failure)));
      await inbox.add(statuses(2_500));
      await assert.rejects(flaky.drain(() => failure = new Error("Away")), /Away/);
      await inbox.drain(() => {});
      await inbox.store.database.transaction((query) =>
        query("UPDATE inbox_schema SET swept_at = NULL")
      );
      await until(async () => {
        await inbox.drain(() => {}, { retentionMs: 0, historyMs: 0 });
        return !(await inbox.stats()).done && !(await inbox.status("m999")).length;
      });
    },
  );

  it("200 sends in one tick, a broadcast and forget fit the store's statements", async (inbox) => {
    const client = fakeSender();
    const limits = {
      perRecipient: { count: 2, windowMs: 60_000 },
      total: { count: 400, windowMs: 60_000 },
    };
    const outbox = new Outbox(inbox, { client, from: "Acme", limits });
    const recipients = Array.from({ length: 200 }, (_, i) => `+1202${5_551_001 + i}`);
    const sent = await Promise.all(
      recipients.map((to) => outbox.send({ key: to, to, content: "Hi" })),
    );
    await inbox.add(
      sent.map(({ messageId, to }) => status(messageId, "read", { provider: "plivo", to })),
    );
    await broadcast({ outbox, content: "Sale", recipients });
    const { states, deliveries } = await outbox.stats();
    assert.equal(states.sent, 400);
    assert.equal(deliveries.read, 200);
    assert.equal(client.messages.length, 201);
    assert.deepEqual(await inbox.forget(recipients[0]), { events: 1, messages: 2 });
  });

  it("a worker prunes on its own", async (inbox) => {
    const first = inbox.work(() => {}, QUICK);
    await inbox.add([status("m")]);
    await reaches(inbox, "done", 1);
    await first.stop();
    inbox.work(() => {}, { retentionMs: 0 });
    await until(async () => (await stored(inbox)).length === 0);
  });
}

/** Wraps a store so that `before` runs ahead of each transaction, and fails it by throwing. */
function intercept(before) {
  return ({ database, close }) => ({
    close,
    database: {
      dialect: database.dialect,
      read: database.read,
      transaction: (work) => Promise.resolve().then(before).then(() => database.transaction(work)),
    },
  });
}
