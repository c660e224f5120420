// Any process can stop a broadcast, whatever it is doing.

import assert from "node:assert/strict";
import { broadcast } from "@messaging/sdk/broadcast";
import { Outbox } from "@messaging/sdk/outbox";
import { useClock } from "../support/clock.ts";
import { assertFields } from "../support/fields.ts";
import { ada, bo, cy, numbers, onEachStore, soon } from "../support/outboxes.ts";
import { failing, lostReply, rateLimited } from "../support/senders.ts";
import { rejection, storeClockTicks, until } from "../support/wait.ts";
import { commandsOn } from "./commands.ts";

const HOUR_MS = 3_600_000;
const ONE_BY_ONE = { content: "Hi", batchSize: 1, concurrency: 1 };
const recipients = [ada, bo, cy];

/** Runs a test with an operator, whose outbox has a connection of its own and no client. */
function it(name, body) {
  onEachStore(name, async (context) => {
    const operator = new Outbox(await context.another());
    const newest = async () => (await operator.broadcasts().next()).value;
    const cancel = async () => await operator.cancelBroadcast((await newest()).id);
    /** The broadcast's state, and its counts that are not 0. */
    async function outcome() {
      const { state, states } = await newest();
      return { state, ...Object.fromEntries(Object.entries(states).filter(([, count]) => count)) };
    }
    await body({ ...context, operator, newest, cancel, outcome });
  });
}

it("a running broadcast makes no request after it is cancelled", async ({ on, cancel, outcome }) => {
  let result;
  const { outbox, requests } = on(async () => void (result = await cancel()));
  const running = broadcast({ outbox, ...ONE_BY_ONE, recipients: numbers(1_100) });
  await assert.rejects(running, /was cancelled/);
  assertFields(result, { state: "cancelled", cancelled: 1_099 });
  assert.equal(requests.length, 1);
  assert.deepEqual(await outcome(), { state: "cancelled", sent: 1, cancelled: 1_099 });
});

it("a broadcast that waits out a hold stops within two seconds", async ({ t, on, cancel, outcome }) => {
  const clock = useClock(t);
  const { outbox, requests } = on(failing(rateLimited(200_000)));
  const paused = Promise.withResolvers();
  const ended = rejection(
    broadcast({ outbox, ...ONE_BY_ONE, recipients, onPause: paused.resolve }),
  );
  await clock.runUntil(paused.promise);
  await cancel();
  const cancelledAt = Date.now();
  assert.match((await clock.runUntil(ended)).message, /was cancelled/);
  assert(Date.now() - cancelledAt <= 2_000, `${Date.now() - cancelledAt} ms`);
  assert.deepEqual([await outcome(), requests.length], [{ state: "cancelled", cancelled: 3 }, 1]);
});

for (
  const [ending, error] of [["a 429", rateLimited()], ["a long Retry-After", rateLimited(HOUR_MS)]]
) {
  it(`a row that was in flight, and comes back with ${ending}, is cancelled too`, async ({ t, on, cancel, outcome }) => {
    const { outbox, requests } = on(() => cancel().then(() => Promise.reject(error)));
    const running = broadcast({ outbox, ...ONE_BY_ONE, recipients });
    await assert.rejects(useClock(t).runUntil(running), /was cancelled/);
    assert.deepEqual([await outcome(), requests.length], [{ state: "cancelled", cancelled: 3 }, 1]);
  });
}

it("no worker sends a scheduled broadcast that was cancelled", async ({ t, on, cancel, outcome }) => {
  const { outbox, requests } = on();
  await broadcast({ outbox, content: "Hi", recipients, sendAt: soon(HOUR_MS) });
  assert.equal((await cancel()).cancelled, 3);
  useClock(t).jump(HOUR_MS);
  await outbox.drain();
  assert.deepEqual([await outcome(), requests], [{ state: "cancelled", cancelled: 3 }, []]);
});

/** Has a worker's request for a whole scheduled broadcast get a 429, just after it is cancelled. */
async function cancelUnderWorker({ t, on, cancel }) {
  const { outbox, requests } = on(async (n) => {
    if (n === 1) await cancel().then(() => Promise.reject(rateLimited()));
  });
  await broadcast({ outbox, content: "Hi", recipients, sendAt: soon(HOUR_MS) });
  const clock = useClock(t);
  clock.jump(HOUR_MS);
  await outbox.drain();
  clock.jump(HOUR_MS);
  return { outbox, requests };
}

it("rows that come back to a worker after the cancel are not tried again", async (context) => {
  const { outbox, requests } = await cancelUnderWorker(context);
  await outbox.drain();
  assert.equal(requests.length, 1);
  assert.deepEqual(await context.outcome(), { state: "cancelled", cancelled: 3 });
});

