import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { test } from "node:test";
import { Kysely, PostgresDialect } from "kysely";
import pg from "pg";
import { fromKysely } from "pg-boss";
import { Outbox } from "@messaging/sdk/outbox";
import { inbound } from "../support/events.ts";
import { ada, bo, hello, onEachStore } from "../support/outboxes.ts";
import { fakeSender } from "../support/senders.ts";
import { openInbox, postgres as postgresServer, stores } from "../support/stores.ts";
import { defer } from "../support/tools.ts";
import { until } from "../support/wait.ts";

/** A connection of the caller's own, and a way to run SQL on it. */
async function connect(t, url) {
  if (url.startsWith("sqlite:")) {
    const transaction = new DatabaseSync(url.slice(7));
    defer(t, () => transaction.close());
    return { transaction, sql: (text) => transaction.prepare(text).all() };
  }
  const transaction = new pg.Client(url);
  await transaction.connect();
  defer(t, () => transaction.end());
  return { transaction, sql: async (text) => (await transaction.query(text)).rows };
}

onEachStore(
  "enqueue never sends, and the opt-outs count when a worker does",
  async ({ on, inbox }) => {
    const { outbox, requests } = on();
    assert.equal((await outbox.enqueue(hello)).state, "pending");
    await outbox.enqueue({ ...hello, key: "k2", to: bo });
    await inbox.add([inbound(bo, "STOP")]);
    assert.deepEqual(requests, []);
    assert.deepEqual(await outbox.drain(), { processed: 2 });
    assert.deepEqual([requests.flatMap(({ to }) => to), (await outbox.get("k2")).state], [
      [ada],
      "skipped",
    ]);
  },
);

onEachStore(
  "it commits and rolls back with the caller's rows, and a repeat aborts nothing",
  async ({ t, url, on }) => {
    const { outbox, requests } = on();
    const { transaction, sql } = await connect(t, url);
    await sql("CREATE TABLE orders (id TEXT)");
    // A first drain notes its presence, for which it would wait behind SQLite's one writer.
    await outbox.drain();
    for (const ending of ["ROLLBACK", "COMMIT"]) {
      await sql("BEGIN");
      const message = { ...hello, key: ending, content: ending };
      assert.equal((await outbox.enqueue(message, { transaction })).earlier, undefined);
      const repeat = await outbox.enqueue({ ...message, content: "Other" }, { transaction });
      assert.deepEqual([repeat.earlier, repeat.differs], [true, true]);
      await assert.rejects(
        outbox.enqueue({ ...message, to: bo }, { transaction }),
        /another recipient/,
      );
      await sql(`INSERT INTO orders VALUES ('${ending}')`);
      assert.deepEqual(await outbox.drain(), { processed: 0 });
      await sql(ending);
    }
    await outbox.drain();
    assert.deepEqual(requests.map(({ content }) => content), ["COMMIT"]);
    assert.deepEqual((await sql("SELECT id FROM orders")).map(({ id }) => id), ["COMMIT"]);
  },
);

onEachStore(
  "a transaction of the wrong kind, place or database is refused",
  async ({ t, url, on }) => {
    const { outbox } = on();
    const otherUrl = url.startsWith("sqlite:")
      ? stores[0].create(t)
      : await (await postgresServer()).createDatabase();
    await openInbox(t, otherUrl);
    const { transaction } = await connect(t, otherUrl);
    const wrongKind = url.startsWith("sqlite:") ? new pg.Client() : new DatabaseSync(":memory:");
    for (
      const [options, cause] of [
        [{ transaction }, /another database/],
        [{ transaction: wrongKind }, /transaction must be/],
        [{ transaction: null }, /transaction must be/],
        [{ transaction: new pg.Pool() }, /Pool|DatabaseSync/],
        [{ db: transaction }, /second argument/],
        [transaction, /second argument/],
      ]
    ) {
      await assert.rejects(outbox.enqueue(hello, options), {
        name: "ValidationError",
        message: cause,
      });
    }
    await assert.rejects(outbox.enqueue({ ...hello, transaction }), /second argument/);
    assert.equal(await outbox.get("k"), undefined);
  },
);

const postgres = stores[1];

test("an open transaction holds up no other key, even with limits", postgres.options, async (t) => {
  const url = await postgres.create(t);
  const client = fakeSender();
  const limits = { total: { count: 10, windowMs: 60_000 } };
  const outbox = new Outbox(await openInbox(t, url), { client, from: "Acme", limits });
  const { transaction, sql } = await connect(t, url);
  await outbox.enqueue({ ...hello, key: "due" });
  await sql("BEGIN");
  for (const key of ["k", "due"]) await outbox.enqueue({ ...hello, key }, { transaction });
  const sameKey = outbox.send(hello);
  const waiting = "SELECT 1 FROM pg_locks WHERE pg_backend_pid() = ANY (pg_blocking_pids(pid))";
  await until(async () => (await sql(waiting)).length);
  assert.equal((await outbox.send({ ...hello, key: "other" })).state, "sent");
  assert.equal((await outbox.drain()).processed, 1);
  await sql("COMMIT");
  assert.deepEqual([(await sameKey).state, client.messages.length], ["sent", 3]);
});

test("pg-boss's adapter for Kysely is a transaction", postgres.options, async (t) => {
  const url = await postgres.create(t);
  const outbox = new Outbox(await openInbox(t, url), { client: fakeSender(), from: "Acme" });
  const db = new Kysely({
    dialect: new PostgresDialect({ pool: new pg.Pool({ connectionString: url }) }),
  });
  defer(t, () => db.destroy());
  const enqueue = (trx) => outbox.enqueue(hello, { transaction: fromKysely(trx) });
  await assert.rejects(
    db.transaction().execute((trx) => enqueue(trx).then(() => assert.fail("Undo"))),
    /Undo/,
  );
  assert.equal(await outbox.get("k"), undefined);
  const [first, repeat] = await db.transaction().execute(async (
    trx,
  ) => [await enqueue(trx), await enqueue(trx)]);
  assert.deepEqual([first, repeat], [await outbox.get("k"), { ...first, earlier: true }]);
});
