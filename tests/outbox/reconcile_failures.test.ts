import assert from "node:assert/strict";
import { test } from "node:test";
import { Outbox } from "@messaging/sdk/outbox";
import { TwilioClient } from "@messaging/sdk/twilio";
import { useClock } from "../support/clock.ts";
import { inbound, status } from "../support/events.ts";
import { ada, bo, cy, hello, numbers, onEachStore } from "../support/outboxes.ts";
import { fakeSender, lostReply, wrongCountry as refusal, wrongKey } from "../support/senders.ts";
import { execute, openInbox } from "../support/stores.ts";
import { rejection } from "../support/wait.ts";

const HOUR_MS = 3_600_000;
const DAY_MS = 24 * HOUR_MS;
const [from, second, mistyped] = ["+12025550199", "+12025550198", "+12025550919"];
const NOTHING = { statuses: 0, inbound: 0, settled: 0 };

const toTime = (ms) => new Date(ms).toISOString();
const sendersIn = ({ unasked = [] }) => unasked.map(({ from }) => from);
const inMemory = (t) => openInbox(t, "sqlite::memory:");

/** A client whose inbound list is `list`. `asked()` gives the senders asked about since its last call. */
function listing(list = () => {}, more = {}) {
  const senders = [];
  async function listInbound(range) {
    senders.push(range.to);
    return { items: await list(range) ?? [] };
  }
  const client = fakeSender(undefined, { lookUp: { listInbound }, ...more });
  return { client, asked: () => senders.splice(0).sort() };
}

/** Twilio's client, on an account that has these inbound records. `files` answers for their media. */
function twilioWith(records, files) {
  const requests = [];
  function fetch(input) {
    const { pathname, searchParams } = new URL(input.url ?? input);
    requests.push(searchParams.get("To") ?? pathname);
    if (pathname.endsWith("/Media.json")) return Promise.resolve(files());
    const messages = records.filter(({ to }) => to === searchParams.get("To")).map((record) => ({
      direction: "inbound",
      date_created: new Date(Date.now() + 2_000).toUTCString(),
      ...record,
    }));
    return Promise.resolve(Response.json({ messages }));
  }
  return { client: new TwilioClient({ accountSid: "AC1", authToken: "token", fetch }), requests };
}

onEachStore("a mistyped sender is named, stops no other, and drops out", async ({ t, inbox }) => {
  const stop = inbound(bo, "STOP", { to: second });
  const { client, asked } = listing(({ to }) =>
    to === mistyped ? Promise.reject(refusal()) : to === second ? [stop] : []
  );
  const outbox = new Outbox(inbox, { client, from });
  for (const key of [mistyped, second]) await outbox.send({ ...hello, key, from: key });

  const unasked = [{ provider: "plivo", from: mistyped, reason: refusal().message }];
  assert.deepEqual(await outbox.reconcile(), { ...NOTHING, inbound: 1, unasked });
  const health = await outbox.health();
  assert.deepEqual([health.unasked, health.reconcileFailure], [unasked, undefined]);
  assert(health.reconciledAt);

  const clock = useClock(t);
  for (const [days, expected] of [[31, [second, from]], [1, [second, from]], [365, [from]]]) {
    asked();
    clock.setDate(Date.now() + days * DAY_MS);
    assert.deepEqual([await outbox.reconcile(), asked()], [NOTHING, expected]);
  }
});

onEachStore("a real sender's failure rejects, after the others were asked", async ({ inbox }) => {
  let failing = from;
  const { client, asked } = listing(({ to }) => to === failing ? Promise.reject(refusal()) : []);
  const outbox = new Outbox(inbox, { client, from });
  await outbox.send({ ...hello, from: second });
  // The outbox's own sender has never been listed, and the second has.
  for (failing of [from, from, second]) {
    const { status, message } = await rejection(outbox.reconcile());
    assert.equal(status, 400);
    assert(message.includes(failing), message);
    assert.deepEqual(asked(), [second, from]);
    const health = await outbox.health();
    assert.deepEqual([sendersIn(health), health.reconciledAt], [[failing], undefined]);
    assert.equal(health.reconcileFailure.reason, message);
  }
  failing = undefined;
  await outbox.reconcile();
  const { unasked, reconcileFailure } = await outbox.health();
  assert.deepEqual([unasked, reconcileFailure], [undefined, undefined]);
});

