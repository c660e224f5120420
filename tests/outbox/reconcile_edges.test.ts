import assert from "node:assert/strict";
import { ApiError } from "@messaging/sdk";
import { Outbox } from "@messaging/sdk/outbox";
import { inbound } from "../support/events.ts";
import { ada, hello, onEachStore } from "../support/outboxes.ts";
import { failing, fakeSender, lostReply } from "../support/senders.ts";
import { useClock } from "../support/clock.ts";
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
