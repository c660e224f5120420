import assert from "node:assert/strict";
import { ApiError } from "@messaging/sdk";
import { broadcast } from "@messaging/sdk/broadcast";
import { Outbox } from "@messaging/sdk/outbox";
import { inbound, status } from "../support/events.ts";
import { ada, bo, hello, numbers, onEachStore } from "../support/outboxes.ts";
import { failing, fakeSender, lostReply } from "../support/senders.ts";
import { useClock } from "../support/clock.ts";
import { execute } from "../support/stores.ts";
import { rejection } from "../support/wait.ts";

const MINUTE_MS = 60_000;
const from = "+12025550199";

const toTime = (ms) => new Date(ms).toISOString();
const stopFrom = (person) => inbound(person, "STOP", { to: from, occurredAt: toTime(Date.now()) });
const optedOut = async (inbox) => (await inbox.optOuts.list()).map(({ address }) => address);
const outboxAsking = (inbox, lookUp, answer) =>
  new Outbox(inbox, { client: fakeSender(answer, { lookUp }), from });

onEachStore(
  "reconciling finds a STOP that is listed five minutes late",
  async ({ t, inbox }) => {
    const listed = [];
    const outbox = outboxAsking(inbox, {
      listInbound: ({ since }) =>
        Promise.resolve({
          items: listed.filter(({ occurredAt }) => occurredAt >= since),
        }),
    });
    const stop = stopFrom(ada);
    useClock(t).jump(5 * MINUTE_MS);
    await outbox.reconcile();

    listed.push(stop);
    await outbox.reconcile();

    assert.deepEqual(await optedOut(inbox), [ada]);
  },
);

onEachStore(
  "reconciling drops a cursor that the provider refuses",
  async ({ inbox }) => {
    const refusal = new ApiError("The cursor has expired", {
      status: 400,
      headers: new Headers(),
    });
    const stop = stopFrom(ada);
    let nextCursor = "expired";
    const outbox = outboxAsking(inbox, {
      listInbound({ cursor }) {
        if (cursor === "expired") return Promise.reject(refusal);
        return Promise.resolve(
          cursor ? { items: [stop] } : { items: [], next: nextCursor },
        );
      },
    });
    assert.equal((await rejection(outbox.reconcile())).status, 400);

    nextCursor = "fresh";
    await outbox.reconcile();

    assert.deepEqual(await optedOut(inbox), [ada]);
  },
);

const RECORDS = [
  {
    when: "ten seconds after a lost request proves",
    offsetMs: 10_000,
    state: "sent",
  },
  {
    when: "ten minutes before a lost request does not prove",
    offsetMs: -10 * MINUTE_MS,
    state: "unknown",
  },
  {
    when: "ten minutes after a lost request does not prove",
    offsetMs: 10 * MINUTE_MS,
    state: "unknown",
  },
];

for (const { when, offsetMs, state } of RECORDS) {
  onEachStore(
    `a record of the same text from ${when} that it was sent`,
    async ({ t, inbox }) => {
      const records = [];
      const lookUp = { listSends: () => Promise.resolve({ items: records }) };
      const outbox = outboxAsking(inbox, lookUp, failing(lostReply()));
      const { attempts: [attempt] } = await outbox.send(hello);
      const createdAt = toTime(Date.parse(attempt.at) + offsetMs);
      records.push({
        messageId: "listed",
        to: hello.to,
        content: hello.content,
        createdAt,
      });
      useClock(t).jump(15 * MINUTE_MS);

      await outbox.reconcile();

      assert.equal((await outbox.get(hello.key)).state, state);
    },
  );
}

onEachStore(
  "a list whose pages go in a circle fails, and keeps what it has shown",
  async ({ inbox }) => {
    const stop = stopFrom(ada);
    const outbox = outboxAsking(inbox, {
      listInbound: () => Promise.resolve({ items: [stop], next: "again" }),
    });
    await assert.rejects(outbox.reconcile(), /go in a circle/);
    assert.deepEqual(await optedOut(inbox), [ada]);
  },
);

onEachStore("statuses are asked for by id when their list fails", async ({ inbox }) => {
  const outbox = outboxAsking(inbox, {
    listStatuses: () => Promise.reject(new Error("No list today")),
    statuses: ([{ messageId, to }]) =>
      Promise.resolve([status(messageId, "delivered", { provider: "plivo", to })]),
  });
  const recipients = numbers(21);
  await broadcast({ outbox, content: "Hi", recipients, batchSize: 1 });
  await assert.rejects(outbox.reconcile(), /No list today/);
  assert.equal((await outbox.stats()).deliveries.delivered, recipients.length);
});

onEachStore("the recipients of one batch are asked about together", async ({ inbox }) => {
  const questions = [];
  const outbox = outboxAsking(inbox, {
    statuses: (messages) => (questions.push(messages.map(({ to }) => to)), Promise.resolve([])),
  });
  await broadcast({ outbox, content: "Hi", recipients: [ada, bo] });
  await outbox.reconcile();
  assert.deepEqual(questions.map((people) => people.sort()), [[ada, bo]]);
});

onEachStore("a run stops once another process has taken its lease", async ({ t, url, inbox }) => {
  const clock = useClock(t);
  const asked = Promise.withResolvers();
  const outbox = outboxAsking(inbox, {
    listInbound(_range, { signal }) {
      asked.resolve(signal);
      return new Promise((_, reject) => signal.onabort = () => reject(signal.reason));
    },
  });
  const running = outbox.reconcile();
  const signal = await asked.promise;
  await execute(url, "UPDATE inbox_reconciles SET holder = 'another'");
  await clock.advance(5_000);
  assert.equal(signal.aborted, true);
  await running;
});

onEachStore("each of an account's senders is asked about once", async ({ inbox }) => {
  const asked = [];
  const lookUp = { listInbound: ({ to }) => (asked.push(to), Promise.resolve({ items: [] })) };
  const client = fakeSender(undefined, { lookUp });
  const [spare, occasional] = ["+12025550198", "+12025550197"];
  const outbox = new Outbox(inbox, { client, from, fallbacks: [{ client, from: spare }] });
  await outbox.send({ ...hello, from: occasional });
  await outbox.reconcile();
  assert.deepEqual(asked.sort(), [occasional, spare, from]);
});
