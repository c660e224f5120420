// What happens between a claim and its record, when the process, the client or the store falters.

import assert from "node:assert/strict";
import { test } from "node:test";
import { broadcast } from "@messaging/sdk/broadcast";
import { Outbox } from "@messaging/sdk/outbox";
import { SinchSmsClient } from "@messaging/sdk/sinch";
import { useClock } from "../support/clock.ts";
import { inbound, status } from "../support/events.ts";
import { assertFields } from "../support/fields.ts";
import {
  ada,
  aroundNextTransaction,
  bo,
  hasCount,
  hello,
  numbers,
  onEachStore as it,
  QUICK,
  untilCount,
} from "../support/outboxes.ts";
import { providerApi } from "../support/provider_api.ts";
import { failing, fakeSender, wrongKey } from "../support/senders.ts";
import { openInbox, stores } from "../support/stores.ts";
import { rejection, storeClockTicks } from "../support/wait.ts";

const postgres = stores.find(({ name }) => name === "PostgreSQL");

it("a STOP counts that comes while the sender is frozen after its claim", async ({ t, inbox, on, another }) => {
  const { outbox, requests } = on();
  const receiver = await another();
  const clock = useClock(t);
  const freeze = (events) =>
    aroundNextTransaction(inbox, {
      after: () => receiver.add(events).then(() => clock.jump(7_000)),
    });
  freeze([inbound(ada, "STOP")]);
  const stopped = await outbox.send(hello);
  freeze([]);
  const other = await outbox.send({ ...hello, key: "other", to: bo });
  assertFields(stopped, { state: "skipped", reason: "opted out" });
  assert.equal(other.state, "sent");
  assert.equal(requests.length, 1);
});

for (const [when, slowToken] of [["the first token", 1], ["a new token after a 401", 2]]) {
  it(`a STOP counts that comes during the wait for ${when}`, async ({ t, inbox }) => {
    const clock = useClock(t);
    let tokens = 0;
    const api = await providerApi(t, async ({ url }, response) => {
      if (url.includes("batches") && tokens < slowToken) {
        return response.writeHead(401, { "www-authenticate": "Bearer expired" }).end();
      }
      if (!url.includes("oauth2") || ++tokens !== slowToken) return;
      await inbox.add([inbound(ada, "STOP")]);
      clock.jump(7_000);
    });
    const client = new SinchSmsClient({
      projectId: "AC1",
      keyId: "AC1",
      keySecret: "credential",
      baseUrl: api.url,
    });
    const { state } = await new Outbox(inbox, { client, from: "Acme" }).send(hello);
    assert.deepEqual([state, api.sent()], ["skipped", []]);
  });
}

it("messages stay pending if the answer to their claim's COMMIT is lost", async ({ inbox, on }) => {
  const { outbox, requests } = on();
  const options = { outbox, content: "Hi", recipients: numbers(20) };
  const loseAnswer = () =>
    aroundNextTransaction(inbox, { after: () => Promise.reject(new Error("Lost")) });
  // A run's first transaction only notes that it began.
  aroundNextTransaction(inbox, { after: loseAnswer });
  await assert.rejects(broadcast(options), /Lost/);
  loseAnswer();
  await assert.rejects(outbox.send(hello), /Lost/);
  assert.deepEqual([(await outbox.stats()).states.pending, requests], [21, []]);
  assert.equal((await broadcast(options)).counts.sent, 20);
  outbox.work(QUICK);
  await untilCount(outbox, "sent", 21);
});

it("if the store stays away after the provider accepted, the error says that it went", async ({ t, inbox, on }) => {
  const clock = useClock(t);
  const { outbox } = on(() => {
    t.mock.method(inbox.store.database, "transaction", () => Promise.reject(new Error("Away")));
  });
  const error = await rejection(clock.runUntil(outbox.send(hello)));
  assert.match(error.message, /^The message was sent: the provider accepted it as plivo-1.*Away$/);
  assert.equal(error.outcomeUnknown, true);
});

