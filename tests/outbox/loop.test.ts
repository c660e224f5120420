// Every due message leaves on time, whatever happens to the others.

import assert from "node:assert/strict";
import { broadcast } from "@messaging/sdk/broadcast";
import { Outbox } from "@messaging/sdk/outbox";
import { useClock } from "../support/clock.ts";
import { assertFields } from "../support/fields.ts";
import {
  ada,
  bo,
  hasCount,
  hasState,
  hello,
  numbers,
  onEachStore as it,
  QUICK,
  soon,
  untilCount,
  untilState,
} from "../support/outboxes.ts";
import {
  failing,
  fakeSender,
  forbidden,
  outage,
  rateLimited,
  wrongKey,
} from "../support/senders.ts";
import { rejection, until } from "../support/wait.ts";

/** Stores messages that are due, in this order, without sending them. */
async function makeDue(t, outbox, messages) {
  const start = Date.now() + 600_000;
  await Promise.all(
    messages.map((message, i) =>
      outbox.send({ ...hello, key: `${i}`, sendAt: new Date(start + i), ...message })
    ),
  );
  useClock(t).jump(700_000);
}
const schedule = (outbox, count) =>
  broadcast({ outbox, content: "Bulk", recipients: numbers(count), sendAt: soon(600_000) });

for (const count of [12, 300]) {
  it(`${count} messages from a refused sender do not delay another sender's`, async ({ t, on }) => {
    const { outbox, requests } = on((_, { from }) =>
      from === "Bad" ? Promise.reject(forbidden()) : undefined
    );
    await makeDue(t, outbox, [...Array(count).fill({ from: "Bad" }), { key: "good" }]);
    // With the clock stopped, no wait ever ends.
    outbox.work({ pollIntervalMs: 600_000 });
    await untilState(outbox, "good", "sent");
    assert(requests.length <= 8, `${requests.length} requests`);
  });
}

it("an outage costs the requests in flight and then single recipients, and ends by itself", async ({ t, inbox, on }) => {
  const times = [];
  const allInFlight = Promise.withResolvers();
  const { requests, client } = on(async (n) => {
    times.push(Date.now());
    await allInFlight.promise;
    if (n <= 7) throw outage();
  });
  const outbox = new Outbox(inbox, { client: { ...client, maxRecipients: 50 }, from: "Acme" });
  await schedule(outbox, 1_000);
  const clock = useClock(t);
  clock.jump(700_000);
  outbox.work({ pollIntervalMs: 100 });
  await until(() => requests.length === 4);
  allInFlight.resolve();
  await clock.runUntil(hasCount(outbox, "sent", 797));
  assert.deepEqual(requests.slice(0, 8).map(({ to }) => to.length), [50, 50, 50, 50, 1, 1, 1, 1]);
  assert.equal((await outbox.stats()).states.unknown, 203);
  for (const [index, least] of [[4, 500], [5, 1_000], [6, 2_000], [7, 4_000]]) {
    assert(times[index] - times[index === 4 ? 0 : index - 1] >= least, `probe ${index}`);
  }
});

it("while one provider is held back, its fallback carries the messages", async ({ on }) => {
  const spare = fakeSender(undefined, { provider: "infobip", maxRecipients: 7 });
  const { outbox, requests } = on(() => Promise.reject(rateLimited(600_000)), {
    fallbacks: [{ client: spare, from: "Spare" }],
  });
  const { counts } = await broadcast({
    outbox,
    content: "Hi",
    recipients: numbers(30),
    batchSize: 10,
  });
  assert.deepEqual([counts.sent, requests.length], [30, 1]);
  assert(spare.messages.every(({ to, from }) => to.length <= 7 && from === "Spare"));
});

it("a text that is too long for the only open route waits, and the short ones go by it", async ({ t, on }) => {
  const profile = { check: ({ content }) => assert(content.length < 10) };
  const spare = fakeSender(undefined, { provider: "infobip", profile });
  const { outbox, requests } = on(failing(rateLimited(60_000)), { fallbacks: [{ client: spare }] });
  const long = "Far too long for the spare";
  await makeDue(t, outbox, [{}, { key: "long", content: long }, {}]);
  outbox.work({ concurrency: 1 });
  await useClock(t).runUntil(hasState(outbox, "long", "sent"));
  assert.deepEqual(spare.messages.map(({ content }) => content), ["Hi", "Hi"]);
  assert.deepEqual(requests.map(({ content }) => content), ["Hi", long]);
});