it("rows that come back to a worker after the cancel are not sent by a later run", async (context) => {
  const { outbox, requests } = await cancelUnderWorker(context);
  const { counts } = await broadcast({ outbox, content: "Hi", recipients });
  assert.deepEqual([counts.skipped, requests.length], [3, 1]);
});

it("rows that an async source gives after the cancel are not sent", async ({ on, cancel, newest }) => {
  const { outbox, requests } = on();
  async function* source() {
    await cancel();
    yield* recipients;
  }
  await assert.rejects(broadcast({ outbox, content: "Hi", recipients: source() }), /was cancelled/);
  assert.deepEqual([(await newest()).states.pending, requests], [0, []]);
});

it("a run whose async source has gone silent still stops", async ({ t, on, cancel }) => {
  const clock = useClock(t);
  const { outbox } = on();
  const [cancelled, resumed] = [Promise.withResolvers(), Promise.withResolvers()];
  async function* source() {
    cancelled.resolve(cancel());
    await resumed.promise;
    yield ada;
  }
  let error;
  const running = broadcast({ outbox, content: "Hi", recipients: source() })
    .catch((reason) => error = reason);
  await cancelled.promise;
  await clock.advance(2_000);
  const inTime = error;
  resumed.resolve();
  await clock.runUntil(running);
  assert.match(`${inTime}`, /was cancelled/);
});

it("a cancelled resend sends no more second copies", async ({ on, inbox, cancel, outcome }) => {
  const { outbox, requests } = on(async (n) => {
    if (n === 1) throw lostReply();
    await cancel();
  });
  await broadcast({ outbox, content: "Hi", recipients });
  await storeClockTicks(inbox);
  const resending = broadcast({ outbox, ...ONE_BY_ONE, recipients, resendUnknown: true });
  await assert.rejects(resending, /was cancelled/);
  assert.equal(requests.length, 2);
  assert.deepEqual(await outcome(), { state: "cancelled", sent: 1, unknown: 2 });
});

it("running a cancelled broadcast again sends none of its rows", async ({ on, cancel }) => {
  const { outbox, requests } = on();
  await broadcast({ outbox, content: "Hi", recipients, sendAt: soon(HOUR_MS) });
  await cancel();
  const { counts } = await broadcast({ outbox, content: "Hi", recipients });
  assert.deepEqual([counts.skipped, requests], [3, []]);
});

it("cancelling one broadcast leaves another alone", async ({ t, on, inbox, cancel }) => {
  const { outbox, requests } = on();
  const later = { outbox, recipients, sendAt: soon(HOUR_MS) };
  await broadcast({ ...later, content: "Kept" });
  await storeClockTicks(inbox);
  await broadcast({ ...later, content: "Withdrawn" });
  await cancel();
  useClock(t).jump(HOUR_MS);
  await outbox.drain();
  assert.deepEqual(requests.map(({ content }) => content), ["Kept"]);
});

it("a broadcast that is done stays done", async ({ on, cancel, outcome }) => {
  const { outbox } = on();
  await broadcast({ outbox, content: "Hi", recipients });
  assert.equal((await cancel()).cancelled, 0);
  assert.deepEqual(await outcome(), { state: "done", sent: 3 });
});

it("an unknown id is an error", async ({ operator }) => {
  await assert.rejects(operator.cancelBroadcast("nothing"), { problem: "not_found" });
});

it("outbox cancel --broadcast stops the command that is sending", async ({ t, url, newest, outcome }) => {
  const answer = Promise.withResolvers();
  const commands = await commandsOn(t, url, numbers(50), () => answer.promise);
  const sending = commands.startBroadcast();
  // With every slot taken, the counts stand still.
  const slots = 4;
  await until(() => commands.requested.length === slots);
  const cancelling = await commands.runOutbox(
    "cancel",
    `--broadcast=${(await newest()).id}`,
    "--json",
  );
  answer.resolve();
  assert.deepEqual([cancelling.code, cancelling.json()], [0, [{ cancelled: 46 }]]);
  assert.equal(await sending.exited, 1);
  assert.match(sending.stderr, /was cancelled/);
  assert.doesNotMatch(sending.stderr, /the same command continues/);
  assert.deepEqual(await outcome(), { state: "cancelled", sent: slots, cancelled: 46 });
});

it("outbox cancel --broadcast fails for an unknown id", async ({ t, url }) => {
  const { runOutbox } = await commandsOn(t, url, []);
  const { code, stdout, stderr } = await runOutbox("cancel", "--broadcast=nothing");
  assert.deepEqual([code, stdout], [1, ""]);
  assert.match(stderr, /No broadcast has the id "nothing"/);
});
