// What any process can see of a broadcast, and what a later run makes of one that has stopped.

import assert from "node:assert/strict";
import { broadcast } from "@messaging/sdk/broadcast";
import { Outbox } from "@messaging/sdk/outbox";
import { useClock } from "../support/clock.ts";
import { status } from "../support/events.ts";
import { ada, bo, cy, numbers, onEachStore as it, soon } from "../support/outboxes.ts";
import { failing, fakeSender, lostReply, rateLimited, wrongKey } from "../support/senders.ts";
import { storeClockTicks, until } from "../support/wait.ts";
import { commandsOn, SHORT_CODE } from "./commands.ts";

const HOUR_MS = 3_600_000;
/** Longer than the stretch of a list that a run reads at once. */
const LONG_LIST = numbers(1_100);
const ONE_BY_ONE = { content: "Hi", batchSize: 1, concurrency: 1 };
const totalOf = (count) => ({ limits: { total: { count, windowMs: 24 * HOUR_MS } } });
const recipientsOf = (requests) => requests.flatMap(({ to }) => to);
const statesOf = ({ recipients }) => recipients.map(({ state }) => state);

/** The state and the total of the newest broadcast, and how many of its messages are sent. */
async function progress(outbox) {
  const { value: { state, total, states } } = await outbox.broadcasts().next();
  return { state, total, sent: states.sent };
}

/** Runs a broadcast, and aborts it during its first request, which `answer` then answers. */
async function abortAtFirstRequest(on, options, answer = () => {}) {
  const stop = new AbortController();
  const { outbox } = on(() => (stop.abort(), answer()));
  const running = broadcast({ outbox, ...ONE_BY_ONE, ...options, signal: stop.signal });
  await assert.rejects(running, { name: "AbortError" });
}

it("a broadcast is running, with its whole list, from its first request until it is done", async ({ on, another }) => {
  const answer = Promise.withResolvers();
  const { outbox, requests } = on(() => answer.promise);
  const observer = new Outbox(await another());
  const running = broadcast({ outbox, content: "Hi", recipients: LONG_LIST });
  await until(() => requests.length);
  const atFirst = await progress(observer);
  answer.resolve();
  await running;
  assert.deepEqual(atFirst, { state: "running", total: 1_100, sent: 0 });
  assert.deepEqual(await progress(observer), { state: "done", total: 1_100, sent: 1_100 });
});

it("a list that is slow to read is still stored whole before the first request", async ({ t, on }) => {
  const clock = useClock(t);
  const phones = numbers(3_100);
  let readCount = 0;
  function* recipients() {
    for (const phone of phones) {
      if (++readCount % 500 === 0) clock.jump(1_000);
      yield phone;
    }
  }
  let readBeforeRequest;
  const stop = new AbortController();
  const { outbox } = on(() => {
    readBeforeRequest ??= readCount;
    stop.abort();
  });
  const running = broadcast({
    outbox,
    ...ONE_BY_ONE,
    recipients: recipients(),
    signal: stop.signal,
  });
  await assert.rejects(clock.runUntil(running), { name: "AbortError" });
  assert.equal(readBeforeRequest, phones.length);
});

it("a run that waits keeps saying that it is running", async ({ t, on, inbox }) => {
  const clock = useClock(t);
  const answer = Promise.withResolvers();
  const { outbox, requests } = on(() => answer.promise);
  const running = broadcast({ outbox, content: "Hi", recipients: [ada] });
  await until(() => requests.length);
  // A second run that stops says so, although the first is still there.
  const stop = new AbortController();
  const second = { recipients: ["no number"], onProgress: () => stop.abort(), signal: stop.signal };
  await assert.rejects(broadcast({ outbox, content: "Hi", ...second }), { name: "AbortError" });
  await clock.advance(2_000);
  const { state } = await progress(new Outbox(inbox));
  answer.resolve();
  await clock.runUntil(running);
  assert.equal(state, "running");
});

it("an aborted broadcast is stopped, with its whole list", async ({ on, inbox }) => {
  await abortAtFirstRequest(on, { recipients: LONG_LIST });
  assert.deepEqual(await progress(new Outbox(inbox)), { state: "stopped", total: 1_100, sent: 1 });
});

it("a stopped broadcast is done once a run has finished it", async ({ on }) => {
  const recipients = [ada, bo, cy];
  await abortAtFirstRequest(on, { recipients });
  const { outbox } = on();
  await broadcast({ outbox, content: "Hi", recipients });
  assert.deepEqual(await progress(outbox), { state: "done", total: 3, sent: 3 });
});

it("a broadcast whose command was killed comes to be stopped, with its whole list", async ({ t, url, inbox }) => {
  const { startBroadcast, runOutbox } = await commandsOn(
    t,
    url,
    LONG_LIST,
    () => command.stop("SIGKILL"),
  );
  const command = startBroadcast();
  assert.equal(await command.exited, "SIGKILL");
  await until(async () => (await progress(new Outbox(inbox))).state !== "running");
  const [{ state, total }] = (await runOutbox("broadcasts", "--json")).json();
  assert.deepEqual([state, total], ["stopped", 1_100]);
});

