// A store that connects and migrates at first use.

import assert from "node:assert/strict";
import { test } from "node:test";
import pg from "pg";
import { Inbox } from "@messaging/sdk/inbox";
import { Outbox } from "@messaging/sdk/outbox";
import { openPostgresStore } from "@messaging/sdk/postgres";
import { inbound } from "../support/events.ts";
import { ada, hello } from "../support/outboxes.ts";
import { fakeSender } from "../support/senders.ts";
import { postgresQuery } from "../support/services.ts";
import { execute, openStore, postgres } from "../support/stores.ts";
import { defer, needs } from "../support/tools.ts";
import { until } from "../support/wait.ts";

const createDatabase = async () => await (await postgres()).createDatabase();

/** The timeout turns a wait for the pool that would never end into a failure. */
async function openLazily(t, url, { max, ...options } = {}) {
  const pool = new pg.Pool({ connectionString: url, max, connectionTimeoutMillis: 10_000 });
  defer(t, () => pool.end());
  const store = await openPostgresStore(pool, { schema: "messaging", lazy: true, ...options });
  const inbox = new Inbox(store);
  defer(t, () => inbox.close());
  return { pool, inbox, outbox: new Outbox(inbox, { client: fakeSender(), from: "Acme" }) };
}

async function begin(t, pool) {
  const transaction = await pool.connect();
  defer(t, () => transaction.release());
  await transaction.query("BEGIN");
  return transaction;
}

test("a store that is never used never connects", async (t) => {
  const pool = Object.assign(new pg.Pool(), { connect: t.mock.fn() });
  const inbox = new Inbox(await openPostgresStore(pool, { schema: "messaging", lazy: true }));
  new Outbox(inbox, { client: fakeSender(), from: "Acme" });
  await inbox.close();
  assert.deepEqual([pool.connect.mock.callCount(), pool.listenerCount("error")], [0, 0]);
});

test("what is wrong with the arguments is refused at once", async () => {
  const wrapper = { connect() {}, on() {}, off() {} };
  await assert.rejects(openPostgresStore(wrapper, { lazy: true }), /pg's own Pool/);
  await assert.rejects(openPostgresStore(new pg.Pool(), { lazy: true, schema: "" }), /schema/);
});

test("a first use that fails is tried again by the next", needs("postgres"), async (t) => {
  const url = `${await createDatabase()}_late`;
  const { inbox } = await openLazily(t, url, { create: false });
  await assert.rejects(inbox.stats(), /does not exist/);
  await execute(url.replace("_late", ""), `CREATE DATABASE ${url.split("/").pop()}`);
  await assert.rejects(inbox.add([inbound(ada, "STOP")]), { code: "missing_store" });
  await openStore(t, url, { schema: "messaging" });
  assert.equal(await inbox.add([inbound(ada, "STOP")]), 1);
});

test("first uses that come together open once", needs("postgres"), async (t) => {
  const { pool, inbox, outbox } = await openLazily(t, await createDatabase());
  const spies = [];
  pool.on("connect", (client) => spies.push(t.mock.method(client, "query")));
  await Promise.all([inbox.stats(), inbox.add([inbound(ada, "Hi")]), outbox.send(hello)]);
  await inbox.stats();
  const statements = spies.flatMap(({ mock }) => mock.calls.map((call) => call.arguments[0]));
  assert.equal(statements.filter((sql) => sql === "SHOW server_encoding").length, 1);
});

for (const ending of ["COMMIT", "ROLLBACK"]) {
  test(
    `enqueue on the only connection opens it, before ${ending}`,
    needs("postgres"),
    async (t) => {
      const url = await createDatabase();
      const { pool, inbox, outbox } = await openLazily(t, url, { max: 1 });
      const transaction = await pool.connect();
      await transaction.query("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1");
      // This one has begun to open the store, and cannot have the connection either.
      const earlierUse = inbox.stats();
      await outbox.enqueue(hello, { transaction }).finally(async () => {
        await transaction.query(ending);
        transaction.release();
      });
      await earlierUse;
      assert.equal((await outbox.drain()).processed, ending === "COMMIT" ? 1 : 0);
      const others = `SELECT FROM pg_stat_activity WHERE datname = current_database()
      AND pid <> pg_backend_pid()`;
      await until(async () => (await postgresQuery(url, others)).rowCount === 1, 5_000);
    },
  );
}

test(
  "a connection beside a full pool is set up as the pool's are",
  needs("postgres"),
  async (t) => {
    const url = await createDatabase();
    await execute(url, "CREATE SCHEMA shop");
    const { pool, outbox } = await openLazily(t, url, { max: 1, schema: undefined });
    pool.on("connect", (client) => client.query("SET search_path = shop"));
    const transaction = await begin(t, pool);
    await outbox.enqueue(hello, { transaction });
    assert.equal((await transaction.query("SELECT FROM shop.inbox_messages")).rowCount, 1);
  },
);

test("a first use in another database's transaction is refused", needs("postgres"), async (t) => {
  const { pool, outbox } = await openLazily(t, await createDatabase(), { max: 1 });
  const transaction = await begin(t, (await openLazily(t, await createDatabase())).pool);
  // Telling the two apart must not wait for the pool either.
  await begin(t, pool);
  await assert.rejects(outbox.enqueue(hello, { transaction }), /another database/);
});
