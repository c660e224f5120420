// Cost follows the work. It is counted in the statements that a store runs and the rows that they
// give, which do not depend on the machine's speed.

import assert from "node:assert/strict";
import { test } from "node:test";
import pg from "pg";
import { broadcast } from "@messaging/sdk/broadcast";
import { Outbox } from "@messaging/sdk/outbox";
import { useClock } from "../support/clock.ts";
import { ada, bo, hasState, hello, numbers, onEachStore as it, soon } from "../support/outboxes.ts";
import {
  assertAtMost,
  DAY,
  enqueueInOrder,
  HOUR,
  messages,
  SECOND,
  startWorker,
} from "../support/queues.ts";
import { fakeSender, forbidden } from "../support/senders.ts";
import { openInbox, stores } from "../support/stores.ts";
import { defer } from "../support/tools.ts";

/** Each test compares a small case with one that is this many times as large. */
const GROWTH = 4;
/** How much dearer the same work may be in the large case. */
const TOLERANCE = 1.5;
const VICTIMS = { small: ada, large: bo };
const FIVE_AN_HOUR = { perRecipient: { count: 5, windowMs: HOUR } };

/** The statements and the rows of an action, for each of its `units` of work. */
async function costOf({ store: { database } }, units, action) {
  const { read, transaction } = database;
  const cost = { statements: 0, rows: 0 };
  const counted = (query) =>
    Object.assign(async (...args) => {
      const rows = await query(...args);
      cost.statements++;
      cost.rows += rows.length;
      return rows;
    }, query);
  database.read = counted(read);
  database.transaction = (work) => transaction((query) => work(counted(query)));
  await action();
  Object.assign(database, { read, transaction });
  return { statements: cost.statements / units, rows: cost.rows / units };
}

/** Measures a case at `size`, and at a larger size, each in a queue of its own. */
async function assertSameCost(size, measure) {
  const small = await measure(size, "small");
  const large = await measure(size * GROWTH, "large");
  assertAtMost(large.statements, small.statements * TOLERANCE, "statements");
  assertAtMost(large.rows, small.rows * TOLERANCE, "rows");
}

const withOwnSenders = (list) => list.map((message, i) => ({ ...message, from: `Shop${i}` }));
const forTomorrow = (queue, count) =>
  withOwnSenders(messages(`${queue} tomorrow`, count, { sendAt: soon(DAY) }));

it("a message costs the same however many senders have messages due", async ({ t, inbox, on }) => {
  await assertSameCost(100, async (count, queue) => {
    const { outbox, requests } = on(undefined, { queue });
    await enqueueInOrder(t, outbox, withOwnSenders(messages(queue, count)));
    const cost = await costOf(inbox, count, () => outbox.drain({ limit: count }));
    assert.equal(requests.length, count);
    return cost;
  });
});

it("under a rate too, a message costs the same however many senders wait", async ({ t, inbox, on }) => {
  const limit = 10;
  await assertSameCost(100, async (count, queue) => {
    const { outbox, requests } = on(undefined, { queue, requestsPerSecond: 10 });
    await enqueueInOrder(t, outbox, withOwnSenders(messages(queue, count)));
    const cost = await costOf(inbox, limit, () => useClock(t).runUntil(outbox.drain({ limit })));
    assert.equal(requests.length, limit);
    return cost;
  });
});

it("a message costs the same however many senders are held", async ({ t, inbox, on }) => {
  const count = 300;
  const refuseShops = (_, { from }) =>
    from.startsWith("Shop") ? Promise.reject(forbidden()) : undefined;
  await assertSameCost(40, async (senderCount, queue) => {
    const { outbox } = on(refuseShops, { queue });
    await enqueueInOrder(t, outbox, withOwnSenders(messages(`${queue} held`, senderCount)));
    await outbox.drain();
    await enqueueInOrder(t, outbox, messages(queue, count));
    const sendAll = async () => assert.equal((await outbox.drain()).processed, count);
    return await costOf(inbox, count, sendAll);
  });
});

it("a message costs the same however many others are held", async ({ t, inbox, on }) => {
  const refuseBad = (_, { from }) => from === "Bad" ? Promise.reject(forbidden()) : undefined;
  await assertSameCost(50, async (heldCount, queue) => {
    const { outbox } = on(refuseBad, { queue });
    await enqueueInOrder(t, outbox, messages(`${queue} held`, heldCount, { from: "Bad" }));
    await outbox.drain();
    await enqueueInOrder(t, outbox, messages(queue, 20));
    return await costOf(inbox, 20, async () => assert.equal((await outbox.drain()).processed, 20));
  });
});