it("a broadcast that meets the total limit is stopped", async ({ on }) => {
  const { outbox } = on(undefined, totalOf(2));
  await assert.rejects(broadcast({ outbox, ...ONE_BY_ONE, recipients: numbers(5) }), /total limit/);
  assert.deepEqual(await progress(outbox), { state: "stopped", total: 5, sent: 2 });
});

it("a broadcast for later is scheduled, then running, then done", async ({ t, on }) => {
  const { outbox } = on();
  await broadcast({ outbox, content: "Hi", recipients: numbers(3), sendAt: soon(HOUR_MS) });
  assert.deepEqual(await progress(outbox), { state: "scheduled", total: 3, sent: 0 });
  useClock(t).jump(HOUR_MS);
  await outbox.drain({ limit: 1 });
  assert.deepEqual(await progress(outbox), { state: "running", total: 3, sent: 1 });
  await outbox.drain();
  assert.deepEqual(await progress(outbox), { state: "done", total: 3, sent: 3 });
});

it("a scheduled broadcast is running while a worker's last request is in flight", async ({ t, on }) => {
  const states = [];
  const { outbox } = on(async () => void states.push((await progress(outbox)).state));
  await broadcast({ outbox, content: "Hi", recipients: [ada], sendAt: soon(HOUR_MS) });
  useClock(t).jump(HOUR_MS);
  await outbox.drain();
  assert.deepEqual(states, ["running"]);
});

it("a scheduled broadcast is stopped once a worker meets the total limit", async ({ t, on }) => {
  const { outbox } = on(undefined, totalOf(2));
  await broadcast({ outbox, content: "Hi", recipients: numbers(5), sendAt: soon(HOUR_MS) });
  useClock(t).jump(HOUR_MS);
  await outbox.drain();
  assert.deepEqual(await progress(outbox), { state: "stopped", total: 5, sent: 2 });
});

it("an async source is sent as it comes, and its total grows", async ({ on }) => {
  const { outbox } = on();
  let midway;
  async function* recipients() {
    yield* LONG_LIST;
    midway = await until(async () => {
      const now = await progress(outbox);
      return now.sent === 1_000 && now;
    });
  }
  await broadcast({ outbox, content: "Hi", recipients: recipients() });
  assert.deepEqual(midway, { state: "running", total: 1_000, sent: 1_000 });
  assert.deepEqual(await progress(outbox), { state: "done", total: 1_100, sent: 1_100 });
});

it("a broadcast whose source fails is stopped", async ({ on }) => {
  const { outbox } = on();
  async function* recipients() {
    yield ada;
    throw new Error("The cursor was lost");
  }
  await assert.rejects(broadcast({ outbox, content: "Hi", recipients: recipients() }), /cursor/);
  assert.equal((await progress(outbox)).state, "stopped");
});

/** For each flag, how a first run leaves its rows for it, and what their records then show. */
const RESENDS = {
  resendUnknown: {
    record: { state: "unknown", delivery: undefined },
    async firstRun({ on, inbox }, recipients) {
      const { outbox } = on(failing(lostReply()));
      await broadcast({ outbox, content: "Hi", recipients });
      await storeClockTicks(inbox);
    },
  },
  retryUndelivered: {
    record: { state: "sent", delivery: "failed" },
    async firstRun({ on, inbox }, recipients) {
      const { outbox } = on((_, { to }) => {
        const accepted = to.map((to) => ({ to, messageId: `first${to}` }));
        return { provider: "plivo", accepted, refused: [] };
      });
      await broadcast({ outbox, content: "Hi", recipients });
      await inbox.add(
        recipients.map((to) => status(`first${to}`, "failed", { provider: "plivo", to })),
      );
      await storeClockTicks(inbox);
    },
  },
};

for (const [flag, { record, firstRun }] of Object.entries(RESENDS)) {
  const recipients = [ada, bo, cy];
  const resend = { ...ONE_BY_ONE, recipients, [flag]: true };
  const unresent = async (inbox) =>
    (await Array.fromAsync(new Outbox(inbox).list())).filter(({ attempts }) =>
      attempts.length === 1
    );

  /** Nothing but a run with the flag may send the two rows that a stopped resend has left. */
  const assertLeftAlone = async ({ on, inbox }) => {
    const { outbox, requests } = on();
    await outbox.drain();
    await broadcast({ outbox, content: "Hi", recipients });
    assert.deepEqual(requests, []);
    const left = (await unresent(inbox)).map(({ state, delivery }) => ({ state, delivery }));
    assert.deepEqual(left, [record, record]);
  };

  it(`after ${flag} meets the total limit, a run without it sends no second copy`, async (context) => {
    await firstRun(context, recipients);
    const { outbox } = context.on(undefined, totalOf(1));
    await assert.rejects(broadcast({ outbox, ...resend }), /total limit/);
    await assertLeftAlone(context);
  });

  it(`after ${flag} is aborted, a run without it sends no second copy`, async (context) => {
    await firstRun(context, recipients);
    await abortAtFirstRequest(context.on, resend);
    await assertLeftAlone(context);
  });

  it(`after ${flag} is aborted, a run with it sends the rest`, async (context) => {
    await firstRun(context, recipients);
    await abortAtFirstRequest(context.on, resend);
    await storeClockTicks(context.inbox);
    const rest = (await unresent(context.inbox)).map(({ to }) => to);
    const { outbox, requests } = context.on();
    await broadcast({ outbox, ...resend });
    assert.deepEqual([rest.length, recipientsOf(requests).sort()], [2, rest.sort()]);
  });
}

