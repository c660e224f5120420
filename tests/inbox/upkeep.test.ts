import assert from "node:assert/strict";
import { readdirSync, statSync } from "node:fs";
import { test } from "node:test";
import { PermanentError } from "@messaging/sdk/inbox";
import { Outbox } from "@messaging/sdk/outbox";
import { inbound, status, statuses } from "../support/events.ts";
import { runTask } from "../support/processes.ts";
import { fakeSender } from "../support/senders.ts";
import { openInbox, stores } from "../support/stores.ts";
import { tempDir } from "../support/tools.ts";
import { storeClockTicks } from "../support/wait.ts";

const [ada, bob] = ["+12025550101", "+12025550102"];

/** A conversation with each of two people, of whom the first opts out. */
async function converse(inbox) {
  const client = fakeSender();
  const outbox = new Outbox(inbox, { client, from: "Acme" });
  await outbox.send({ key: "a", to: ada, content: "private outbound" });
  await outbox.send({ key: "b", to: bob, content: "kept outbound" });
  await inbox.add([
    inbound(ada, "private inbound", { messageId: "in-1", key: "in-1" }),
    inbound(bob, "kept inbound"),
    status("plivo-1", "delivered", { provider: "plivo", to: ada }),
    inbound(ada, "STOP"),
  ]);
  return { outbox, sent: client.messages };
}

for (const { name, options, create } of stores) {
  test(`${name}: forget erases one person, but for their opt-out and keys`, options, async (t) => {
    const inbox = await openInbox(t, await create(t));
    const { outbox, sent } = await converse(inbox);
    assert.deepEqual(await inbox.forget("+1 (202) 555-0101"), { events: 3, messages: 1 });
    const texts = async (who) => JSON.stringify(await Array.fromAsync(outbox.conversation(who)));
    assert.doesNotMatch(await texts(ada), /private/);
    assert.match(await texts(bob), /kept inbound.*kept outbound/);
    assert(await inbox.optOuts.has(ada));
    await inbox.optOuts.remove(ada);
    assert((await outbox.send({ key: "a", to: ada, content: "again" })).earlier);
    assert.equal(sent.length, 2);
  });

  test(
    `${name}: forget leaves no history of somebody who has opted in again`,
    options,
    async (t) => {
      const inbox = await openInbox(t, await create(t));
      await inbox.optOuts.add(ada);
      await inbox.optOuts.remove(ada);
      assert.equal((await inbox.optOuts.history(ada)).length, 2);
      await inbox.forget(ada);
      assert.deepEqual(await inbox.optOuts.history(ada), []);
    },
  );

  test(`${name}: pruning takes texts and histories, and repeats nothing`, options, async (t) => {
    const inbox = await openInbox(t, await create(t));
    const { outbox, sent } = await converse(inbox);
    inbox.work(() => {});
    await inbox.idle();
    await storeClockTicks(inbox);
    assert.equal(await inbox.prune({ olderThanMs: 0 }), 4);
    assert.doesNotMatch(JSON.stringify(await Array.fromAsync(outbox.list())), /outbound/);
    assert.equal(await inbox.lastInboundAt(bob), undefined);
    assert.equal((await inbox.status("plivo-1")).length, 1);
    await inbox.prune({ olderThanMs: 0, historyMs: 0 });
    assert.deepEqual(await inbox.status("plivo-1"), []);
    assert(await inbox.optOuts.has(ada));
    await outbox.send({ key: "b", to: bob, content: "again" });
    assert.equal(sent.length, 2);
  });

  test(`${name}: dead events are retried or discarded in batches, by error`, options, async (t) => {
    const inbox = await openInbox(t, await create(t));
    await inbox.add(statuses(3000));
    const worker = inbox.work(({ messageId }) => {
      throw new PermanentError(messageId.endsWith("0") ? "rare" : "common");
    }, { concurrency: 500 });
    await inbox.idle();
    await worker.stop();
    assert.deepEqual((await inbox.deadByError()).map((g) => [g.error, g.count]), [
      ["common", 2700],
      ["rare", 300],
    ]);
    assert.equal(await inbox.retry({ error: "common" }), 2700);
    assert.equal(await inbox.discard(1), 1);
    assert.equal(await inbox.discard(2), 0);
    assert.equal(await inbox.discard(), 299);
    const { pending, dead } = await inbox.stats();
    assert.deepEqual([pending, dead], [2700, 0]);
  });
}

test("the forget command leaves no text in SQLite's files, which only their owner can read", async (t) => {
  const cwd = tempDir(t);
  await converse(await openInbox(t, `sqlite:${cwd}/data/inbox.db`));
  const files = () => readdirSync(`${cwd}/data`).map((name) => `${cwd}/data/${name}`);
  // Closing a file here would drop the locks of this process's open inbox.
  const copy = () => new Deno.Command("cat", { args: files() }).outputSync().stdout;
  const bytes = () => new TextDecoder().decode(copy());
  assert.match(bytes(), /private inbound/);
  const forgot = await runTask(t, "inbox", ["forget", ada, "--json"], { cwd });
  assert.deepEqual(forgot.json(), [{ events: 3, messages: 1 }]);
  assert.equal(/.{0,80}private.{0,80}/s.exec(bytes())?.[0], undefined);
  assert.match(bytes(), /kept inbound/);
  assert.deepEqual(files().map((file) => statSync(file).mode & 0o777), [0o600, 0o600, 0o600]);
});
