import assert from "node:assert/strict";
import { BadRequestError } from "@messaging/sdk";
import { Outbox } from "@messaging/sdk/outbox";
import { useClock } from "../support/clock.ts";
import { inbound, status } from "../support/events.ts";
import { assertFields, assertFieldsOfEach } from "../support/fields.ts";
import { failing, fakeSender, lostReply, rateLimited } from "../support/senders.ts";
import { ada, bo, hasState, hello, onEachStore as it, QUICK, soon } from "../support/outboxes.ts";
import { until } from "../support/wait.ts";

const refusal = (body) => new BadRequestError("No", { status: 400, headers: new Headers(), body });
const report = (id, name, more) => status(id, name, { provider: "plivo", to: ada, ...more });

it("a key is sent once, whatever its text, and belongs to one person", async ({ t, on, another }) => {
  const answer = Promise.withResolvers();
  const { outbox, requests } = on(() => answer.promise);
  const { outbox: other, requests: sentByOther } = on(() => answer.promise, {}, await another());
  const clock = useClock(t);
  const content = "{a} {{b}} \0 \ud800 ' ?";
  const sending = Promise.all([outbox, other, outbox].map((o) => o.send({ ...hello, content })));
  // All three calls get as far as they can while the request is open.
  await clock.advance(100);
  answer.resolve();
  const all = await clock.runUntil(sending);
  assert.deepEqual([...requests, ...sentByOther].map((m) => m.content), [content]);
  assert.deepEqual(all.map((m) => [m.state, m.earlier]).sort(), [
    ["sent", undefined],
    ["sent", true],
    ["sent", true],
  ]);
  const repeat = await outbox.send({
    key: "k",
    to: "+1 (202) 555-0101",
    content: "x".repeat(9999),
  });
  assert.deepEqual(repeat, {
    ...await new Outbox(await another()).get("k"),
    earlier: true,
    differs: true,
  });
  assert.deepEqual([repeat.content, repeat], [content, JSON.parse(JSON.stringify(repeat))]);
  await assert.rejects(outbox.send({ ...hello, to: bo }), { code: "validation" });
});

it("bad input is refused with its cause, and burns no key", async ({ on, inbox }) => {
  const { outbox } = on();
  for (
    const [change, cause] of [
      [{ key: "" }, /key must be/],
      [{ key: "k".repeat(256) }, /at most 255/],
      [{ to: "202 555 0101" }, /no country code/],
      [{ to: "Ada" }, /country code/],
      [{ content: "x".repeat(1601) }, /limit in GSM-7 is 1600/],
      [{ template: { name: "t" } }, /not both/],
      [{ sendAt: "2027-01-15T09:00" }, /with a zone/],
      [{ sendAt: "2027-02-30T09:00Z" }, /sendAt/],
      [{ hours: { from: "8", to: "21:00", timeZone: "UTC" } }, /24-hour/],
      [{ hours: { from: "08:00", to: "21:00", timeZone: "Mars" } }, /IANA/],
    ]
  ) await assert.rejects(outbox.send({ ...hello, ...change }), cause);
  await assert.rejects(new Outbox(inbox).send(hello), /can only read/);
  assert.equal((await outbox.stats()).total, 0);
});

it("what certainly did not go out stays pending, for a repeat or a worker", async ({ on }) => {
  const { outbox, requests } = on(failing(rateLimited(), undefined, rateLimited(), rateLimited()));
  await assert.rejects(outbox.send(hello), { code: "rate_limit" });
  assert.equal((await outbox.get("k")).state, "pending");
  const { attempts, earlier } = await outbox.send({ ...hello, content: "Other" });
  assert.deepEqual(attempts.map((a) => a.state), ["pending", "sent"]);
  assert.equal(earlier, undefined);
  assert.equal(requests[1].content, "Hi");
  await assert.rejects(outbox.send({ ...hello, key: "w" }));
  const errors = [];
  outbox.work({ ...QUICK, onError: ({ code }) => errors.push(code) });
  await until(async () => (await outbox.get("w")).state === "sent");
  assert.deepEqual([requests.length, errors], [5, ["rate_limit"]]);
});