test("a provider that refuses the credentials is not asked about every sender", async (t) => {
  const { client, asked } = listing(() => Promise.reject(wrongKey()));
  const outbox = new Outbox(await inMemory(t), { client, from });
  for (const key of numbers(12)) await outbox.send({ ...hello, key, from: key });
  assert.equal((await rejection(outbox.reconcile())).status, 401);
  assert.equal(asked().length, 5);
});

test("a sender is asked about in one spelling, and a national number is named", async (t) => {
  const { client, asked } = listing();
  const inbox = await inMemory(t);
  const outbox = new Outbox(inbox, { client, from: "+1 202 555 0199" });
  const written = [from, "12025550199", "001 (202) 555-0199", "2025550199", "07700900123", "12345"];
  for (const key of [...written, "3M Shop"]) await outbox.send({ ...hello, key, from: key });
  assert.deepEqual(sendersIn(await outbox.reconcile()).sort(), ["07700900123", "2025550199"]);
  assert.deepEqual(asked(), [from, "12345", "3M Shop"]);

  const blind = new Outbox(inbox, { client, from: "2025550199", queue: "blind" });
  assert.match((await blind.reconcile()).unasked[0].reason, /no country code/);
  assert.deepEqual([(await blind.health()).reconciledAt, asked()], [undefined, []]);
});

onEachStore("a checkpoint under an untidy spelling is not trusted", async ({ inbox, url }) => {
  const starts = {};
  const { client } = listing(({ to, since }) => void (starts[to] = Date.parse(since)));
  const outbox = new Outbox(inbox, { client, from });
  await outbox.reconcile();
  const since = Date.now() - HOUR_MS;
  const inbound = [["+1 202 555 0199", { since }], [second, { since }]];
  const place = JSON.stringify({ inbound, sendersAfter: 0, askedAt: 0, listedAt: [] });
  await execute(url, `UPDATE inbox_reconciles SET place = '${place}'`);
  await outbox.reconcile();
  assert.deepEqual([starts[from] <= Date.now() - DAY_MS, starts[second]], [true, since]);
});

onEachStore("every sender that a request has used is asked about", async ({ inbox }) => {
  const profile = { channels: ["sms", "whatsapp", "rcs", "messenger"] };
  const [main, fallback] = [listing(undefined, { profile }), listing()];
  const outbox = new Outbox(inbox, {
    client: main.client,
    from,
    fallbacks: [{ client: fallback.client }],
  });
  await outbox.enqueue(hello);
  await outbox.reconcile();
  await outbox.update(hello.key, { from: second });
  await outbox.drain();
  await outbox.reply(inbound(bo, "Hi", { channel: "rcs", to: "shop_agent" }), "Hello");
  await outbox.reply(
    inbound("messenger:7", "Hi", { channel: "messenger", to: "messenger:1234567890" }),
    "Hello",
  );
  await outbox.send({ key: "whatsapp", to: bo, content: "Hi", channel: "whatsapp" });
  main.client.send = () => Promise.reject(wrongKey());
  await outbox.send({ key: "fallen", to: cy, content: "Hi" });

  main.asked();
  await outbox.reconcile();
  assert.deepEqual([main.asked(), fallback.asked()], [
    [second, from, "messenger:1234567890", "rcs:shop_agent", `whatsapp:${from}`],
    [from],
  ]);
});

