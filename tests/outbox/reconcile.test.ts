import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { createWebhookHandler } from "@messaging/sdk";
import { infobipWebhooks } from "@messaging/sdk/infobip";
import { plivoWebhooks } from "@messaging/sdk/plivo";
import { sinchConversationWebhooks, sinchSmsWebhooks } from "@messaging/sdk/sinch";
import { telnyxWebhooks } from "@messaging/sdk/telnyx";
import { twilioWebhooks } from "@messaging/sdk/twilio";
import { vonageWebhooks } from "@messaging/sdk/vonage";
import { useClock } from "../support/clock.ts";
import { inbound } from "../support/events.ts";
import { Outbox } from "@messaging/sdk/outbox";
import { createProviderSimulator } from "@messaging/sdk/testing";
import { ada, bo, cy, hello, numbers, onEachStore } from "../support/outboxes.ts";
import { credentialOf } from "../support/providers.ts";
import { fakeSender, rateLimited, wrongCountry as refusal } from "../support/senders.ts";
import { simulated } from "../support/simulated.ts";
import { execute, openInbox } from "../support/stores.ts";
import { defer } from "../support/tools.ts";
import { storeClockTicks, until } from "../support/wait.ts";

const from = "+12025550199";
const NOTHING = { statuses: 0, inbound: 0, settled: 0 };
const LOST_REPLY = { method: "POST", connection: "dropped", afterEffect: true };
const SOURCES = {
  twilio: twilioWebhooks,
  "sinch-sms": sinchSmsWebhooks,
  "sinch-conversation": sinchConversationWebhooks,
  plivo: plivoWebhooks,
  infobip: infobipWebhooks,
  telnyx: ({ secret }) => telnyxWebhooks({ publicKey: credentialOf("telnyx", secret) }),
  vonage: vonageWebhooks,
};
const CAN = {
  twilio: { statuses: true, inbound: true, sends: true },
  "sinch-sms": { statuses: true, inbound: true, sends: true },
  "sinch-conversation": { inbound: true, sends: true },
  plivo: { statuses: true },
  infobip: { statuses: true, sends: true },
  telnyx: { statuses: true, inbound: true, sends: true },
  vonage: { statuses: true, inbound: true, sends: true },
};

/** An outbox on a simulator that drops every callback, unless `options` say otherwise. */
function setUp(t, inbox, provider = "twilio", options = {}) {
  const network = createProviderSimulator({
    provider,
    inbox,
    dropCallback: () => true,
    ...options,
  });
  defer(t, () => network.close());
  return { network, outbox: new Outbox(inbox, { client: network.client, from }) };
}

async function handled(inbox) {
  const events = [];
  await inbox.drain((event) => events.push(event));
  return events;
}