it("opt-outs count at the moment of sending, in any spelling", async ({ t, on, inbox }) => {
  const clock = useClock(t);
  const { outbox, requests } = on();
  const later = await outbox.send({ ...hello, sendAt: soon(1_000) });
  await inbox.add([inbound(ada, "STOP"), inbound("+5215555550142", "STOP")]);
  const mexican = await outbox.send({ key: "mx", to: "+525555550142", content: "Hi" });
  outbox.work(QUICK);
  await clock.runUntil(hasState(outbox, "k", "skipped"));
  assert.equal(later.state, "pending");
  assert.equal(mexican.reason, "opted out");
  assert.deepEqual(requests, []);
});

it("workers send a scheduled message once, and not an expired or cancelled one", async ({ t, on, another }) => {
  const clock = useClock(t);
  const sentAt = [];
  const noteTime = () => void sentAt.push(Date.now());
  const workers = [on(noteTime), on(noteTime, {}, await another())];
  const { outbox } = workers[0];
  const sendAt = soon(2_000);
  await Promise.all(
    Array.from({ length: 40 }, (_, i) => outbox.send({ ...hello, key: `${i}`, sendAt })),
  );
  await outbox.send({ ...hello, key: "late", sendAt: soon(1_000), expiresAt: soon(1_001) });
  assert.equal((await outbox.cancel("0")).state, "cancelled");
  clock.jump(1_900);
  const foreign = fakeSender(undefined, { provider: "infobip" });
  new Outbox(await another(), { client: foreign }).work(QUICK);
  for (const worker of workers) worker.outbox.work(QUICK);
  const { states } = await clock.runUntil(async () => {
    const stats = await outbox.stats();
    return stats.states.pending + stats.states.sending === 0 && stats;
  });
  assertFields(states, { sent: 39, skipped: 1, cancelled: 1 });
  assert.equal(workers.flatMap(({ requests }) => requests).length, 39);
  assert.deepEqual(foreign.messages, []);
  assert(Math.min(...sentAt) >= sendAt, "None went early");
  assert.equal((await outbox.cancel("1")).state, "sent");
  assert.equal((await outbox.send({ ...hello, key: "0" })).state, "cancelled");
});

it("a message waits for its hours, across midnight and a change of clocks", async ({ t, on }) => {
  const clock = useClock(t);
  for (
    const [time, from, to, opens] of [
      ["2027-01-15T12:59:59Z", "08:00", "21:00", "2027-01-15T13:00:00.000Z"],
      ["2027-01-15T13:00:00Z", "08:00", "21:00", undefined],
      ["2027-01-16T02:00:00Z", "08:00", "21:00", "2027-01-16T13:00:00.000Z"],
      ["2027-01-15T06:00:00Z", "22:00", "06:00", undefined],
      ["2027-01-15T12:00:00Z", "22:07", "06:00", "2027-01-16T03:07:00.000Z"],
      ["2027-03-14T03:00:00Z", "08:00", "21:00", "2027-03-14T12:00:00.000Z"],
      ["2027-03-14T03:00:00Z", "02:30", "21:00", "2027-03-14T07:00:00.000Z"],
      ["2027-11-07T02:00:00Z", "08:00", "21:00", "2027-11-07T13:00:00.000Z"],
    ]
  ) {
    clock.setDate(Date.parse(time));
    const { outbox } = on(undefined, { hours: { from, to, timeZone: "America/New_York" } });
    const message = { ...hello, key: time + from };
    const { state, sendAt } = await outbox.send(message);
    assert.deepEqual([state, sendAt], [opens ? "pending" : "sent", opens]);
    clock.setDate(Date.parse(opens ?? time));
    assert.equal((await outbox.send(message)).state, "sent");
  }
});

