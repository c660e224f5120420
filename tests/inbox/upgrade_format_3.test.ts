// What the release 6bf26cc stored opens whole, and its work goes on. These tests read it only
// through the public API, so they hold for every later format.

import assert from "node:assert/strict";
import { test } from "node:test";
import { broadcast } from "@messaging/sdk/broadcast";
import { Outbox } from "@messaging/sdk/outbox";
import { inbound, status } from "../support/events.ts";
import { assertFields, assertFieldsOfEach } from "../support/fields.ts";
import { QUICK, untilState } from "../support/outboxes.ts";
import { fakeSender } from "../support/senders.ts";
import { read } from "../support/snippets.ts";
import { execute, openInbox, stores } from "../support/stores.ts";
import { useClock } from "../support/clock.ts";
import { until } from "../support/wait.ts";

const number = (n) => `+120255501${String(n).padStart(2, "0")}`;
const OWN = number(99);
const WRITTEN_AT = Date.parse("2026-12-21T11:19:00Z");
const SCHEDULED_FOR = "2099-01-15T13:00:00.000Z";
const TEMPLATE = `HX${"5".repeat(32)}`;
const HOUR_MS = 3_600_000;
/** A limit with this window still counts what the fixture sent. */
const FIFTY_YEARS_MS = 50 * 365 * 86_400_000;

/** Each message outside the broadcasts: its key, its state and what else its record must show. */
const MESSAGES = [
  ["pruned", "sent", { content: "" }],
  ["delivered", "sent", {
    content: "delivered \0 👋 'quoted'",
    delivery: "delivered",
  }],
  ["undelivered", "sent", { delivery: "failed", reason: "Unreachable" }],
  ["unreported", "sent", {
    to: number(4),
    from: OWN,
    provider: "plivo",
    delivery: undefined,
  }],
  ["failed", "failed", {
    failureCode: "50",
    fault: "recipient",
    failureCause: "invalid-number",
  }],
  ["unknown", "unknown", { reason: "The reply was lost" }],
  ["sending", "unknown"],
  ["reply:in4", "sent", { to: number(8), content: "At 9" }],
  ["opted out", "skipped", { reason: "opted out" }],
  ["cancelled", "cancelled"],
  ["sensitive", "sent", { content: "", sensitive: true }],
  ["counted 1", "sent", { queue: "codes" }],
  ["counted 2", "sent", { queue: "codes" }],
  ["over countries", "skipped", { queue: "codes" }],
  ["over perRecipient", "skipped", { queue: "codes" }],
  ["over total", "skipped", { queue: "codes" }],
  ["media", "sent", { mediaUrls: ["https://example.com/a.png"] }],
  ["whatsapp", "sent", { channel: "whatsapp" }],
  ["fallback", "sent", { provider: "twilio", delivery: "delivered" }],
  ["reconciled", "sent", { delivery: "delivered" }],
  ["refused sender", "pending", { from: number(97), fault: "sender" }],
  ["retried", "pending", { reason: "Slow down" }],
  ["due", "pending"],
  ["due sensitive", "pending", { content: "", sensitive: true }],
  ["due opted out", "pending"],
  ["due in a queue", "pending", { queue: "eu" }],
  ["due media", "pending", { mediaUrls: ["https://example.com/b.png"] }],
  ["due template", "pending", {
    content: `[${TEMPLATE}] Ada`,
    template: { name: TEMPLATE, language: "en_US", parameters: { 1: "Ada" } },
  }],
  ["expiring", "pending"],
  ["scheduled", "pending", { sendAt: SCHEDULED_FOR }],
];

const recipientsOf = (client) => client.messages.flatMap(({ to }) => to).sort();
const textsOf = (client) => client.messages.map(({ content }) => content).sort();
const setClock = (t, time) => useClock(t).setDate(time);

