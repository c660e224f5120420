import assert from "node:assert/strict";
import { inspect } from "node:util";
import { ApiError } from "@messaging/sdk";
import { status } from "../support/events.ts";
import { ada, onEachStore, soon } from "../support/outboxes.ts";
import { failing, lostReply } from "../support/senders.ts";
import { execute } from "../support/stores.ts";
import { rejection, until } from "../support/wait.ts";

const content = "Your code is Zq8131";
const code = { key: "k", to: ada, content, sensitive: true };
const hidden = (value) => assert.doesNotMatch(inspect(value, { depth: 9 }), /Zq8131/);
const quoting = (status) =>
  new ApiError(`Refused "${content}"`, {
    status,
    headers: new Headers(),
    body: { code: 40, content },
  });

async function allRows({ store: { database } }) {
  const tables = ["messages", "events", "receipts", "consents"];
  return await Promise.all(tables.map((table) => database.read(`SELECT * FROM inbox_${table}`)));
}

onEachStore(
  "a sensitive text is shown nowhere while it waits, and is erased once sent",
  async ({ on, inbox }) => {
    const { outbox, requests } = on();
    const waiting = await outbox.send({ ...code, sendAt: soon(60_000) });
    assert.deepEqual([waiting.content, waiting.sensitive], ["", true]);
    hidden([await Array.fromAsync(outbox.list()), await Array.fromAsync(outbox.conversation(ada))]);
    hidden(await outbox.update("k", { sendAt: null }));
    await outbox.drain();
    assert.equal(requests[0].content, content);
    hidden(await allRows(inbox));
    assert.equal((await outbox.send(code)).earlier, true);
    await outbox.enqueue({ key: "plain", to: ada, content: "Hi" });
    await assert.rejects(outbox.update("plain", { content, sensitive: true }), /sensitive later/);
  },
);

onEachStore("every other ending erases it too, and no error quotes it", async ({ on, inbox }) => {
  const refusal = {
    provider: "plivo",
    accepted: [],
    refused: [{ to: ada, reason: `Spam in ${content}` }],
  };
  const fail = failing(quoting(400), lostReply(), new Error(content));
  const { outbox } = on((n) => n === 4 ? refusal : fail(n));
  const error = await rejection(outbox.send(code));
  assert.equal(error.message, "40: invalid source number");
  hidden([error, await outbox.get("k")]);
  const ends = [await outbox.cancel("k")];
  for (const key of ["a", "b", "c"]) ends.push(await outbox.send({ ...code, key }));
  ends.push(await outbox.send({ ...code, key: "d", expiresAt: soon(-1) }));
  assert.deepEqual(ends.map(({ state }) => state), [
    "cancelled",
    "unknown",
    "unknown",
    "failed",
    "skipped",
  ]);
  hidden([ends, await allRows(inbox)]);
  await assert.rejects(outbox.resend("a"), /erased/);
});

onEachStore(
  "a report that quotes it is stored without its words, however early it comes",
  async ({ on, inbox }) => {
    const report = (id, name) =>
      status(id, name, {
        provider: "plivo",
        key: `${id}${name}`,
        failureReason: `30: "${content}" is spam`,
        raw: { content },
      });
    const { outbox } = on(async () => void await inbox.add([report("plivo-1", "sent")]));
    await outbox.send(code);
    const submitted = {
      kind: "other",
      provider: "plivo",
      key: "o",
      raw: { note: { message_id: "plivo-1", content } },
    };
    await inbox.add([report("plivo-1", "failed"), submitted, status("another", "sent")]);
    const events = [];
    await inbox.drain((event) => events.push(event));
    hidden([events, await allRows(inbox)]);
    assert.deepEqual(events.map(({ raw }) => raw), [{}, {}, {}, { id: "another" }]);
    assert.equal((await outbox.get("k")).reason, "30: stopped by a spam filter");
  },
);

onEachStore("a report on another message keeps its words meanwhile", async ({ on, inbox }) => {
  const report = status("plivo-1", "failed", { provider: "plivo", raw: { note: "kept" } });
  const { outbox } = on(async (n) => void (n === 2 && await inbox.add([report])));
  await outbox.send({ key: "plain", to: ada, content: "Hi" });
  await outbox.send(code);
  const events = await Array.fromAsync(inbox.list(), ({ event }) => event.raw);
  assert.deepEqual(events, [{ note: "kept" }]);
});

onEachStore("a drain erases the text of a sender that has died", async ({ on, inbox, url }) => {
  const answer = Promise.withResolvers();
  const { outbox, requests } = on(() => answer.promise);
  const sending = outbox.send(code);
  await until(() => requests.length);
  assert((await on().outbox.drain()).nextAt);
  await until(async () => {
    await execute(url, "UPDATE inbox_messages SET leased_until = 1 WHERE state = 'sending'");
    return !(await on().outbox.drain()).nextAt;
  });
  hidden(await allRows(inbox));
  answer.resolve();
  assert.equal((await sending).state, "sent");
});