it("a fallback whose sender is for WhatsApp takes only WhatsApp messages", async ({ on }) => {
  const spare = fakeSender(undefined, { provider: "infobip" });
  const { outbox } = on(() => Promise.reject(rateLimited(60_000)), {
    fallbacks: [{ client: spare, from: "whatsapp:+12025550198" }],
  });
  await assert.rejects(outbox.send(hello), { code: "rate_limit" });
  await outbox.send({ ...hello, key: "chat", channel: "whatsapp" });
  assert.deepEqual(spare.messages.map(({ channel }) => channel), ["whatsapp"]);
});

it("a broadcast whose store fails stops with that error, and can be continued", async ({ on, inbox }) => {
  const { database } = inbox.store;
  const { read } = database;
  const down = new Error("The store is down");
  const { outbox, requests } = on();
  const options = { outbox, content: "Hi", recipients: numbers(3) };
  // Only the look for what is due fails, so the list has been stored by then.
  database.read = Object.assign(
    (sql, values) => sql.includes("RECURSIVE") ? Promise.reject(down) : read(sql, values),
    read,
  );
  assert.equal(await rejection(broadcast(options)), down);
  database.read = read;
  assert.equal((await broadcast(options)).counts.sent, 3);
  assert.equal(requests.length, 1);
});

it("one slow request leaves the other slots working", async ({ t, on }) => {
  const slow = Promise.withResolvers();
  const { outbox } = on((n) => n === 1 ? slow.promise : undefined);
  await makeDue(t, outbox, Array(200).fill({}));
  outbox.work({ concurrency: 2, pollIntervalMs: 600_000 });
  await untilCount(outbox, "sent", 199);
  slow.resolve();
  await untilCount(outbox, "sent", 200);
});

it("a broadcast goes on beside its slow first request", async ({ on }) => {
  const slow = Promise.withResolvers();
  const { outbox } = on((n) => n === 1 ? slow.promise : undefined);
  const running = broadcast({ outbox, content: "Hi", recipients: numbers(9), batchSize: 1 });
  await untilCount(outbox, "sent", 8);
  slow.resolve();
  assert.equal((await running).counts.sent, 9);
});

it("single messages go before a broadcast that was due earlier", async ({ t, on }) => {
  const { outbox, requests } = on();
  await schedule(outbox, 5);
  await makeDue(t, outbox, Array(150).fill({}));
  outbox.work({ concurrency: 1 });
  await untilCount(outbox, "sent", 155);
  assert(requests.findIndex(({ content }) => content === "Bulk") >= 128);
});

it("Retry-After: 0 gets the usual backoff, and a real one is obeyed", async ({ t, on }) => {
  const times = [];
  const answer = failing(rateLimited(0), rateLimited(0), rateLimited(20_500));
  const { outbox } = on((n) => (times.push(Date.now()), answer(n)));
  await useClock(t).runUntil(broadcast({ outbox, content: "Hi", recipients: [ada] }));
  const waits = times.slice(1).map((time, i) => time - times[i]);
  assert(
    waits.length === 3 && waits.every((wait, i) => wait >= [500, 1_000, 20_500][i]),
    `${waits}`,
  );
});

it("a worker with nothing that it may send asks the store only when it polls", async ({ t, inbox, on }) => {
  const { outbox, requests } = on(() => Promise.reject(rateLimited(600_000)));
  await makeDue(t, outbox, Array(300).fill({}));
  outbox.work({ pollIntervalMs: 600_000 });
  await until(() => requests.length);
  const clock = useClock(t);
  await clock.advance(0);
  const { database } = inbox.store;
  const { read } = database;
  let reads = 0;
  database.read = Object.assign((...args) => (reads++, read(...args)), read);
  await clock.advance(4_000);
  assert.equal(reads, 0);
});

it("only a request takes a turn, and a message that waits for one is stored", async ({ t, on }) => {
  const clock = useClock(t);
  const { outbox, requests } = on(undefined, { requestsPerSecond: 0.5 });
  const tomorrow = (i) => outbox.send({ ...hello, key: `later${i}`, sendAt: soon(86_400_000) });
  await Promise.all(Array.from({ length: 100 }, (_, i) => tomorrow(i)));
  for (let i = 0; i < 20; i++) await outbox.send(hello);
  const waiting = outbox.send({ ...hello, key: "waiting" });
  await untilState(outbox, "waiting", "pending");
  await outbox.cancel("waiting");
  assert.deepEqual([(await clock.runUntil(waiting)).state, requests.length], ["cancelled", 1]);
});