for (const lateMinutes of [20, 120]) {
  onEachStore(
    `a STOP that is listed ${lateMinutes} minutes late is found`,
    async ({ t, inbox }) => {
      const stop = inbound(ada, "STOP", { occurredAt: toTime(Date.now()) });
      const listedAt = Date.now() + lateMinutes * 60_000;
      let longReads = 0;
      const { client, asked } = listing(({ since }) => {
        if (Date.now() - Date.parse(since) > HOUR_MS) longReads++;
        return Date.now() >= listedAt && stop.occurredAt >= since ? [stop] : [];
      });
      const outbox = new Outbox(inbox, { client, from });
      const clock = useClock(t);
      for (let run = 0; run < 12; run++) {
        await outbox.reconcile();
        clock.setDate(Date.now() + HOUR_MS / 4);
      }
      assert.equal(await inbox.optOuts.has(ada), true);
      assert.equal(asked().length, 12);
      assert.equal(longReads, 3);
    },
  );
}

onEachStore("a status look-up that keeps failing blocks no other", async ({ t, inbox }) => {
  const asked = [];
  function statuses([{ messageId }]) {
    asked.push(messageId);
    if (messageId === "plivo-1") return Promise.reject(wrongKey());
    return Promise.resolve(messageId === "plivo-2" ? [] : [status(messageId, "delivered")]);
  }
  const outbox = new Outbox(inbox, {
    client: fakeSender(undefined, { lookUp: { statuses } }),
    from,
  });
  for (const to of [ada, bo, cy]) await outbox.send({ ...hello, key: to, to });
  useClock(t).setDate(Date.now() + 5 * HOUR_MS);
  for (let run = 0; run < 2; run++) assert.equal((await rejection(outbox.reconcile())).status, 401);
  // Only the question that got no answer is repeated before the message's age has doubled.
  assert.deepEqual(asked, ["plivo-1", "plivo-2", "plivo-3", "plivo-1"]);
  await outbox.reconcile({ only: "inbound" });
  assert((await outbox.health()).reconcileFailure);
});

onEachStore("a refused status look-up waits until its age has doubled", async ({ t, inbox }) => {
  const lookUp = { statuses: () => Promise.reject(refusal()) };
  const outbox = new Outbox(inbox, { client: fakeSender(undefined, { lookUp }), from });
  await outbox.send(hello);
  const clock = useClock(t);
  clock.setDate(Date.now() + 5 * HOUR_MS);
  assert.equal((await rejection(outbox.reconcile())).status, 400);
  assert.deepEqual(await outbox.reconcile(), NOTHING);
  assert.equal((await outbox.health()).reconcileFailure, undefined);
  clock.setDate(Date.now() + 5 * HOUR_MS);
  assert.equal((await rejection(outbox.reconcile())).status, 400);
});

onEachStore(
  "short runs get through 60 unknown sends, and reach the statuses",
  async ({ t, inbox }) => {
    const people = numbers(61);
    let [stop, requests, statusesAsked] = [undefined, 0, 0];
    const lookUp = {
      listSends({ to: [to], reference }) {
        if (++requests % 20 === 0) stop.abort();
        if (to === people[0]) return Promise.reject(refusal());
        return Promise.resolve({
          items: to === people[60] ? [{ messageId: "m", to, reference }] : [],
        });
      },
      statuses: () => Promise.resolve((statusesAsked++, [])),
    };
    // Accepted messages in between keep the sender from being held.
    const answer = (_, { content }) => content === "Lost" ? Promise.reject(lostReply()) : undefined;
    const outbox = new Outbox(inbox, { client: fakeSender(answer, { lookUp }), from });
    const clock = useClock(t);
    for (const to of people) {
      await outbox.send({ key: to, to, content: "Lost" });
      await outbox.send({ key: `${to} again`, to, content: "Hi" });
    }
    assert.equal((await outbox.stats()).states.unknown, 61);
    for (let run = 0; run < 4; run++) {
      stop = new AbortController();
      await clock.runUntil(outbox.reconcile({ signal: stop.signal }).catch(() => {}));
    }
    assert.deepEqual([(await outbox.get(people[60])).state, statusesAsked], ["sent", 62]);
  },
);

