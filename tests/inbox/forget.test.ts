import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { test } from "node:test";
import { broadcast } from "@messaging/sdk/broadcast";
import { inbound, status } from "../support/events.ts";
import { numbers, onEachStore } from "../support/outboxes.ts";
import { fakeSender } from "../support/senders.ts";
import { openInbox } from "../support/stores.ts";
import { tempDir } from "../support/tools.ts";

test("forget among many on SQLite leaves no scrap, and never holds the lock for a whole table", async (t) => {
  const folder = tempDir(t);
  const inbox = await openInbox(t, `sqlite:${folder}/inbox.db`);
  const people = numbers(16_000);
  // The first rows, the last, and those around the ends of each batch.
  const isPrivate = (i) => i < 3 || i === 15_999 || i % 2_000 === 0 || i % 2_000 === 200;
  const textOf = (i) => isPrivate(i) ? "private words" : "kept words";
  const client = fakeSender();
  const recipients = people.map((phone, i) => ({
    phone,
    text: `${textOf(i)} ${Math.floor(i / 500)}`,
  }));
  await broadcast({
    client,
    inbox,
    from: "Acme",
    content: "{text}",
    recipients,
    requestsPerSecond: Infinity,
  });
  await inbox.add(
    people.map((from, i) => inbound(from, textOf(i), { key: `${i}`, messageId: `${i}` })),
  );
  const worker = inbox.work(() => {}, { concurrency: 1_000 });
  await inbox.idle();
  await worker.stop();

  const { database } = inbox.store;
  const { transaction } = database;
  const sizes = [];
  const countChanges = async (query) => (await query("SELECT total_changes() AS count"))[0].count;
  database.transaction = (work) =>
    transaction.call(database, async (query) => {
      const before = await countChanges(query);
      const result = await work(query);
      sizes.push(await countChanges(query) - before);
      return result;
    });
  let [done, taken] = [false, 0];
  const forgetting = inbox.forget(people.filter((_, i) => isPrivate(i))).finally(() => done = true);
  while (!done) taken += await inbox.add([status(`${taken}`)]);
  await forgetting;
  assert(
    Math.max(...sizes) < 5_000 && taken > 16,
    `${Math.max(...sizes)} rows at once, ${taken} events`,
  );

  // Closing a file here would drop the locks of this process's open inbox.
  const files = readdirSync(folder).map((name) => `${folder}/${name}`);
  const found = (text) =>
    new Deno.Command("grep", { args: ["-q", text, ...files] }).outputSync().success;
  assert.deepEqual([found("private"), found("kept words")], [false, true]);
  assert.equal((await database.read("PRAGMA integrity_check"))[0].integrity_check, "ok");
});

for (const count of [3, 100]) {
  onEachStore(
    `forget of ${count} people reads each table once, and keeps the others`,
    async ({ inbox }) => {
      const [kept, ...people] = numbers(count + 1);
      await inbox.add(
        [kept, ...people].flatMap((to) => [inbound(to, "Hi"), status(to, "sent", { to })]),
      );
      const { database } = inbox.store;
      const { read } = database;
      const passes = [];
      database.read = Object.assign((sql, values) => {
        if (sql.includes("AS json")) passes.push(/FROM (\w+)/.exec(sql)[1]);
        return read(sql, values);
      }, read);

      const { events } = await inbox.forget(people);
      const left = await Array.fromAsync(inbox.list(), ({ event }) => event.from ?? event.to);
      assert.deepEqual(passes, ["inbox_events", "inbox_receipts"]);
      assert.equal(events, 2 * count);
      assert.deepEqual(left, [kept, kept]);
      assert.deepEqual(await inbox.status(people[0]), []);
    },
  );
}