for (const [provider, can] of Object.entries(CAN)) {
  onEachStore(
    `${provider}: with a third of the callbacks lost, reconciling makes the records agree`,
    async ({ t, inbox }) => {
      // Each person has dice of their own, so that the order of the callbacks changes nothing.
      const dice = fc.sample(fc.noBias(fc.array(fc.nat(2), { minLength: 4, maxLength: 4 })), {
        seed: 22,
        numRuns: 90,
      });
      const isLost = (text) => dice[/12025551(\d{3})/.exec(text)[1] - 1].pop() === 0;
      const [late, lostInbound] = [[], new Set()];
      const handler = createWebhookHandler({
        source: SOURCES[provider]({ secret: "mySecret" }),
        inbox,
      });
      const { network, outbox } = setUp(t, inbox, provider, {
        pageSize: 7,
        dropCallback: undefined,
        outcome: ({ content }) => content.endsWith("3") ? "failed" : "delivered",
        // A lost callback is kept, to be delivered after reconciling has found the same.
        async webhookHandler(request) {
          if (!isLost(await request.clone().text())) return await handler(request);
          late.push(
            new Request(request.url, {
              method: "POST",
              headers: request.headers,
              body: await request.text(),
            }),
          );
          return new Response(null, { status: 503 });
        },
      });
      await network.client.prepare?.();
      const people = numbers(90);
      for (const to of people) {
        if (isLost(to)) network.inject(LOST_REPLY);
        await outbox.send({ key: to, to, content: `To ${to}` });
      }
      await network.settled();
      for (const person of people.slice(0, 30)) {
        await network.receive({ from: person, to: from, content: "STOP" }).catch(() =>
          lostInbound.add(person)
        );
      }
      const events = await handled(inbox);
      const unknownBefore = (await outbox.stats()).states.unknown;
      assert(unknownBefore && lostInbound.size > 5);

      const found = await outbox.reconcile();
      assert.equal(found.settled, can.sends ? unknownBefore : 0);
      assert.equal(found.inbound, provider === "infobip" ? 0 : lostInbound.size);
      for (const { to, messageId } of network.sent) {
        const record = await outbox.get(to);
        if (record.state === "unknown") continue;
        assert.equal(record.messageId, messageId);
        if (can.statuses) assert.equal(record.delivery, to.endsWith("3") ? "failed" : "delivered");
      }
      assert.equal((await inbox.optOuts.list()).length, can.inbound ? 30 : 30 - lostInbound.size);
      const toJudge = (await inbox.optOuts.doubtful()).map(({ address }) => address);
      assert.deepEqual(new Set(toJudge), provider === "plivo" ? lostInbound : new Set());
      const recovered = await handled(inbox);
      assert.equal(recovered.length, found.statuses + (can.inbound ? found.inbound : 0));
      assert(recovered.every((event) => event.recovered && event.occurredAt));
      assert.deepEqual(await outbox.reconcile(), NOTHING);

      for (const request of late) assert.equal((await handler(request)).status, 200);
      const all = [...events, ...recovered, ...await handled(inbox)];
      const facts = all.map(({ kind, messageId, status }) => `${kind} ${messageId} ${status}`);
      assert.equal(new Set(facts).size, 210);
      assert.equal(facts.length, 210);
      assert.equal(network.sent.length, 90);
    },
  );
}

onEachStore(
  "with lost callbacks, late records, a failing sender and short runs, every STOP is found",
  async ({ t, inbox }) => {
    const [mistyped, ...senders] = ["+12025550919", from, "+12025550198", "+12025550197"];
    const people = numbers(45);
    const dice = fc.sample(
      fc.noBias(fc.record({
        to: fc.constantFrom(...senders),
        isLost: fc.nat(2).map(Boolean),
        lateMinutes: fc.constantFrom(0, 20, 120),
        requests: fc.integer({ min: 1, max: 9 }),
      })),
      { seed: 31, numRuns: people.length },
    );
    let drops = true;
    const { network } = setUp(t, inbox, "twilio", { pageSize: 4, dropCallback: () => drops });
    const listedAt = new Map();
    const { lookUp } = network.client;
    let [stop, requestsLeft] = [new AbortController(), Infinity];
    async function listInbound(range, options) {
      if (requestsLeft-- <= 0) stop.abort();
      options.signal.throwIfAborted();
      if (range.to === mistyped) throw refusal();
      const { items, next } = await lookUp.listInbound(range, options);
      return { items: items.filter((event) => listedAt.get(event.from) <= Date.now()), next };
    }
    const client = fakeSender(undefined, { provider: "twilio", lookUp: { listInbound } });
    const outbox = new Outbox(inbox, { client, from });
    for (const key of [mistyped, ...senders]) await outbox.send({ ...hello, key, from: key });

    const clock = useClock(t);
    let cutShort = 0;
    for (const [index, { to, isLost, lateMinutes, requests }] of dice.entries()) {
      drops = isLost;
      listedAt.set(people[index], Date.now() + lateMinutes * 60_000);
      await clock.runUntil(network.receive({ from: people[index], to, content: "STOP" }));
      clock.setDate(Date.now() + 5 * 60_000);
      [stop, requestsLeft] = [new AbortController(), requests];
      if ((await clock.runUntil(outbox.reconcile({ signal: stop.signal }))).unfinished) cutShort++;
    }
    // No run from here on is long enough to finish either.
    for (let run = 0; run < 24; run++) {
      clock.setDate(Date.now() + 15 * 60_000);
      [stop, requestsLeft] = [new AbortController(), 3];
      await clock.runUntil(outbox.reconcile({ signal: stop.signal }));
    }

    assert(cutShort > 10);
    assert.deepEqual((await inbox.optOuts.list()).map(({ address }) => address).sort(), people);
    assert.equal((await clock.runUntil(handled(inbox))).length, people.length);
    assert.deepEqual((await outbox.health()).unasked.map(({ from }) => from), [mistyped]);
  },
);

