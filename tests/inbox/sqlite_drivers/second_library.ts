// better-sqlite3 beside `node:sqlite`, and behind query builders.

import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { test } from "node:test";
import { drizzle } from "drizzle-orm/better-sqlite3";
import { CamelCasePlugin, Kysely, SqliteDialect } from "kysely";
import { defer } from "../../support/tools.ts";
import { adapterFor, Database, openShop, text } from "./shop.ts";

const REMEDY = { name: "ValidationError", message: /another SQLite library.*{ driver: Database }/ };

const kyselyOn = (database) =>
  new Kysely({ dialect: new SqliteDialect({ database }), plugins: [new CamelCasePlugin()] });

test("without driver, a transaction is refused however it is wrapped", async (t) => {
  const { db, outbox } = await openShop(t, {});
  const enqueue = (transaction) => outbox.enqueue(text(1), { transaction });
  await assert.rejects(kyselyOn(db).transaction().execute(enqueue), REMEDY);
  db.exec("BEGIN IMMEDIATE");
  for (const each of [db, adapterFor(db)]) await assert.rejects(enqueue(each), REMEDY);
  db.exec("COMMIT");
  assert.equal(await outbox.get("order:1"), undefined);
});

test("with driver, it is node:sqlite that is refused", async (t) => {
  const { path, outbox } = await openShop(t);
  const transaction = new DatabaseSync(path);
  defer(t, () => transaction.close());
  await assert.rejects(outbox.enqueue(text(1), { transaction }), REMEDY);
});

test("a class of another name on the same library is accepted, with big integers", async (t) => {
  const { db, outbox, sent } = await openShop(t, { driver: class Mine extends Database {} });
  db.defaultSafeIntegers().exec("BEGIN IMMEDIATE");
  await outbox.enqueue(text(1), { transaction: db });
  assert((await outbox.enqueue(text(1), { transaction: db })).earlier);
  db.exec("COMMIT");
  await outbox.drain();
  assert.deepEqual(sent(), ["Order 1"]);
});

test("Kysely's transaction commits, rolls back, and is refused once it has ended", async (t) => {
  const { db, outbox, sent } = await openShop(t);
  const order = (id, end) =>
    kyselyOn(db).transaction().execute(async (transaction) => {
      await outbox.enqueue(text(id), { transaction });
      assert((await outbox.enqueue(text(id), { transaction })).earlier);
      return end(transaction);
    });
  const ended = await order(1, (transaction) => transaction);
  await assert.rejects(order(2, () => Promise.reject(new Error("Out of stock"))), /Out of stock/);
  await assert.rejects(outbox.enqueue(text(3), { transaction: ended }), /already committed/);
  await outbox.drain();
  assert.deepEqual(sent(), ["Order 1"]);
});

test("Drizzle's synchronous transaction is refused, and what the error shows works", async (t) => {
  const { db: connection, outbox, sent } = await openShop(t);
  const db = drizzle(connection);
  let enqueued;
  db.transaction((transaction) => void (enqueued = outbox.enqueue(text(1), { transaction })));
  await assert.rejects(enqueued, /BEGIN IMMEDIATE.*\$client/);
  db.$client.exec("BEGIN IMMEDIATE");
  await outbox.enqueue(text(2), { transaction: db.$client });
  db.$client.exec("COMMIT");
  await outbox.drain();
  assert.deepEqual(sent(), ["Order 2"]);
});