/** Runs a test on each store's fixture. `on(options, sender)` gives an outbox and its client. */
function it(name, body) {
  for (const { name: storeName, options, create } of stores) {
    test(`${storeName}: format 3: ${name}`, options, async (t) => {
      const url = await create(t);
      const sql = read(`tests/fixtures/format_3.${url.split(":")[0]}.sql`);
      await execute(url, sql);
      const inbox = await openInbox(t, url);
      function on(more, sender) {
        const client = fakeSender(undefined, sender);
        return { outbox: new Outbox(inbox, { client, from: OWN, ...more }), client };
      }
      await body({ t, url, sql, inbox, on });
    });
  }
}

it("every message has its record", async ({ inbox }) => {
  const outbox = new Outbox(inbox);
  for (const [key, state, more] of MESSAGES) {
    assertFields(await outbox.get(key), { key, state, content: key, ...more });
  }
  const singles = (await Array.fromAsync(outbox.list())).filter(({ broadcast }) => !broadcast);
  assert.deepEqual(singles.map(({ key }) => key).sort(), MESSAGES.map(([key]) => key).sort());

  const { attempts } = await outbox.get("fallback");
  assertFieldsOfEach(attempts, [
    { provider: "plivo", from: OWN, state: "pending" },
    { provider: "twilio", from: number(98), state: "sent" },
  ]);
  const { states, limited } = await outbox.stats();
  assert.deepEqual(states, {
    pending: 14,
    sending: 0,
    sent: 19,
    failed: 1,
    unknown: 4,
    skipped: 5,
    cancelled: 1,
  });
  assert.deepEqual(limited, { countries: 1, perRecipient: 1, total: 1 });
  const broadcasts = await Array.fromAsync(outbox.broadcasts());
  assertFieldsOfEach(broadcasts, [
    { label: "stopped", total: 9 },
    { label: "scheduled", total: 2 },
    { label: "finished", total: 2 },
  ]);
  assert.deepEqual(broadcasts.map(({ states }) => states.pending), [2, 2, 0]);
  const { unknown, workerSeenAt, serverSeenAt } = await outbox.health();
  assert.equal(unknown, 4);
  for (const at of [workerSeenAt, serverSeenAt]) {
    assert.match(at, /^2026-12-21T11:19/);
  }
});

it("the events, the reports and who consented are all there", async ({ inbox }) => {
  const { optOuts } = inbox;
  assert.deepEqual((await optOuts.list()).map(({ address, source }) => [address, source]), [
    [number(5), "plivo"],
    [number(23), "twilio"],
    [number(62), "manual"],
    ["US.5550122", "twilio"],
  ]);
  assert.equal((await optOuts.get(number(22))).address, "US.5550122");
  assert.deepEqual(
    (await optOuts.history(number(21))).map(({ optedOut, words }) => [optedOut, words]),
    [[false, "START"], [true, "Please stop texting me"]],
  );
  assert.deepEqual((await optOuts.doubtful()).map(({ address, words }) => [address, words]), [
    [number(20), "Cancel my 3pm appointment"],
  ]);

  const outbox = new Outbox(inbox);
  const [{ history }] = await inbox.status((await outbox.get("delivered")).messageId);
  assert.deepEqual(history.map(({ status }) => status), ["sent", "delivered"]);
  const said = (n) => Array.fromAsync(outbox.conversation(number(n)), ({ content }) => content);
  assert.deepEqual(await said(8), ["At 9", "When do you open?"]);
  assert.match(await inbox.lastInboundAt(number(8)), /^2026-12-21T11:19/);

  assertFields(await inbox.stats(), { pending: 1, done: 17, dead: 1 });
  assert.equal(await inbox.add(await Array.fromAsync(inbox.list(), ({ event }) => event)), 0);
  assert.equal(await inbox.retry({ error: "No\nway" }), 1);
  const handled = [];
  await inbox.drain(({ content }) => void handled.push(content));
  assert.deepEqual(handled.sort(), ["Cancel my 3pm appointment", "Not handled yet"]);
});