test("the Messaging API is asked for its statuses", async (t) => {
  const { client, simulator } = simulated(t, {
    deliveryDelayMs: 0,
    webhookHandler: () => new Response(),
  });
  const outbox = new Outbox(await openInbox(t, "sqlite::memory:"), { client, from });
  await outbox.send(hello);
  await simulator.settled();
  assert.deepEqual([await outbox.reconcile(), (await outbox.get("k")).delivery], [{
    ...NOTHING,
    statuses: 1,
  }, "delivered"]);
});

onEachStore(
  "an Infobip MMS is looked for in its own log, even once erased",
  async ({ t, inbox }) => {
    const { network, outbox } = setUp(t, inbox, "infobip");
    const mms = { ...hello, mediaUrls: ["https://files.example.test/a.png"] };
    network.inject({ ...LOST_REPLY, times: 2 });
    await outbox.send({ ...mms, key: "lost" });
    await outbox.send({ ...mms, key: "erased", sensitive: true });
    await outbox.send({ ...hello, key: "text" });
    await network.settled();
    useClock(t).jump(1_800_000);
    assert.equal((await outbox.reconcile()).settled, 2);
    assert.equal((await outbox.stats()).deliveries.delivered, 3);
  },
);

onEachStore(
  "a client that can only try its credentials never counts as reconciled",
  async ({ on }) => {
    const { outbox } = on(undefined, {
      client: fakeSender(undefined, { lookUp: { inspect: () => ({}) } }),
    });
    await outbox.reconcile();
    assert.equal((await outbox.health()).reconciledAt, undefined);
  },
);

onEachStore("only our own senders are asked about", async ({ t, inbox }) => {
  const { network, outbox } = setUp(t, inbox);
  await outbox.send({ ...hello, from: "+12025550198" });
  for (const to of [from, "+12025550198", "+12025550197"]) {
    await network.receive({ from: bo, to, content: "Hi" });
  }
  await outbox.reconcile({ only: "inbound" });
  assert.deepEqual((await handled(inbox)).map(({ to }) => to).sort(), ["+12025550198", from]);
});

onEachStore(
  "of a STOP and a START, the later stands, whichever was missed",
  async ({ t, inbox }) => {
    let drops;
    const { network, outbox } = setUp(t, inbox, "twilio", { dropCallback: () => drops });
    const clock = useClock(t);
    clock.setDate(Date.now() - 2_000);
    for (const [missed, words] of [[true, ["START", "STOP"]], [false, ["STOP", "START"]]]) {
      drops = missed;
      for (const [index, person] of [ada, bo].entries()) {
        await clock.runUntil(network.receive({ from: person, content: words[index] }));
      }
      // Twilio's times are in whole seconds.
      if (missed) await clock.advance(2_000);
    }
    assert.equal((await clock.runUntil(outbox.reconcile())).inbound, 2);
    assert.deepEqual((await inbox.optOuts.list()).map(({ address }) => address), [ada]);
  },
);

onEachStore(
  "what is old, pruned or forgotten reaches no handler, but its STOP counts",
  async ({ t, inbox, url }) => {
    let drops = true;
    const { network, outbox } = setUp(t, inbox, "sinch-sms", { dropCallback: () => drops });
    for (const content of ["Old", "STOP"]) await network.receive({ from: ada, content });
    await execute(url, `UPDATE inbox_schema SET known_since = ${Date.now()}`);
    await storeClockTicks(inbox);
    assert.deepEqual(await outbox.reconcile(), NOTHING);

    drops = false;
    await network.receive({ from: bo, content: "Pruned" });
    await handled(inbox);
    assert.equal(await inbox.prune({ olderThanMs: 0 }), 1);
    await storeClockTicks(inbox);
    drops = true;
    await outbox.send({ ...hello, to: cy });
    for (const content of ["Forgotten", "STOP"]) await network.receive({ from: cy, content });
    await network.settled();
    await inbox.forget(cy);
    assert.deepEqual([await outbox.reconcile(), await handled(inbox)], [NOTHING, []]);
    assert.deepEqual((await inbox.optOuts.list()).map(({ address }) => address), [ada, cy]);
    assert.deepEqual((await inbox.optOuts.history(cy)).map(({ words }) => words), [undefined]);
  },
);