it("a worker takes only its own queue, while keys and opt-outs are shared", async ({ t, on, another }) => {
  const { outbox: eu, requests: sentInEu } = on(undefined, { queue: "eu" });
  const { outbox: us, requests: sentInUs } = on(undefined, { queue: "us" }, await another());
  const { outbox: plain, requests: sentPlainly } = on();
  await schedule(eu, 2);
  await makeDue(t, eu, [{ key: "e", content: "EU" }]);
  await makeDue(t, us, [{ key: "u", content: "US" }]);
  const repeat = await us.send({ ...hello, key: "e" });
  assertFields(repeat, { state: "pending", queue: "eu", earlier: true });
  await assert.rejects(us.resend("e"), /belongs to the queue "eu"/);
  plain.work(QUICK);
  us.work(QUICK);
  await untilState(us, "u", "sent");
  eu.work(QUICK);
  await untilCount(eu, "sent", 4);
  const textsOf = (requests) => requests.map(({ content }) => content).sort();
  assert.deepEqual(textsOf(sentInEu), ["Bulk", "EU"]);
  assert.deepEqual(textsOf(sentInUs), ["US"]);
  assert.deepEqual(sentPlainly, []);
});

it("inbox.close stops a broadcast as an abort does", async ({ t, inbox, on, another }) => {
  // With the clock stopped, the first request stays alone.
  useClock(t);
  const answer = Promise.withResolvers();
  const { requests, client } = on(() => answer.promise);
  const options = {
    client,
    inbox,
    from: "Acme",
    content: "Hi",
    recipients: numbers(5),
    batchSize: 1,
  };
  const ended = rejection(broadcast(options));
  await until(() => requests.length);
  const closed = inbox.close();
  answer.resolve();
  assert.match((await ended).message, /inbox was closed/);
  await closed;
  const { counts } = await broadcast({ ...options, inbox: await another(), dryRun: true });
  assertFields(counts, { sent: 1, pending: 4 });
  assert.equal(requests.length, 1);
});

it("no worker takes a broadcast that stopped within its hours", async ({ t, on }) => {
  const { outbox, requests } = on(failing(wrongKey()));
  const hours = { from: "00:00", to: "24:00", timeZone: "UTC" };
  const options = { outbox, content: "Bulk", recipients: numbers(3), hours, sendAt: soon(-1) };
  await assert.rejects(broadcast(options), { code: "authentication" });
  await makeDue(t, outbox, [{ to: bo }]);
  const worker = outbox.work(QUICK);
  const clock = useClock(t);
  await clock.runUntil(hasState(outbox, "0", "sent"));
  await clock.advance(10 * QUICK.pollIntervalMs);
  await worker.stop();
  assert.deepEqual([requests.length, (await outbox.stats()).states.pending], [2, 3]);
});

it("a fallback that takes no recipients is refused", ({ inbox }) => {
  for (const maxRecipients of [0, undefined, NaN]) {
    const fallbacks = [{ client: fakeSender(undefined, { maxRecipients }) }];
    assert.throws(
      () => new Outbox(inbox, { client: fakeSender(), fallbacks }),
      /maxRecipients must be 1 or more/,
    );
  }
});

it("requests are evenly spaced, and single messages get their turns first", async ({ t, on }) => {
  const clock = useClock(t);
  const began = Date.now();
  const starts = [];
  const { outbox } = on((_, { content }) => void starts.push([content, Date.now() - began]), {
    requestsPerSecond: 0.5,
  });
  const running = broadcast({ outbox, content: "Bulk", recipients: numbers(2), batchSize: 1 });
  await until(() => starts.length);
  await outbox.enqueue({ ...hello, key: "queued", content: "Queued" });
  await clock.runUntil(Promise.all([running, outbox.drain()]));
  const direct = ["First", "Second"].map((key) =>
    outbox.send({ ...hello, key, content: "Direct" })
  );
  await clock.runUntil(Promise.all(direct));
  assert.deepEqual(starts, [
    ["Bulk", 0],
    ["Queued", 2_000],
    ["Bulk", 4_000],
    ["Direct", 6_000],
    ["Direct", 8_000],
  ]);
});

it("a crash at any moment would leave no more than `concurrency` unknown", async ({ t, on, inbox }) => {
  const { outbox, requests } = on();
  await makeDue(t, outbox, Array(100).fill({}).map((_, i) => ({ content: `Hi ${i}` })));
  // What is marked as sending after a commit is what a crash would then leave unknown.
  const { database } = inbox.store;
  const transaction = database.transaction.bind(database);
  const marked = [];
  t.mock.method(database, "transaction", async (work) => {
    const result = await transaction(work);
    marked.push(
      (await database.read("SELECT id FROM inbox_messages WHERE state = 'sending'")).length,
    );
    return result;
  });
  await outbox.drain({ concurrency: 4 });
  assert.deepEqual([requests.length, Math.max(...marked)], [100, 4]);
});