it("each pending message goes once, at its time and from its queue", async ({ t, url, on }) => {
  const { outbox, client: plivo } = on();
  const { outbox: eu, client: euPlivo } = on({ queue: "eu" });
  const { outbox: rich, client: twilio } = on({}, {
    provider: "twilio",
    profile: { channels: ["sms", "whatsapp"], maxMedia: 1 },
  });
  const rival = new Outbox(await openInbox(t, url), { client: plivo, from: OWN });
  const outboxes = [outbox, rival, eu, rich];
  /** Works until `probe` holds. The drains then send whatever else a worker could take. */
  async function workUntil(probe) {
    const workers = outboxes.map((each) => each.work(QUICK));
    await probe();
    await Promise.all(workers.map((worker) => worker.stop()));
    for (const each of outboxes) await each.drain();
  }

  await workUntil(async () => {
    for (const [key, state] of MESSAGES) {
      if (state !== "pending" || key === "scheduled") continue;
      await untilState(
        outbox,
        key,
        ["due opted out", "expiring"].includes(key) ? "skipped" : "sent",
      );
    }
  });
  assertFieldsOfEach(plivo.messages.toSorted((a, b) => a.content.localeCompare(b.content)), [
    { content: "due", from: OWN, to: [number(18)] },
    { content: "refused sender", from: number(97), to: [number(16)] },
    { content: "retried", from: OWN, to: [number(17)] },
    { content: "Your code is 222222", from: OWN, to: [number(19)] },
  ]);

  plivo.messages.length = 0;
  setClock(t, Date.parse(SCHEDULED_FOR));
  // The two that stay pending are those of the stopped broadcast.
  await workUntil(() => until(async () => (await outbox.stats()).states.pending <= 2));
  assert.deepEqual(textsOf(plivo), ["Soon Cy", "Soon Di", "scheduled"]);
  const waiting = await Array.fromAsync(outbox.list({ state: "pending" }), ({ to }) => to);
  assert.deepEqual(waiting.sort(), [number(68), number(69)]);

  assert.deepEqual(textsOf(euPlivo), ["due in a queue"]);
  assert.deepEqual(recipientsOf(twilio), [number(27), number(28)]);
  const sentTo = (n) => twilio.messages.find(({ to }) => to.includes(number(n)));
  assert.deepEqual(sentTo(27).mediaUrls, ["https://example.com/b.png"]);
  assertFields(sentTo(28), {
    channel: "whatsapp",
    template: TEMPLATE,
    parameters: { 1: "Ada" },
  });
});

it("a scheduled message keeps its hours", async ({ t, on }) => {
  const { outbox, client } = on();
  setClock(t, Date.parse("2099-01-15T22:00:00Z"));
  assertFields(await outbox.update("scheduled", { sendAt: null }), {
    state: "pending",
    sendAt: "2099-01-16T07:00:00.000Z",
  });
  assert.deepEqual(client.messages, []);
});

it("a key that is settled sends nothing again", async ({ inbox, on }) => {
  const { outbox, client } = on();
  for (const [key, state, { queue } = {}] of MESSAGES) {
    if (state === "pending" || queue || key.startsWith("reply:")) continue;
    const repeat = await outbox.send({ key, to: (await outbox.get(key)).to, content: "Again" });
    assertFields(repeat, { key, state, earlier: true });
  }
  const forgotten = await outbox.send({ key: "forgotten", to: number(9), content: "Again" });
  assert.deepEqual([forgotten.state, forgotten.content], ["sent", ""]);
  const { event } = (await Array.fromAsync(inbox.list())).find(({ event }) => event.key === "in4");
  assert.equal((await outbox.reply(event, "Again")).content, "At 9");
  assert.deepEqual(client.messages, []);
});

it("a report settles the message whose lease lapsed", async ({ sql, inbox }) => {
  const [, reference] = /"content":"sending".*?"reference":"(\w+)"/.exec(sql);
  await inbox.add([status("late", "delivered", { provider: "plivo", reference })]);
  const { state, delivery } = await new Outbox(inbox).get("sending");
  assert.deepEqual([state, delivery], ["sent", "delivered"]);
});