it("a message costs the same however many senders have messages for tomorrow", async ({ t, inbox, on }) => {
  await assertSameCost(100, async (senderCount, queue) => {
    const { outbox } = on(undefined, { queue });
    await enqueueInOrder(t, outbox, [...forTomorrow(queue, senderCount), ...messages(queue, 20)]);
    return await costOf(inbox, 20, async () => assert.equal((await outbox.drain()).processed, 20));
  });
});

it("an idle poll costs the same however many senders have messages for tomorrow", async ({ t, inbox, on }) => {
  const clock = useClock(t);
  await assertSameCost(50, async (senderCount, queue) => {
    const { outbox } = on(undefined, { queue });
    await enqueueInOrder(t, outbox, forTomorrow(queue, senderCount));
    const worker = startWorker(t, outbox);
    await clock.advance(SECOND);
    const cost = await costOf(inbox, 10, () => clock.advance(10 * SECOND));
    await worker.stop();
    return cost;
  });
});

it("a bot's call for a code costs the same however often it has called", async ({ inbox, on }) => {
  await assertSameCost(30, async (count, queue) => {
    const { outbox, requests } = on(undefined, { queue, limits: FIVE_AN_HOUR });
    const to = VICTIMS[queue];
    const cost = await costOf(inbox, count, async () => {
      for (let i = 0; i < count; i++) await outbox.send({ ...hello, key: `${queue} ${i}`, to });
    });
    assert.equal(requests.length, 5);
    return cost;
  });
});

it("a bot's queued code costs the same however many it has asked for", async ({ t, inbox, on }) => {
  await assertSameCost(50, async (count, queue) => {
    const { outbox, requests } = on(undefined, { queue, limits: FIVE_AN_HOUR });
    const to = VICTIMS[queue];
    await enqueueInOrder(t, outbox, messages(queue, count, { to }));
    const cost = await costOf(inbox, count, () => outbox.drain());
    assert.equal(requests.length, 5);
    return cost;
  });
});

const postgres = stores.find(({ name }) => name === "PostgreSQL");

test(
  "after a burst, PostgreSQL reads only the messages that it claims",
  postgres.options,
  async (t) => {
    const inbox = await openInbox(t, await postgres.create(t));
    const outbox = new Outbox(inbox, { client: fakeSender(), from: "Acme" });
    const recipients = numbers(3_000).map((phone) => ({ phone }));
    await broadcast({ outbox, content: "Hi {phone}", recipients, sendAt: soon(HOUR) });
    useClock(t).jump(2 * HOUR);

    const { database } = inbox.store;
    const { transaction } = database;
    const mostRows = ({ "Actual Rows": rows, Plans = [] }) =>
      Math.max(rows, ...Plans.map(mostRows));
    const read = [];
    const explained = (query) =>
      Object.assign(async (sql, values) => {
        if (/^(SELECT|WITH).*routing/s.test(sql)) {
          const [row] = await query(`EXPLAIN (ANALYZE, FORMAT JSON) ${sql}`, values);
          read.push(mostRows(row["QUERY PLAN"][0].Plan));
        }
        return await query(sql, values);
      }, query);
    database.transaction = (work) => transaction((query) => work(explained(query)));
    await outbox.drain({ concurrency: 32, limit: 64 });
    assert(read.length > 0, "It has seen the claims");
    assertAtMost(Math.max(...read), 64, "rows");
  },
);

test(
  "a worker under a rate does not spin on a message that somebody has locked",
  postgres.options,
  async (t) => {
    const url = await postgres.create(t);
    const inbox = await openInbox(t, url);
    const outbox = new Outbox(inbox, { client: fakeSender(), from: "Acme", requestsPerSecond: 10 });
    await outbox.enqueue(hello);
    const holder = new pg.Client({ connectionString: url });
    await holder.connect();
    defer(t, () => holder.end());
    await holder.query("BEGIN; SELECT FROM inbox_messages FOR UPDATE");

    const clock = useClock(t);
    const { statements } = await costOf(inbox, 1, async () => {
      startWorker(t, outbox);
      await clock.advance(SECOND);
    });
    assertAtMost(statements, 100, "statements");
    await holder.query("COMMIT");
    await clock.runUntil(hasState(outbox, hello.key, "sent"));
  },
);
