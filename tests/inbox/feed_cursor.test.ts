// A poller's cursor after a restore, after deletions, and after an upgrade.

import assert from "node:assert/strict";
import { copyFileSync } from "node:fs";
import { test } from "node:test";
import { pollFeed } from "../../src/inbox/feed.ts";
import { inbound, status } from "../support/events.ts";
import { ada, onEachStore } from "../support/outboxes.ts";
import { read } from "../support/snippets.ts";
import { execute, openInbox, stores } from "../support/stores.ts";
import { until } from "../support/wait.ts";

const reports = (...names) => names.map((name) => status(name));
const many = (name, length) => Array.from({ length }, (_, index) => status(`${name}${index}`));
const poll = (inbox, after, more) => pollFeed(inbox.store.database, { after, limit: 100, ...more });
const told = ({ items, gap }) => ({ ids: items.map(({ messageId }) => messageId), gap });
/** The cursor that the release 6bf26cc gave at this id. */
const oldCursor = async (inbox, id) => `${(await inbox.id()).slice(0, 8)}-${id}`;

/** Handles every event and prunes it, but for the one named "dead". */
async function prune(inbox) {
  await inbox.drain(({ messageId }) => {
    if (messageId === "dead") throw Object.assign(new Error("No"), { permanent: true });
  });
  await inbox.prune({ olderThanMs: 0 });
}

/** Puts the events and their counter back as they were after `kept` events, as any restore does. */
async function restore(url, kept) {
  const counter = url.startsWith("sqlite:")
    ? `UPDATE sqlite_sequence SET seq = ${kept} WHERE name = 'inbox_events'`
    : `ALTER TABLE inbox_events ALTER id RESTART ${kept + 1}`;
  await execute(url, `DELETE FROM inbox_events WHERE id > ${kept}; ${counter}`);
  // No real restore is over within the millisecond of the last event.
  const now = Date.now();
  await until(() => Date.now() > now);
}

test(
  "PostgreSQL: a poll does not pass an event that is still being committed",
  stores[1].options,
  async (t) => {
    const url = await stores[1].create(t);
    const [slow, quick] = [await openInbox(t, url), await openInbox(t, url)];
    const [hasWritten, mayCommit] = [Promise.withResolvers(), Promise.withResolvers()];
    const { transaction } = slow.store.database;
    slow.store.database.transaction = (work) =>
      transaction(async (query) => {
        const result = await work(query);
        hasWritten.resolve();
        await mayCommit.promise;
        return result;
      });
    const added = slow.add(reports("first"));
    await hasWritten.promise;
    await quick.add(reports("second"));
    const early = await poll(quick).finally(mayCommit.resolve);
    assert.deepEqual(early.items, []);

    await added;
    assert.deepEqual(told(await poll(quick, early.next)).ids, ["first", "second"]);
  },
);

test("SQLite: a cursor is refused by a copy of the file from before it", async (t) => {
  const [url, copy] = [stores[0].create(t), stores[0].create(t)];
  const first = await openInbox(t, url);
  await first.add(many("kept", 3));
  await first.close();
  copyFileSync(url.slice("sqlite:".length), copy.slice("sqlite:".length));
  const original = await openInbox(t, url);
  await original.add(many("lost", 11));
  const { next } = await poll(original);

  const restored = await openInbox(t, copy);
  await restored.add(many("new", 25));
  assert.equal(await poll(restored, next), undefined);
  assert.equal((await poll(restored)).items.length, 28);
});

onEachStore("a restore undoes the cursors from after its backup", async ({ inbox, url }) => {
  await inbox.add(reports("a"));
  const before = await poll(inbox);
  await inbox.add(reports("b", "c"));
  const after = [await poll(inbox), await poll(inbox, undefined, { kind: "inbound" })];
  await restore(url, 1);

  assert.equal(await poll(inbox, after[0].next), undefined);
  for (const name of ["behind", "level", "ahead"]) {
    await inbox.add(reports(name));
    for (const { next } of after) assert.equal(await poll(inbox, next), undefined, name);
  }
  assert.deepEqual(told(await poll(inbox, before.next)).ids, ["behind", "level", "ahead"]);
});

onEachStore("deleting events does not hide a restore", async ({ inbox, url }) => {
  await inbox.add(reports("a", "b", "c"));
  const { next } = await poll(inbox);
  await restore(url, 1);
  await inbox.add(reports("new"));
  for (const content of ["At the cursor", "Beyond it"]) {
    await inbox.add([inbound(ada, content)]);
    await inbox.forget(ada);
    assert.equal(await poll(inbox, next), undefined, content);
  }
});

onEachStore("a cursor from before a prune shows the gap once", async ({ inbox }) => {
  const empty = await poll(inbox);
  await inbox.add(reports("a"));
  const behind = await poll(inbox);
  await inbox.add(reports("dead", "b"));
  const level = await poll(inbox);
  await prune(inbox);

  assert.deepEqual(await poll(inbox, level.next), { items: [], next: level.next, gap: false });
  assert.deepEqual(told(await poll(inbox)), { ids: ["dead"], gap: false });
  for (const { next } of [empty, behind]) {
    const page = await poll(inbox, next);
    assert.deepEqual([told(page), page.next], [{ ids: ["dead"], gap: true }, level.next]);
  }
  await inbox.add(reports("c"));
  assert.deepEqual(told(await poll(inbox, level.next)), { ids: ["c"], gap: false });
});

onEachStore("discarding and erasing leave a gap, and no cursor breaks", async ({ inbox }) => {
  const start = await poll(inbox);
  await inbox.add(reports("dead"));
  await prune(inbox);
  await inbox.discard();
  const discarded = await poll(inbox, start.next);
  await inbox.add([inbound(ada, "Hello")]);
  await inbox.forget(ada);
  const erased = await poll(inbox, discarded.next);
  const last = await poll(inbox, erased.next);
  assert.equal(discarded.gap, true);
  assert.equal(erased.gap, true);
  assert.equal(last.gap, false);
});

onEachStore("an earlier release's cursor works, and is exchanged", async ({ inbox }) => {
  await inbox.add(reports("a", "b"));
  const { next } = await poll(inbox);
  assert.deepEqual(told(await poll(inbox, await oldCursor(inbox, 1))), { ids: ["b"], gap: false });
  assert.equal((await poll(inbox, await oldCursor(inbox, 2))).next, next);
  assert.equal(await poll(inbox, await oldCursor(inbox, 3)), undefined);
});

for (const { name, options, create } of stores) {
  // The fixture's last event has the id 20.
  for (const [pruned, lastPruned] of [["id > 1", 20], ["id = 15", 15]]) {
    test(`${name}: the migration finds an earlier prune of ${pruned}`, options, async (t) => {
      const url = await create(t);
      const sql = read(`tests/fixtures/format_3.${url.split(":")[0]}.sql`);
      await execute(url, `${sql}; DELETE FROM inbox_events WHERE ${pruned}`);
      const inbox = await openInbox(t, url);
      const gapAt = async (id) => (await poll(inbox, await oldCursor(inbox, id))).gap;
      assert.deepEqual([await gapAt(lastPruned - 1), await gapAt(lastPruned)], [true, false]);
    });
  }
}