it("the stopped broadcast resumes, and no broadcast repeats", async ({ on }) => {
  const { outbox, client } = on();
  const recipients = Array.from({ length: 10 }, (_, i) => number(61 + i));
  const stopped = { outbox, content: "We open at 9", label: "stopped", recipients };
  const report = await broadcast(stopped);
  assert.equal(report.resumed, true);
  assert.deepEqual(report.recipients.map(({ state }) => state), [
    "sent",
    "skipped",
    "sent",
    "unknown",
    "unknown",
    ...Array(5).fill("sent"),
  ]);
  await broadcast(stopped);

  const rerun = async (options, people) => {
    const recipients = Object.entries(people).map(([name, n]) => ({ name, phone: number(n) }));
    const report = await broadcast({ outbox, recipients, ...options });
    assert.equal(report.resumed, true);
    return report.recipients.map(({ state, delivery }) => delivery ?? state);
  };
  const finished = { content: "Thanks {name}", label: "finished" };
  assert.deepEqual(await rerun(finished, { Ada: 41, Bo: 42 }), ["delivered", "sent"]);
  const scheduled = { content: "Soon {name}", label: "scheduled", sendAt: SCHEDULED_FOR };
  assert.deepEqual(await rerun(scheduled, { Cy: 51, Di: 52 }), ["pending", "pending"]);
  assert.deepEqual(recipientsOf(client), [number(68), number(69), number(70)]);
});

it("the limits count what was already sent", async ({ on }) => {
  const limits = {
    perRecipient: { count: 1, windowMs: FIFTY_YEARS_MS },
    total: { count: 3, windowMs: FIFTY_YEARS_MS },
  };
  const { outbox, client } = on({ queue: "codes", limits });
  const send = (n) => outbox.send({ key: `new ${n}`, to: number(n), content: "Hi" });
  assert.match((await send(31)).reason, /perRecipient/);
  assert.equal((await send(35)).state, "sent");
  assert.match((await send(36)).reason, /total/);
  assert.deepEqual(recipientsOf(client), [number(35)]);
});

it("reconciling goes on from its checkpoint, and brings back nobody forgotten", async ({ t, on }) => {
  setClock(t, WRITTEN_AT + HOUR_MS);
  const asked = {};
  // These were written after the inbox was created, and before the first writer was forgotten.
  const occurredAt = new Date(WRITTEN_AT).toISOString();
  const missed = [9, 37].map((n) =>
    inbound(number(n), "Missed", { provider: "twilio", to: OWN, occurredAt })
  );
  function listInbound({ to, since }) {
    asked[to] = Date.parse(since);
    return Promise.resolve({ items: to === OWN ? missed : [] });
  }
  const { outbox } = on({}, { provider: "twilio", lookUp: { listInbound } });
  assert.match((await outbox.health()).reconciledAt, /^2026-12-21T11:19/);
  assert.equal((await outbox.reconcile({ only: "inbound" })).inbound, 1);
  assert.equal((await outbox.conversation(number(37)).next()).value.content, "Missed");
  // Only the sender that a fallback used has no checkpoint, and so is read for a whole day.
  const places = Object.entries(asked).map(([to, since]) => [to, since > WRITTEN_AT - HOUR_MS]);
  assert.deepEqual(places, [[OWN, true], [`whatsapp:${OWN}`, true], [number(98), false]]);
});

it("the senders that it has used are asked about, with no checkpoint", async ({ url, on }) => {
  await execute(url, "DELETE FROM inbox_reconciles");
  const asked = [];
  const listInbound = ({ to }) => Promise.resolve((asked.push(to), { items: [] }));
  const { outbox } = on({ from: undefined }, { provider: "twilio", lookUp: { listInbound } });
  await outbox.reconcile({ only: "inbound" });
  assert.deepEqual(asked.sort(), [number(98), OWN, `whatsapp:${OWN}`]);
});