onEachStore(
  "an unknown send is settled only by proof, and is never sent again",
  async ({ t, inbox }) => {
    const { network, outbox } = setUp(t, inbox);
    const [lostRequest, arrives] = [{ ...LOST_REPLY, afterEffect: false }, undefined];
    const cases = {
      "never arrived": [lostRequest],
      "a known message accounts for the record": [arrives, lostRequest],
      "either of two may be the record": [LOST_REPLY, lostRequest],
      "two records fit": [LOST_REPLY],
      "the other record is known": [arrives, LOST_REPLY],
    };
    for (const [content, faults] of Object.entries(cases)) {
      for (const [index, fault] of faults.entries()) {
        if (fault) network.inject(fault);
        await outbox.send({ key: `${content} ${index}`, to: ada, content });
      }
    }
    await network.client.send({ from, to: ada, content: "two records fit" });
    const { length } = network.sent;
    assert.equal((await outbox.reconcile()).settled, 1);
    assert.equal((await outbox.get("the other record is known 1")).state, "sent");
    assert.deepEqual([(await outbox.stats()).states.unknown, network.sent.length], [5, length]);
  },
);

onEachStore(
  "a run keeps its place through an abort, 429s and empty pages, and runs alone",
  async ({ t, inbox, another }) => {
    const [stop, cursors] = [new AbortController(), []];
    const pages = { first: [[inbound(ada, "1")], "b"], b: [[], "c"], c: [[inbound(ada, "2")]] };
    const lookUp = {
      async listInbound({ cursor = "first" }) {
        const count = cursors.push(cursor);
        if (count === 2) throw rateLimited();
        if (count === 3) {
          assert.deepEqual(await rival.reconcile(), { ...NOTHING, unfinished: true });
          stop.abort();
        }
        return { items: pages[cursor][0], next: pages[cursor][1] };
      },
    };
    const [outbox, rival] = [inbox, await another()].map((each) =>
      new Outbox(each, { client: fakeSender(undefined, { lookUp }), from })
    );
    const clock = useClock(t);
    assert.deepEqual(await clock.runUntil(outbox.reconcile({ signal: stop.signal })), {
      ...NOTHING,
      inbound: 1,
      unfinished: true,
    });
    assert.equal((await outbox.health()).reconciledAt, undefined);
    assert.deepEqual(await rival.reconcile(), { ...NOTHING, inbound: 1 });
    // It finishes that pass, and then makes one for what has been written since.
    assert.deepEqual(cursors, ["first", "b", "b", "c", "first", "b", "c"]);
    assert((await outbox.health()).reconciledAt);
  },
);

onEachStore(
  "a dead holder's lease runs out, and one part's failure stops no other",
  async ({ t, inbox, url }) => {
    const { network, outbox } = setUp(t, inbox);
    await outbox.reconcile();
    await execute(
      url,
      `UPDATE inbox_reconciles SET holder = 'dead', leased_until = ${Date.now() + 300}`,
    );
    await outbox.send(hello);
    await network.settled();
    network.inject({ method: "GET", status: 400 });
    await until(() =>
      outbox.reconcile().then(
        ({ unfinished }) => assert(unfinished),
        ({ status }) => status === 400,
      )
    );
    assert.equal((await outbox.get("k")).delivery, "delivered");
  },
);

test("Plivo's 20 lists a minute hold across runs", async (t) => {
  const { outbox } = setUp(t, await openInbox(t, "sqlite::memory:"), "plivo");
  for (let run = 0; run < 20; run++) await outbox.reconcile();
  assert.equal((await outbox.reconcile({ signal: AbortSignal.timeout(200) })).unfinished, true);
});

test("a message that never gets a final status is asked about less and less", async (t) => {
  let asked = 0;
  const lookUp = { statuses: () => Promise.resolve((asked++, [])) };
  const outbox = new Outbox(await openInbox(t, "sqlite::memory:"), {
    client: fakeSender(undefined, { lookUp }),
    from,
  });
  await outbox.send(hello);
  const sentAt = Date.now();
  for (let hour = 0.5; hour < 300; hour++) {
    useClock(t).setDate(sentAt + hour * 3_600_000);
    await outbox.reconcile();
  }
  assert.equal(asked, 9);
});