it("an unknown row whose resend got a 429 before an abort is still unknown", async (context) => {
  const { t, on } = context;
  await RESENDS.resendUnknown.firstRun(context, [ada]);
  const resend = { recipients: [ada], resendUnknown: true };
  await abortAtFirstRequest(on, resend, () => Promise.reject(rateLimited()));
  const { outbox, requests } = on();
  const report = await useClock(t).runUntil(
    broadcast({ outbox, content: "Hi", recipients: [ada] }),
  );
  assert.deepEqual([statesOf(report), requests], [["unknown"], []]);
});

it("a person who is taken off the list of a stopped run is never texted", async ({ t, on }) => {
  await abortAtFirstRequest(on, { recipients: [ada, bo, cy] });
  const { outbox, requests } = on();
  await broadcast({ outbox, content: "Hi", recipients: [ada, cy] });
  useClock(t).jump(HOUR_MS);
  await outbox.drain();
  assert.deepEqual(recipientsOf(requests), [cy]);
});

it("a person who is taken off the list is not texted, although their batch was refused", async ({ t, on }) => {
  const clock = useClock(t);
  const { outbox, requests } = on(failing(wrongKey()));
  const run = (recipients) => clock.runUntil(broadcast({ outbox, content: "Hi", recipients }));
  await assert.rejects(run([ada, bo, cy]), { code: "authentication" });
  await run([ada, cy]);
  assert.deepEqual(recipientsOf(requests.slice(1)), [ada, cy]);
});

it("a run takes over the rows of a later one that is killed", async ({ t, url, inbox }) => {
  const recipients = numbers(6);
  const { startBroadcast, requested } = await commandsOn(
    t,
    url,
    recipients,
    () => later.stop("SIGKILL"),
  );
  let later;
  const client = fakeSender(async (n) => {
    if (n === 1) await (later = startBroadcast()).exited;
  }, { provider: "twilio" });
  const outbox = new Outbox(inbox, { client, from: SHORT_CODE });
  const { counts } = await broadcast({ outbox, ...ONE_BY_ONE, recipients });
  assert.deepEqual([...recipientsOf(client.messages), ...requested].sort(), recipients);
  // A first request that is slow does not stay alone.
  assert.deepEqual([counts.sent + counts.unknown, counts.unknown > 0], [6, true]);
  assert.equal((await progress(outbox)).state, "done");
});

const OTHER_OUTBOXES = {
  "is set up alike": () => ({}),
  "has another provider": (answer) => ({ client: fakeSender(answer, { provider: "infobip" }) }),
  "has another queue": () => ({ queue: "eu" }),
};

for (const [difference, optionsFor] of Object.entries(OTHER_OUTBOXES)) {
  it(`a run takes over the rows of a later one that ${difference}, and is aborted`, async ({ t, on }) => {
    const clock = useClock(t);
    const recipients = numbers(6);
    const firstAnswer = Promise.withResolvers();
    const { outbox, requests } = on(() => firstAnswer.promise);
    const giveUp = new AbortController();
    const running = broadcast({ outbox, ...ONE_BY_ONE, recipients, signal: giveUp.signal });
    await until(() => requests.length);
    await abortAtFirstRequest((answer) => on(answer, optionsFor(answer)), { recipients });
    firstAnswer.resolve();
    await clock.advance(5_000);
    giveUp.abort(new Error("It was still waiting"));
    assert.deepEqual([(await running).counts.sent, requests.length], [6, 5]);
  });
}

it("a run takes over the rows of an earlier one that is aborted", async ({ on, another }) => {
  const recipients = numbers(6);
  const { outbox, requests } = on(undefined, {}, await another());
  let later;
  await abortAtFirstRequest(on, { recipients }, async () => {
    later = broadcast({ outbox, ...ONE_BY_ONE, recipients });
    await until(() => requests.length);
  });
  assert.equal((await later).counts.sent, 6);
  assert.deepEqual(recipientsOf(requests), recipients.slice(1));
  assert.equal((await progress(outbox)).state, "done");
});
