// The bounds on what refusals may cost, on a clock that the tests move.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Outbox } from "@messaging/sdk/outbox";
import { RefusalTally } from "../../webhook/refusal_tally.ts";
import { Sending } from "../../webhook/sending.ts";
import { useClock } from "../support/clock.ts";
import { aroundNextTransaction, hasState, hello } from "../support/outboxes.ts";
import { openInbox } from "../support/stores.ts";
import { defer } from "../support/tools.ts";
import { fakeTwilio } from "../support/twilio.ts";

const MINUTE_MS = 60_000;

/** Collects the lines of the log until the test ends. */
function captureLog(t) {
  const lines = [];
  Deno.stderr.writeSync = (bytes) => (lines.push(new TextDecoder().decode(bytes)), bytes.length);
  defer(t, () => delete Deno.stderr.writeSync);
  return lines;
}

/** A server's sending, past its start. Each list of Twilio's then takes `lists.ms`. */
async function start(t) {
  const [clock, lines] = [useClock(t), captureLog(t)];
  const inbox = await openInbox(t, "sqlite::memory:");
  const lists = { count: 0, ms: 0 };
  const { client, requests } = fakeTwilio();
  client.lookUp.listInbound = async (_range, { signal }) => {
    lists.count++;
    const aborted = new Promise((resolve) => signal.addEventListener("abort", resolve));
    if (lists.ms) await Promise.race([clock.sleep(lists.ms), aborted]);
    signal.throwIfAborted();
    return { items: [] };
  };
  const outbox = new Outbox(inbox, { client, from: "+12025550199" });
  const sending = new Sending({ inbox, outbox }, { reconcileIntervalMs: 1e9, onError() {} });
  defer(t, () => sending[Symbol.asyncDispose]());
  await clock.advance(2_000);
  lists.count = 0;
  return { clock, lines, inbox, outbox, sending, lists, requests };
}

test("a claim that was waiting for the database takes nothing after a loss", async (t) => {
  const { clock, inbox, outbox, sending, lists, requests } = await start(t);
  await outbox.enqueue(hello);
  lists.ms = 5_000;
  aroundNextTransaction(inbox, { before: () => sending.noteLoss() });
  await clock.advance(4_000);
  assert.deepEqual([lists.count, requests.length], [1, 0]);
  await clock.runUntil(hasState(outbox, "k", "sent"));
});

test("a loss during a look needs another look", async (t) => {
  const { clock, sending, lists } = await start(t);
  lists.ms = 5_000;
  sending.noteLoss();
  await clock.advance(1_000);
  sending.noteLoss();
  await clock.runUntil(sending.pause);
  assert.equal(lists.count, 2);
});

test("an outage does not use up the time for looking", async (t) => {
  const { clock, lines, inbox, sending, lists } = await start(t);
  const { database } = inbox.store;
  const { transaction } = database;
  database.transaction = () => Promise.reject(new Error("The database is locked"));
  sending.noteLoss();
  await clock.advance(MINUTE_MS + 29_000);
  database.transaction = transaction;
  lists.ms = 10_000;
  await clock.runUntil(sending.pause);
  assert.deepEqual([lists.count, lines], [1, []]);
});

test("with a slow provider and constant losses, the sending gets its turn", async (t) => {
  const { clock, lines, outbox, sending, lists, requests } = await start(t);
  lists.ms = MINUTE_MS;
  sending.noteLoss();
  await outbox.enqueue(hello);
  for (let second = 0; second < 35; second++) {
    await clock.advance(1_000);
    sending.noteLoss();
  }
  assert.deepEqual([requests.length, sending.pause], [1, undefined]);
  assert.match(lines.join(), /warning: Sending without having looked .* over 30 s/);
});

test("junk pauses the sending once, and then causes a look each minute", async (t) => {
  const { clock, sending, lists } = await start(t);
  let pauses = 0;
  for (let count = 0; count < 30; count++) {
    sending.noteDoubt();
    if (sending.pause) pauses++;
    await clock.advance(5_000);
  }
  assert.deepEqual([pauses, lists.count], [1, 4]);
});

test("a pause that the server's end cuts short lets nothing through", async (t) => {
  const { sending } = await start(t);
  sending.noteLoss();
  await sending[Symbol.asyncDispose]();
  assert.equal(await sending.pause, false);
});

function startTally(t) {
  const [clock, lines, notes] = [useClock(t), captureLog(t), []];
  const tally = new RefusalTally((note) => Promise.resolve(void notes.push(note)));
  defer(t, () => tally[Symbol.asyncDispose]());
  async function shownAfter(ms) {
    clock.jump(ms);
    await clock.advance(1_000);
    return notes.at(-1).refused.map(({ status, count }) => [status, count]);
  }
  return { tally, lines, notes, shownAfter };
}

test("a flood makes one warning, and one note a second", async (t) => {
  const { tally, lines, notes, shownAfter } = startTally(t);
  for (let count = 0; count < 10_000; count++) tally.refuse("/r", count % 2 ? 405 : 401);
  assert.deepEqual(await shownAfter(0), [[401, 5_000]]);
  assert.deepEqual([notes.length, lines.length], [2, 1]);
  await shownAfter(20_000);
  assert.equal(notes.length, 3, "A note that shows something is renewed");
  await tally[Symbol.asyncDispose]();
  assert.deepEqual(notes.at(-1).refused, []);
});

test("junk beside accepted webhooks is no fault, but a changed secret is", async (t) => {
  const { tally, lines, shownAfter } = startTally(t);
  for (let minute = 0; minute < 10; minute++) {
    tally.accept("/r");
    for (let count = 0; count < 100; count++) tally.refuse("/r", 401);
    assert.deepEqual(await shownAfter(MINUTE_MS), []);
  }
  tally.accept("/r");
  await shownAfter(10 * MINUTE_MS);
  tally.refuse("/r", 401);
  assert.deepEqual([await shownAfter(0), lines], [[], []]);

  for (const status of [401, 401, 503]) tally.refuse("/r", status);
  tally.accept("/another");
  assert.deepEqual(await shownAfter(0), [[401, 3], [503, 1]]);
  assert.deepEqual(await shownAfter(15 * MINUTE_MS), [[401, 3]]);
  assert.deepEqual(await shownAfter(24 * 60 * MINUTE_MS), []);
});