it("a report settles an unknown outcome, for its own recipient alone", async ({ on, inbox }) => {
  const { outbox, requests } = on(failing(lostReply()));
  assert.equal((await outbox.send(hello)).state, "unknown");
  const { reference } = requests[0];
  await inbox.add([
    report("a", "delivered", { reference, to: bo }),
    report("b", "delivered", { reference, provider: "infobip" }),
    report("c", "delivered", { reference: "guess" }),
  ]);
  assert.equal((await outbox.send(hello)).state, "unknown");
  await inbox.add([report("id", "sent", { reference })]);
  await inbox.add([report("id", "delivered"), report("id", "queued")]);
  assertFields(await outbox.get("k"), {
    state: "sent",
    messageId: "id",
    delivery: "delivered",
    reason: undefined,
  });
  assert.equal(requests.length, 1);
});

it("what changes during a request is not undone by its record", async ({ on, inbox }) => {
  const { outbox } = on(async () => void await inbox.forget(hello.to));
  assertFields(await outbox.send(hello), { state: "sent", content: "", messageId: "plivo-1" });
  assert.deepEqual(await Array.fromAsync(outbox.list()), []);
});

it("a request that hangs holds no other answer back", async ({ on }) => {
  const slow = Promise.withResolvers();
  const { outbox, requests } = on((_, { content }) =>
    content === "Slow" ? slow.promise : undefined
  );
  const hanging = outbox.send({ ...hello, key: "slow", content: "Slow" });
  await until(() => requests.length);
  const quick = await Promise.all(["a", "b", "a"].map((key) => outbox.send({ ...hello, key })));
  assert.deepEqual([quick.map(({ state }) => state), requests.length], [
    ["sent", "sent", "sent"],
    3,
  ]);
  slow.resolve();
  assert.equal((await hanging).state, "sent");
});

it("a report may beat the send's own reply", async ({ on, inbox }) => {
  const { outbox } = on(async (n, { reference }) => {
    await inbox.add([report(`plivo-${n}`, "delivered", n === 1 ? { reference } : {})]);
    if (n === 1) throw lostReply();
  });
  for (const key of ["with a reference", "with only the id"]) {
    const { state, delivery } = await outbox.send({ ...hello, key });
    assert.deepEqual([state, delivery], ["sent", "delivered"]);
  }
});

it("no report is missed that is committed together with its send", async ({ on, another }) => {
  const receiver = await another();
  const added = [];
  const { outbox } = on((n) => void added.push(receiver.add([report(`plivo-${n}`, "delivered")])));
  for (let i = 0; i < 150; i++) await outbox.send({ ...hello, key: `${i}` });
  await Promise.all(added);
  assert.equal((await outbox.stats()).deliveries.delivered, 150);
});

it("a fallback is tried only when the first certainly did not send", async ({ on }) => {
  const noCredit = { provider: "plivo", accepted: [], refused: [{ to: ada, reason: "900" }] };
  for (
    const [key, answer, state, from] of [
      ["429", failing(rateLimited()), "sent", "Spare"],
      ["no credit", () => noCredit, "sent", "Spare"],
      ["lost", failing(lostReply()), "unknown", "Acme"],
      ["own error", failing(new TypeError("Oops")), "unknown", "Acme"],
      ["recipient", failing(refusal()), "failed", "Acme"],
    ]
  ) {
    const client = fakeSender(undefined, { provider: "infobip" });
    const { outbox } = on(answer, { fallbacks: [{ client, from: "Spare" }] });
    const message = await outbox.send({ ...hello, key });
    const used = from === "Spare";
    assertFields(message, { state, from, provider: used ? "infobip" : "plivo" });
    assert.equal(client.messages.length, Number(used));
  }
});

it("resend takes what failed, but no number that is invalid for good", async ({ on, inbox }) => {
  const { outbox, requests } = on(failing(refusal(), lostReply(), refusal()));
  const states = [(await outbox.send(hello)).state];
  for (let i = 0; i < 3; i++) states.push((await outbox.resend("k")).state);
  assert.deepEqual(states, ["failed", "unknown", "unknown", "sent"]);
  await assert.rejects(outbox.resend("k"), /has not failed/);
  await inbox.add([report("plivo-4", "failed", { failureReason: "900: not enough credit" })]);
  await Promise.allSettled([outbox.resend("k"), outbox.resend("k")]);
  assert.deepEqual([requests.length, (await outbox.get("k")).delivery], [5, undefined]);
  await inbox.add([report("plivo-5", "failed", { failureReason: "50: invalid" })]);
  await assert.rejects(outbox.resend("k"), /invalid for good/);
  await assert.rejects(outbox.resend("other"), /No message has the key/);
});

