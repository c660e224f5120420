// The store and the application share one file, through one library.

import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { existsSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { Inbox } from "../../../src/inbox/mod.ts";
import { openSqliteStore } from "../../../src/store/drivers/sqlite.ts";
import { inbound } from "../../support/events.ts";
import { defer, tempDir } from "../../support/tools.ts";
import { sleep, until } from "../../support/wait.ts";
import { adapterFor, Database, openShop, text } from "./shop.ts";

const { to } = text(1);
const ENDED = { name: "ValidationError", message: /has ended.*db\.exec\("BEGIN IMMEDIATE"\)/ };

for (const [way, wrap] of [["a connection", (db) => db], ["executeSql", adapterFor]]) {
  test(`200 orders through ${way}, beside a worker, send 200 texts`, async (t) => {
    const { db, outbox, sent } = await openShop(t);
    const errors = [];
    const worker = outbox.work({ pollIntervalMs: 1, onError: (error) => errors.push(error) });
    defer(t, () => worker.stop());
    const orders = Array.from({ length: 200 }, (_, id) => text(id));
    for (const [id, order] of orders.entries()) {
      db.exec("BEGIN IMMEDIATE");
      await outbox.enqueue(order, { transaction: wrap(db) });
      // These pauses give the worker its turns, both inside a transaction and between two.
      await sleep(2);
      db.exec(`INSERT INTO orders VALUES (${id}); COMMIT`);
      await sleep(1);
    }
    await until(async () => (await outbox.stats()).states.sent === 200);
    await worker.stop();
    assert.deepEqual([sent().sort(), errors], [orders.map(({ content }) => content).sort(), []]);
    assert.equal(db.prepare("PRAGMA integrity_check").all()[0].integrity_check, "ok");
  });

  test(`a synchronous transaction stores nothing through ${way}`, async (t) => {
    const { db, outbox } = await openShop(t);
    let enqueued;
    assert.throws(
      db.transaction(() => {
        enqueued = outbox.enqueue(text(1), { transaction: wrap(db) });
        throw new Error("Out of stock");
      }),
      /Out of stock/,
    );
    await assert.rejects(enqueued, ENDED);
    assert.equal(await outbox.get("order:1"), undefined);
  });
}

test("a newer message cancels an older one in the application's transaction", async (t) => {
  const { db, outbox } = await openShop(t);
  await outbox.enqueue({ ...text(1), collapseKey: "order" });
  db.exec("BEGIN IMMEDIATE");
  await outbox.enqueue({ ...text(2), collapseKey: "order" }, { transaction: adapterFor(db) });
  db.exec("COMMIT");
  assert.equal((await outbox.get("order:1")).state, "cancelled");
});

test("whenever a rollback overtakes enqueue, nothing is stored", async (t) => {
  const { db, outbox } = await openShop(t);
  for (let ticks = 0, isStored = false; !isStored; ticks++) {
    db.exec("BEGIN IMMEDIATE");
    const enqueued = outbox.enqueue(text(1), { transaction: db });
    for (let tick = 0; tick < ticks; tick++) await null;
    db.exec("ROLLBACK");
    isStored = await enqueued.then(() => true, (error) => assert.match(error.message, /has ended/));
    assert.equal(await outbox.get("order:1"), undefined);
  }
});

test("the application's own heap limit stays", async (t) => {
  const { db, outbox } = await openShop(t);
  db.exec("PRAGMA soft_heap_limit = 900000000; BEGIN");
  await outbox.enqueue(text(1), { transaction: db });
  db.exec("COMMIT");
  assert.equal(db.prepare("PRAGMA soft_heap_limit").all()[0].soft_heap_limit, 900_000_000);
});

test("a STOP is stored after the application has closed its connection", async (t) => {
  const path = join(tempDir(t), "shop.db");
  const inbox = new Inbox(await openSqliteStore(path, { driver: Database }));
  defer(t, () => inbox.close());
  const db = new Database(path);
  db.exec("CREATE TABLE orders (id INTEGER)");
  db.close();
  assert(existsSync(`${path}-wal`));
  await inbox.add([inbound(to, "STOP")]);
  assert.equal((await inbox.optOuts.get(to)).address, to);
});

test("a backup is whole and private", async (t) => {
  const { path, inbox } = await openShop(t);
  await inbox.add([inbound(to, "STOP")]);
  await inbox.backup(`${path}.copy`);
  await assert.rejects(inbox.backup(`${path}.copy`), /already/);
  assert.equal(statSync(`${path}.copy`).mode & 0o777, 0o600);
  const copy = new Inbox(await openSqliteStore(`${path}.copy`, { driver: Database }));
  defer(t, () => copy.close());
  assert.equal((await copy.optOuts.get(to)).address, to);
});

test("a forgotten text leaves the file", async (t) => {
  const { path, inbox } = await openShop(t);
  // Another process reads the files, since closing one here would drop this process's locks.
  const isOnDisk = () => spawnSync("grep", ["-q", "a secret", path, `${path}-wal`]).status === 0;
  await inbox.add([inbound(to, "This is a secret", { key: "m", messageId: "m" })]);
  assert(isOnDisk());
  await inbox.forget(to);
  assert(!isOnDisk());
});

test("a write fails once the file has gone", async (t) => {
  const { path, inbox } = await openShop(t);
  rmSync(path);
  await assert.rejects(inbox.add([inbound(to, "Hello")]), /deleted or moved/);
});

test("a connection in place of the class is refused", async (t) => {
  const { path, db } = await openShop(t);
  await assert.rejects(openSqliteStore(path, { driver: db }), /driver must be the Database class/);
});
