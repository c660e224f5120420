import assert from "node:assert/strict";
import { test } from "node:test";
import { broadcast } from "@messaging/sdk/broadcast";
import { Outbox } from "@messaging/sdk/outbox";
import { PlivoClient } from "@messaging/sdk/plivo";
import { useClock } from "../support/clock.ts";
import { inbound, status } from "../support/events.ts";
import { assertFields } from "../support/fields.ts";
import { hasCount } from "../support/outboxes.ts";
import { providerApi } from "../support/provider_api.ts";
import { fakeSender } from "../support/senders.ts";
import { simulated } from "../support/simulated.ts";
import { openInbox, stores } from "../support/stores.ts";
import { rejection, storeClockTicks } from "../support/wait.ts";

const numbers = (count) => Array.from({ length: count }, (_, i) => `+1202555${1001 + i}`);
const states = ({ recipients }) => recipients.map(({ state }) => state);

for (const { name: storeName, options, create } of stores) {
  /** Runs `body` with a Plivo client on a loopback API, which `answer(n)` can make fail. */
  const it = (name, body, answer = () => {}) => {
    test(`${storeName}: ${name}`, options, async (t) => {
      const url = await create(t);
      const inbox = await openInbox(t, url);
      const received = [];
      const clock = useClock(t);
      const api = await providerApi(t, async (request, response) => {
        const fault = await answer(api.requests.length, inbox);
        if (!fault || fault >= 500) received.push(...JSON.parse(request.body).dst.split("<"));
        if (fault) return response.writeHead(fault, { "retry-after": "0" }).end('{"error":"No"}');
      });
      const client = new PlivoClient({ authId: "AC1", authToken: "credential", baseUrl: api.url });
      const base = { client, inbox, from: "Acme", content: "Hi", requestsPerSecond: Infinity };
      await body({
        t,
        url,
        inbox,
        api,
        client,
        received,
        clock,
        run: (more) => clock.runUntil(broadcast({ ...base, ...more })),
      });
    });
  };
  const oneByOne = { batchSize: 1, concurrency: 1 };

  it("it fills the template, drops duplicates, and names invalid rows", async ({ run, api }) => {
    async function* recipients() {
      yield { phone: "+1 202 555 1001", name: "{phone} $& \0", N: 0 };
      yield { phone: "0012025551001", name: "Again", N: 1 };
      yield { phone: "4.47701E+11", name: "Damaged", N: 2 };
      yield { phone: "+12025551002", name: " ", N: 3 };
      yield null;
    }
    const seen = [];
    const more = { content: "{{{name}}} {n}", onProgress: ({ row }) => seen.push(row) };
    const report = await run({ ...more, recipients: recipients() });
    assert.deepEqual(states(report), ["sent", "skipped", "invalid", "invalid", "invalid"]);
    assert.deepEqual(api.requests.map(({ body }) => JSON.parse(body).text), ["{{phone} $& \0} 0"]);
    assert.match(report.recipients[3].reason, /no value for \{name\}/);
    assert.deepEqual([report.resumed, seen.sort()], [false, [1, 2, 3, 4, 5]]);
    assert.deepEqual(report, JSON.parse(JSON.stringify(report)));
  });

  it("a blank field takes the words after its bar", async ({ run, api }) => {
    await run({ content: "Hi {name|there}", recipients: [{ phone: numbers(1)[0], name: " " }] });
    assert.equal(JSON.parse(api.requests[0].body).text, "Hi there");
  });

  it("equal texts go in batches, and a refused recipient is failed", async ({ run, api }) => {
    const { counts, recipients } = await run({ recipients: numbers(2500) });
    assert.deepEqual(
      api.requests.map(({ body }) => JSON.parse(body).dst.split("<").length).sort(),
      [
        1000,
        1000,
        500,
      ],
    );
    assertFields(counts, { sent: 2475, failed: 25 });
    assert.equal(recipients[99].reason, "invalid number");
  });

  it("running it again continues it, and a label starts another", async ({ run, received }) => {
    assert.deepEqual(states(await run({ recipients: numbers(2), dryRun: true })), [
      "pending",
      "pending",
    ]);
    const first = await run({ recipients: numbers(2) });
    const again = await run({ recipients: numbers(3).reverse() });
    assert.equal(first.resumed, false);
    assertFields(again, { resumed: true, startedAt: first.startedAt });
    assert.deepEqual(again.recipients.map(({ earlier }) => earlier), [undefined, true, true]);
    assert.deepEqual(received, numbers(3));
    assert.equal((await run({ recipients: numbers(1), label: "second" })).resumed, false);
    assert.equal(received.length, 4);
  });

  it("two runs at once send once, and both account for everyone", async ({ t, url, run, received }) => {
    const inboxes = [await openInbox(t, url), await openInbox(t, url)];
    const reports = await Promise.all(
      inboxes.map((inbox, i) =>
        run({ inbox, batchSize: 3 + i, recipients: i ? numbers(90).reverse() : numbers(90) })
      ),
    );
    assert.deepEqual(received.sort(), numbers(90));
    assert.deepEqual(reports.map(({ counts, resumed }) => [counts.sent, resumed]), [[90, true], [
      90,
      true,
    ]]);
  });

  it("a STOP during a 429's wait still counts, until a START", async ({ run, inbox, received }) => {
    const recipients = numbers(3);
    assert.deepEqual(states(await run({ ...oneByOne, recipients })), ["sent", "skipped", "sent"]);
    assert.equal((await run({ recipients })).recipients[1].reason, "opted out");
    await inbox.add([inbound(recipients[1], "START")]);
    await run({ recipients });
    assert.deepEqual(received, [recipients[0], recipients[2], recipients[1]]);
  }, (n, inbox) => n === 2 && inbox.add([inbound(numbers(2)[1], "STOP")]).then(() => 429));

  it("failed and unknown rows are each sent again only on request", async ({ run, received }) => {
    const [a, b, c] = numbers(3);
    const again = async (more) =>
      states(await run({ ...oneByOne, recipients: [a, b, c], ...more }));
    assert.deepEqual(await again(), ["failed", "unknown", "sent"]);
    assert.deepEqual(await again(), ["failed", "unknown", "sent"]);
    assert.deepEqual(await again({ retryFailed: true }), ["sent", "unknown", "sent"]);
    assert.deepEqual(received, [b, c, a]);
    assert.deepEqual(await again({ resendUnknown: true }), ["sent", "sent", "sent"]);
    assert.deepEqual(received, [b, c, a, b]);
  }, (n) => ({ 1: 400, 2: 502 })[n]);

  for (
    const [fault, code, requests, unknown] of [[401, "authentication", 1, 0], [
      429,
      "rate_limit",
      10,
      0,
    ], [503, "server", 3, 3]]
  ) {
    it(`an endless ${fault} stops the run, and leaves the rest pending`, async ({ run, api }) => {
      await assert.rejects(run({ recipients: numbers(20), batchSize: 1 }), { code });
      const { counts } = await run({ recipients: numbers(20), dryRun: true });
      assert.equal(api.requests.length, requests);
      assertFields(counts, { unknown, pending: 20 - unknown });
    }, () => fault);
  }

  it("a resend that is refused leaves the row unknown", async ({ run, received }) => {
    const again = async (more) => states(await run({ recipients: numbers(1), ...more }));
    assert.deepEqual(await again(), ["unknown"]);
    await assert.rejects(again({ resendUnknown: true }), { code: "authentication" });
    assert.deepEqual(await again(), ["unknown"]);
    assert.deepEqual(await again({ resendUnknown: true }), ["unknown"]);
    assert.deepEqual(await again({ retryFailed: true }), ["unknown"]);
    assert.equal(received.length, 1);
  }, (n) => [502, 401, 429, 400][n - 1]);

  it("two runs that resend at once resend once", async ({ run, inbox, received }) => {
    await run({ recipients: numbers(1) });
    // A run that begins after the other has ended rightly resends. Each reads its list only once it
    // has begun, so the lists wait for each other.
    const bothBegun = Promise.withResolvers();
    let begun = 0;
    async function* list() {
      if (++begun === 2) bothBegun.resolve(storeClockTicks(inbox));
      await bothBegun.promise;
      yield* numbers(1);
    }
    await Promise.all(
      [list(), list()].map((recipients) => run({ recipients, resendUnknown: true })),
    );
    assert.equal(received.length, 2);
  }, () => 502);

  it(
    "a run does not resend what another has resent since it began",
    async ({ run, inbox, received }) => {
      await run({ recipients: numbers(1) });
      async function* overtaken() {
        await storeClockTicks(inbox);
        await run({ recipients: numbers(1), resendUnknown: true });
        yield* numbers(1);
      }
      const report = await run({ recipients: overtaken(), resendUnknown: true });
      assert.deepEqual([states(report), received.length], [["unknown"], 2]);
    },
    () => 502,
  );

  it("a list may hold promises of recipients", async ({ run }) => {
    const recipients = [Promise.resolve({ phone: "+12025550101" }), "+12025550102"];
    const { counts } = await run({ content: "Hi", recipients });
    assert.deepEqual([counts.sent, counts.invalid], [2, 0]);
  });

  it("another spelling of the sender or the template is the same broadcast", async ({ run, received }) => {
    const recipients = [{ phone: "+12025551001", name: "Ada" }];
    await run({ recipients, from: "+12025550199", content: "Hé {name}" });
    await run({ recipients, from: "12025550199", content: "He\u0301 {Name} " });
    await run({ recipients, from: "+1 202 555 0199", content: "Hé\u200b \u00a0{ name }" });
    await run({ recipients, from: "Acme", content: "It's\n{name}" });
    await run({ recipients, from: "ACME", content: "It’s\r\n{name}\r\n" });
    assert.equal(received.length, 2);
  });

  it("a sender's number is stored without its spaces", async ({ run, inbox }) => {
    await run({ recipients: numbers(1), from: "+1 (202) 555-0199" });
    const [message] = await Array.fromAsync(new Outbox(inbox).list());
    assert.equal(message.from, "+12025550199");
  });

  it("an undelivered row is sent again on request, unless its number is invalid", async ({ run, inbox, received }) => {
    const { recipients } = await run({ recipients: numbers(3) });
    await inbox.add(
      ["900: no credit", "50: invalid"].map((failureReason, i) =>
        status(recipients[i].messageId, "failed", { provider: "plivo", failureReason })
      ),
    );
    await run({ recipients: numbers(3), retryFailed: true });
    await run({ recipients: numbers(3), retryUndelivered: true });
    assert.deepEqual(received, [...numbers(3), ...numbers(1)]);
  });

  it(
    "a worker sends a scheduled broadcast in batches, but never a stopped one",
    async ({ run, inbox, api, client, received, clock }) => {
      await assert.rejects(run({ recipients: numbers(2), label: "stopped" }));
      const sendAt = new Date(Date.now() + 1_500);
      const { id, recipients } = await run({ recipients: numbers(30), sendAt });
      assert.deepEqual([recipients[0].state, recipients[0].sendAt], [
        "pending",
        sendAt.toISOString(),
      ]);
      const outbox = new Outbox(inbox, { client });
      outbox.work({ pollIntervalMs: 10 });
      await clock.runUntil(hasCount(outbox, "sent", 30));
      assert.deepEqual([api.requests.length, received.sort()], [2, numbers(30)]);
      const [newest, older] = await Array.fromAsync(outbox.broadcasts());
      assert.equal(newest.id, id);
      assert.equal(newest.states.sent, 30);
      assert.equal(older.label, "stopped");
      assert.equal(older.states.pending, 2);
    },
    (n) => n === 1 && 401,
  );

  it("it fills a WhatsApp template's parameters", async ({ run }) => {
    const client = fakeSender();
    const template = { name: "ready", language: "fr", parameters: { 1: "{name}" } };
    await run({
      client,
      content: undefined,
      template,
      recipients: [{ phone: numbers(1)[0], name: "Ada" }],
    });
    assert.deepEqual(client.messages.map((m) => [m.template, m.parameters]), [["ready", {
      1: "Ada",
    }]]);
  });

  it("an abort does not wait for a source that has stalled", async ({ run }) => {
    const stalled = new AbortController();
    const next = () => new Promise(() => stalled.abort("enough"));
    const recipients = { [Symbol.asyncIterator]: () => ({ next }) };
    assert.equal(await rejection(run({ recipients, signal: stalled.signal })), "enough");
  });

  const controller = new AbortController();
  it("an abort lets the request in flight finish", async ({ run }) => {
    const recipients = numbers(4);
    assert.equal(
      await rejection(run({ ...oneByOne, recipients, signal: controller.signal })),
      "enough",
    );
    assert.deepEqual(states(await run({ recipients, dryRun: true })), [
      "sent",
      "sent",
      "pending",
      "pending",
    ]);
  }, (n) => void (n === 2 && controller.abort("enough")));

  it("the report is joined with the inbox's statuses", async ({ run, inbox }) => {
    const { recipients: [a, b] } = await run({ recipients: numbers(3) });
    await inbox.add([
      status(a.messageId, "delivered", { provider: "plivo", to: a.to }),
      status(b.messageId, "failed", { provider: "plivo", to: b.to, failureReason: "Barred" }),
      status(b.messageId, "read", { provider: "infobip", to: b.to }),
    ]);
    const { recipients } = await run({ recipients: numbers(3), dryRun: true, client: undefined });
    assert.deepEqual(recipients.map(({ delivery, reason }) => [delivery, reason]), [
      ["delivered", undefined],
      ["failed", "Barred"],
      [undefined, undefined],
    ]);
  });
}

test("on the Messaging API it reuses contacts", async (t) => {
  const { client } = simulated(t, { maxPageSize: 1 });
  const [a, b, c] = numbers(3);
  const contacts = [];
  for (const [name, phone] of [["Other", a], ["Ada", a], ["Bo", b]]) {
    contacts.push(await client.contacts.create({ name, phone }));
  }
  const recipients = [{ phone: a, name: "Ada" }, b, { phone: c, name: "Cy" }];
  const inbox = await openInbox(t, "sqlite::memory:");
  await broadcast({ client, inbox, from: "Acme", content: "Hi", recipients, concurrency: 1 });
  const to = await Array.fromAsync(client.messages.list(), (message) => message.to);
  assert.deepEqual(to, [contacts[1], contacts[2], { id: to[2].id, ...recipients[2] }]);
});
