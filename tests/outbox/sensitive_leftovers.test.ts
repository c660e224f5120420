import assert from "node:assert/strict";
import { ada, onEachStore, QUICK } from "../support/outboxes.ts";
import { execute } from "../support/stores.ts";
import { defer } from "../support/tools.ts";
import { useClock } from "../support/clock.ts";
import { until } from "../support/wait.ts";

const SECRET = "Zq8131";
const code = {
  key: "code",
  to: ada,
  content: `Your code is ${SECRET}`,
  sensitive: true,
};

/** Reads the table itself, since the outbox shows no sensitive text even while it has one. */
async function hasSecret(inbox, table) {
  const rows = await inbox.store.database.read(`SELECT * FROM ${table}`);
  return JSON.stringify(rows).includes(SECRET);
}

const otherEvent = (raw) => ({
  kind: "other",
  provider: "plivo",
  key: "submitted",
  raw,
});
const storedPayloads = (inbox) => Array.fromAsync(inbox.list(), ({ event }) => event.raw);

onEachStore(
  "a running worker erases the sensitive text of a sender that has died",
  async ({ t, on, inbox, url, another }) => {
    const answer = Promise.withResolvers();
    const { outbox: sender, requests } = on(() => answer.promise, {}, await another());
    const sending = sender.send(code);
    defer(t, () => {
      answer.resolve();
      return sending;
    });
    await until(() => requests.length);
    const { outbox: survivor } = on();
    survivor.work(QUICK);
    await until(async () => (await survivor.health()).workerSeenAt);
    assert(await hasSecret(inbox, "inbox_messages"));

    // The sender only seems dead, and renews its lease. So each look ends the lease again.
    await until(async () => {
      await execute(
        url,
        "UPDATE inbox_messages SET leased_until = 1 WHERE state = 'sending'",
      );
      useClock(t).jump(10_000);
      return !await hasSecret(inbox, "inbox_messages");
    });

    assert.equal((await survivor.get(code.key)).state, "unknown");
  },
);

onEachStore(
  "an `other` event that arrives alone and quotes a sent sensitive text is redacted",
  async ({ on, inbox }) => {
    const { outbox } = on();
    const { messageId } = await outbox.send(code);

    await inbox.add([
      otherEvent({ message_id: messageId, text: code.content }),
    ]);

    assert.deepEqual(await storedPayloads(inbox), [{}]);
    assert.equal(await hasSecret(inbox, "inbox_events"), false);
  },
);

onEachStore(
  "an `other` event that arrives alone and quotes a sensitive text in flight is redacted",
  async ({ on, inbox }) => {
    const { outbox } = on(async () => void await inbox.add([otherEvent({ text: code.content })]));

    await outbox.send(code);

    assert.deepEqual(await storedPayloads(inbox), [{}]);
    assert.equal(await hasSecret(inbox, "inbox_events"), false);
  },
);