it("a reply goes once, from the number written to, and survives a 429", async ({ on }) => {
  const { outbox, requests } = on(failing(rateLimited()), {
    hours: { from: "00:00", to: "00:01", timeZone: "UTC" },
  });
  const event = inbound(ada, "Open today?".repeat(30), { to: "55501" });
  await assert.rejects(outbox.reply(event, "Yes"));
  for (let i = 0; i < 2; i++) assert.equal((await outbox.reply(event, "Yes")).state, "sent");
  assert.deepEqual(requests.map(({ from, to }) => [from, ...to]), [["55501", ada], ["55501", ada]]);
});

it("an auto-responder gets a few replies at most", async ({ on }) => {
  const { outbox, requests } = on();
  await Promise.all(
    Array.from({ length: 26 }, (_, i) => outbox.reply(inbound(ada, `Away ${i}`), "Hi")),
  );
  assert.equal(requests.length, 5);
  assert.equal((await outbox.reply(inbound(bo, "Hello"), "Hi")).state, "sent");
});

it("after a STOP there is one confirmation, and answers to HELP", async ({ on, inbox }) => {
  const { outbox, requests } = on();
  const events = ["Hello", "STOP", "Stop!", "Why?", "HELP"].map((text) => inbound(ada, text));
  await inbox.add(events);
  for (const event of events) await outbox.reply(event, `re ${event.content}`);
  assert.deepEqual(requests.map(({ content }) => content), ["re STOP", "re HELP"]);
});

it("a conversation has both directions in order, and lists and stats agree", async ({ on, inbox }) => {
  const { outbox, requests } = on(failing(undefined, undefined, refusal()));
  const template = { name: "ready", language: "en_US", parameters: { 1: "Ada" } };
  await outbox.send({ key: "k", to: ada, template });
  const event = inbound(ada, "Thanks");
  await inbox.add([event, inbound(bo, "Not hers"), report("plivo-1", "read")]);
  await outbox.reply(event, "Welcome");
  await outbox.send({ key: "b", to: bo, content: "No" });
  assert.deepEqual([requests[0].template, requests[0].parameters], ["ready", { 1: "Ada" }]);
  assertFieldsOfEach(await Array.fromAsync(outbox.conversation("+1 202 555 0101")), [
    { direction: "out", content: "Welcome", delivery: undefined },
    { direction: "in", content: "Thanks", delivery: undefined },
    { direction: "out", content: "[ready] Ada", delivery: "read" },
  ]);
  const keys = (filter) => Array.fromAsync(outbox.list(filter), ({ key }) => key.slice(0, 5));
  assert.deepEqual(await keys(), ["b", "reply", "k"]);
  assert.deepEqual(await keys({ to: ada, state: "sent", delivery: "none" }), ["reply"]);
  assert.deepEqual([await keys({ delivery: "read" }), await keys({ before: "b" })], [["k"], [
    "reply",
    "k",
  ]]);
  const { total, states, providers, reasons } = await outbox.stats({ since: soon(-60_000) });
  assert.equal(total, 3);
  assert.equal(states.sent, 2);
  assert.equal(providers.plivo.deliveries.read, 1);
  assert.deepEqual(reasons, [{ reason: "No", count: 1 }]);
  assert.equal((await outbox.stats({ since: soon(60_000) })).total, 0);
});

it("lists go on past their first page", async ({ on }) => {
  const { outbox } = on();
  await Promise.all(
    Array.from({ length: 230 }, (_, i) => outbox.send({ ...hello, key: `${i}` })),
  );
  for (const entries of [outbox.list(), outbox.conversation(ada)]) {
    assert.equal(new Set(await Array.fromAsync(entries, ({ key }) => key)).size, 230);
  }
});
