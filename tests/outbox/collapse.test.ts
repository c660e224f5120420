// A newer message with the same collapseKey keeps an older one from ever going out.

import assert from "node:assert/strict";
import { test } from "node:test";
import pg from "pg";
import { Outbox } from "@messaging/sdk/outbox";
import { useClock } from "../support/clock.ts";
import { inbound } from "../support/events.ts";
import { ada, aroundNextTransaction, bo, onEachStore as it, soon } from "../support/outboxes.ts";
import { HOUR } from "../support/queues.ts";
import { failing, fakeSender, lostReply, rateLimited } from "../support/senders.ts";
import { openInbox, stores } from "../support/stores.ts";
import { defer } from "../support/tools.ts";
import { until } from "../support/wait.ts";

const code = (n, more) => ({
  key: `code:${n}`,
  to: ada,
  content: `${n}`,
  collapseKey: "login",
  ...more,
});
const stateOf = async (outbox, n) => (await outbox.get(`code:${n}`)).state;
const texts = (requests) => requests.map(({ content }) => content);

it("after two codes have met a 429 and a third has gone, the dead ones never go", async ({ t, on }) => {
  const clock = useClock(t);
  const { outbox, requests } = on(failing(rateLimited(), rateLimited()));
  await assert.rejects(outbox.send(code(1, { sensitive: true })));
  await assert.rejects(outbox.send(code(2)));
  assert.equal((await outbox.send(code(3))).state, "sent");

  const { state, reason } = await outbox.get("code:1");
  assert.deepEqual([state, reason], ["cancelled", "a newer message has replaced it"]);
  assert.equal(await stateOf(outbox, 2), "cancelled");
  clock.jump(HOUR);
  await outbox.drain();
  assert.equal((await outbox.send(code(2))).state, "cancelled");
  assert.deepEqual(texts(requests), ["1", "2", "3"]);
});

it("another person, queue or value, and a repeat of the older key, replace nothing", async ({ on }) => {
  const { outbox } = on();
  const { outbox: other } = on(undefined, { queue: "other" });
  await outbox.enqueue(code(1));
  await outbox.enqueue(code(2, { to: bo }));
  await outbox.enqueue(code(3, { collapseKey: "reset" }));
  await outbox.enqueue(code(4, { collapseKey: undefined }));
  await other.enqueue(code(5));
  await outbox.enqueue(code(1));
  await outbox.drain();
  assert.equal((await outbox.stats()).states.sent, 4);
});

it("a person's linked addresses count as one", async ({ on, inbox }) => {
  const { outbox } = on(undefined, { client: fakeSender(undefined, { provider: "twilio" }) });
  await inbox.add([inbound("US.5550101", "Hi", { samePerson: ["US.5550101", ada] })]);
  await outbox.enqueue(code(1));
  await outbox.enqueue(code(2, { to: "US.5550101" }));
  assert.equal(await stateOf(outbox, 1), "cancelled");
  await assert.rejects(outbox.resend("code:1"), /newer message has replaced it/);
});

it("one in flight in another process that comes back unsent is cancelled", async ({ on, another }) => {
  const reply = Promise.withResolvers();
  const { outbox: slow, requests } = on(() => reply.promise, {}, await another());
  const { outbox } = on();
  const sending = slow.send(code(1));
  await until(() => requests.length);
  await outbox.send(code(2));
  assert.equal(await stateOf(outbox, 1), "sending");
  reply.reject(rateLimited(HOUR));
  assert.equal((await sending).state, "cancelled");
});

it("one whose request is delayed after its claim does not start", async ({ t, on, inbox, another }) => {
  const clock = useClock(t);
  const { outbox: frozen, requests } = on();
  const { outbox } = on(undefined, {}, await another());
  aroundNextTransaction(inbox, {
    after: () => outbox.enqueue(code(2)).then(() => clock.jump(3_000)),
  });
  assert.equal((await frozen.send(code(1))).state, "cancelled");
  assert.equal(requests.length, 0);
});

it("one that went out, or may have, keeps its state, and cannot be resent", async ({ on }) => {
  const { outbox } = on(failing(undefined, lostReply()));
  await outbox.send(code(1));
  await outbox.send(code(2));
  await outbox.enqueue(code(3, { sendAt: soon(HOUR) }));
  assert.deepEqual([await stateOf(outbox, 1), await stateOf(outbox, 2)], ["sent", "unknown"]);
  await assert.rejects(outbox.resend("code:2"), { problem: "conflict" });
});

it("a malformed or misspelt collapseKey is refused", async ({ on }) => {
  const { outbox } = on();
  for (const collapseKey of ["", 7, "x".repeat(256)]) {
    await assert.rejects(outbox.send(code(1, { collapseKey })), /collapseKey/);
  }
  const misspelt = code(1, { collapseKey: undefined, collapse_key: "login" });
  await assert.rejects(outbox.send(misspelt), /collapseKey/);
  assert.equal((await outbox.send(code(1, { collapseKey: "😀\0".repeat(127) }))).state, "sent");
});

const [, postgres] = stores;

async function besideCaller(t) {
  const url = await postgres.create(t);
  const client = fakeSender();
  const outbox = new Outbox(await openInbox(t, url), { client, from: "Acme" });
  const transaction = new pg.Client(url);
  await transaction.connect();
  defer(t, () => transaction.end());
  await transaction.query("BEGIN");
  return { outbox, transaction, requests: client.messages };
}

test("a newer message that is rolled back replaces nothing", postgres.options, async (t) => {
  const { outbox, transaction, requests } = await besideCaller(t);
  await outbox.enqueue(code(1));
  await outbox.enqueue(code(2), { transaction });
  await transaction.query("ROLLBACK");
  await outbox.drain();
  assert.deepEqual(texts(requests), ["1"]);
});

test("an older message that commits after the newer never goes", postgres.options, async (t) => {
  const { outbox, transaction, requests } = await besideCaller(t);
  await outbox.enqueue(code(1), { transaction });
  await outbox.send(code(2));
  await transaction.query("COMMIT");
  await outbox.drain();
  assert.deepEqual([texts(requests), await stateOf(outbox, 1)], [["2"], "cancelled"]);
});