onEachStore("short runs get through statuses that were sent at one time", async ({ inbox }) => {
  let stop;
  const asked = [];
  function ask(what, answer) {
    asked.push(what);
    stop.abort();
    return Promise.resolve(answer);
  }
  const lookUp = {
    listStatuses: ({ cursor = "a" }) => ask(cursor, { items: [], next: { a: "b" }[cursor] }),
    statuses: ([{ to }]) => ask(to, []),
  };
  const answer = (_, { to }) => ({
    provider: "plivo",
    accepted: to.map((to) => ({ to, messageId: to })),
    refused: [],
  });
  const outbox = new Outbox(inbox, { client: fakeSender(answer, { lookUp }), from });
  const people = numbers(21);
  for (const to of people) await outbox.enqueue({ ...hello, key: to, to });
  await outbox.drain();
  for (let run = 0; run < 30 && !asked.includes(people.at(-1)); run++) {
    stop = new AbortController();
    await outbox.reconcile({ signal: stop.signal });
  }
  assert.deepEqual(asked, ["a", "b", ...people]);
});

test("a list of statuses that keeps failing does not block later unknown sends", async (t) => {
  const lookUp = {
    listStatuses: () => Promise.reject(refusal()),
    listSends: ({ to: [to], reference }) =>
      Promise.resolve({ items: [{ messageId: "m", to, reference }] }),
  };
  const client = fakeSender((n) => n === 2 ? Promise.reject(lostReply()) : undefined, { lookUp });
  const outbox = new Outbox(await inMemory(t), { client, from });
  for (const to of [ada, bo]) {
    await outbox.send({ ...hello, key: to, to });
    await rejection(outbox.reconcile());
  }
  assert.equal((await outbox.get(bo)).state, "sent");
});

test("a recovered Twilio message has its media, its sender and its service", async (t) => {
  const record = { from: ada, to: from, messaging_service_sid: "MG1", num_media: "1" };
  let files = () => Response.json({}, { status: 403 });
  const { client, requests } = twilioWith([
    { ...record, sid: "MM1", body: "" },
    { ...record, sid: "MM2", from: bo, body: "STOP" },
    { ...record, sid: "SM3", body: "Hi", num_media: "0" },
  ], () => files());
  const inbox = await inMemory(t);
  const outbox = new Outbox(inbox, { client, from });
  assert.equal((await rejection(outbox.reconcile())).status, 403);
  assert(await inbox.optOuts.has(bo));

  files = () => Response.json({ media_list: [{ sid: "ME1", content_type: "image/png" }] });
  await outbox.reconcile();
  const events = {};
  await inbox.drain((event) => events[event.messageId] = event);
  assert.deepEqual(events.MM1.media, [{
    url: "https://api.twilio.com/2010-04-01/Accounts/AC1/Messages/MM1/Media/ME1",
    contentType: "image/png",
  }]);
  assert.deepEqual(
    Object.values(events).map(({ to, service }) => [to, service]),
    Array(3).fill([from, "MG1"]),
  );

  requests.length = 0;
  assert.deepEqual([await outbox.reconcile(), requests], [NOTHING, [from]]);
});

test("Twilio is asked about an RCS agent and a Messenger page", async (t) => {
  for (const [to, writer] of [["rcs:shop_agent", `rcs:${ada}`], ["messenger:12", "messenger:7"]]) {
    const { client } = twilioWith([{ sid: "SM1", from: writer, to, body: "STOP" }]);
    const outbox = new Outbox(await inMemory(t), { client, from: to });
    assert.equal((await outbox.reconcile()).inbound, 1);
  }
});

onEachStore("a reply's day counts from when they wrote", async ({ inbox }) => {
  const outbox = new Outbox(inbox, { client: fakeSender(), from });
  const replyAfter = (ms) =>
    outbox.reply(inbound(ada, "Hi", { occurredAt: toTime(Date.now() - ms) }), "Hello");
  const { state, reason } = await replyAfter(6 * DAY_MS);
  assert.deepEqual([state, reason], ["skipped", "expired"]);
  const recent = await replyAfter(23 * HOUR_MS);
  assert.equal(recent.state, "sent");
  assert(Date.parse(recent.expiresAt) <= Date.now() + HOUR_MS);
});