it("a report that means opted out is never missed when it commits with its send", async ({ inbox, another }) => {
  const receiver = await another();
  const added = [];
  const client = fakeSender((n) => {
    const report = {
      provider: "sinch-sms",
      failureReason: "257: Failed",
      tollFreeCause: "opted-out",
    };
    added.push(receiver.add([status(`sinch-sms-${n}`, "failed", report)]));
  }, { provider: "sinch-sms" });
  const outbox = new Outbox(inbox, { client, from: "+18005550199" });
  for (const to of numbers(100)) await outbox.send({ key: to, to, content: "Hi" });
  await Promise.all(added);
  assert.equal(await inbox.optOuts.count(), 100);
});

it("one caller's failure in a shared commit undoes only its own changes", async ({ inbox, on }) => {
  const { outbox } = on();
  const { database } = inbox.store;
  const insert = "INSERT INTO inbox_doubts (person, received_at, reply) VALUES ('x', 1, '{}')";
  const results = await Promise.allSettled([
    inbox.add([inbound(bo, "STOP")]),
    database.transaction(async (query) => (await query(insert), Promise.reject(new Error("Mine")))),
    database.transaction(async (query) => (await query(insert), await query(insert))),
    outbox.send(hello),
  ]);
  assert.deepEqual(results.map(({ status }) => status), [
    "fulfilled",
    "rejected",
    "rejected",
    "fulfilled",
  ]);
  assert.deepEqual([await inbox.optOuts.has(bo), await inbox.optOuts.doubtful()], [true, []]);
});

it("a worker goes on after the store has failed", async ({ t, inbox, on }) => {
  const { outbox } = on(failing(wrongKey()));
  await assert.rejects(outbox.send(hello));
  const clock = useClock(t);
  clock.jump(2_000);
  aroundNextTransaction(inbox, { before: () => Promise.reject(new Error("Away")) });
  const errors = [];
  outbox.work({ ...QUICK, onError: ({ message }) => errors.push(message) });
  await clock.runUntil(hasCount(outbox, "sent", 1));
  assert.deepEqual(errors, ["Away"]);
});

it("a reply expires rather than arriving days late", async ({ t, on }) => {
  const { outbox, requests } = on(failing(wrongKey()));
  await assert.rejects(outbox.reply(inbound(ada, "Open today?"), "Yes"));
  const clock = useClock(t);
  clock.jump(10 * 86_400_000);
  outbox.work(QUICK);
  await clock.runUntil(hasCount(outbox, "skipped", 1));
  assert.equal(requests.length, 1);
});

it("a message stays pending when a Worker has run out of subrequests", async ({ inbox }) => {
  const fetch = () =>
    Promise.reject(new Error("Too many subrequests by single Worker invocation."));
  const client = new SinchSmsClient({ servicePlanId: "AC1", apiToken: "credential", fetch });
  const outbox = new Outbox(inbox, { client, from: "Acme" });
  await outbox.enqueue(hello);
  const { nextAt } = await outbox.drain();
  assert.equal((await outbox.get(hello.key)).state, "pending");
  assert(nextAt, "The drain asks for another");
});

it("a reply that leaves the recipient out makes the message unknown", async ({ on }) => {
  const { outbox, requests } = on(() => ({ provider: "plivo", accepted: [], refused: [] }));
  assert.equal((await outbox.send(hello)).state, "unknown");
  await outbox.drain();
  assert.equal(requests.length, 1);
});

test("a claim that has just missed a STOP is dated before it", postgres.options, async (t) => {
  const url = await postgres.create(t);
  const [inbox, receiver] = [await openInbox(t, url), await openInbox(t, url)];
  const { database } = inbox.store;
  const { transaction } = database;
  let stoppedAt;
  const thenStop = (query) =>
    Object.assign(async (sql, values) => {
      const rows = await query(sql, values);
      if (stoppedAt || !sql.includes("FROM inbox_opt_outs")) return rows;
      await receiver.add([inbound(ada, "STOP")]);
      stoppedAt = Date.now();
      await storeClockTicks(receiver);
      return rows;
    }, query);
  database.transaction = (work) => transaction((query) => work(thenStop(query)));

  const { attempts } = await new Outbox(inbox, { client: fakeSender(), from: "Acme" }).send(hello);
  assert(Date.parse(attempts[0].at) <= stoppedAt);
});
