import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { test } from "node:test";
import { drizzle as drizzleOnPg } from "drizzle-orm/node-postgres";
import { drizzle as drizzleOnPostgresJs } from "drizzle-orm/postgres-js";
import { drizzle as drizzleOnProxy } from "drizzle-orm/sqlite-proxy";
import { CamelCasePlugin, Kysely, ParseJSONResultsPlugin, PostgresDialect } from "kysely";
import pg from "pg";
import { fromKysely } from "pg-boss";
import postgresJs from "postgres";
import { DataSource } from "typeorm";
import { Inbox } from "@messaging/sdk/inbox";
import { Outbox } from "@messaging/sdk/outbox";
import { runnerFor } from "../../src/store/drivers/caller_transaction.ts";
import { hello } from "../support/outboxes.ts";
import { run } from "../support/processes.ts";
import { fakeSender } from "../support/senders.ts";
import { read, snippetProject } from "../support/snippets.ts";
import { openStore, postgres } from "../support/stores.ts";
import { defer, needs, tools } from "../support/tools.ts";

/** An outbox in a schema that is not on the callers' search path. */
async function setUp(t) {
  const url = await (await postgres()).createDatabase();
  const client = fakeSender();
  const inbox = new Inbox(await openStore(t, url, { schema: "messaging" }));
  defer(t, () => inbox.close());
  return { url, client, outbox: new Outbox(inbox, { client, from: "Acme" }) };
}

function pool(t, url) {
  const made = new pg.Pool({ connectionString: url });
  defer(t, () => made.end());
  return made;
}

function sql(t, url, options) {
  const made = postgresJs(url, options);
  defer(t, () => made.end());
  return made;
}

const kysely = (t, url, ...plugins) =>
  new Kysely({ dialect: new PostgresDialect({ pool: pool(t, url) }), plugins });

async function typeOrm(t, url) {
  const source = await new DataSource({ type: "postgres", url }).initialize();
  defer(t, () => source.destroy());
  return source;
}

/** Stands in for Prisma, which is too heavy for the suite. Its `tx` lacks `$connect`. */
function prisma(t, url) {
  const root = sql(t, url, { types: { bigint: postgresJs.BigInt } });
  const on = (handle) => ({ $queryRawUnsafe: (text, ...values) => handle.unsafe(text, values) });
  return { ...on(root), $connect() {}, $transaction: (work) => root.begin((tx) => work(on(tx))) };
}

const viaTransaction = (db, work) => db.transaction(work);
const viaBegin = (db, work) => db.begin(work);
const viaExecute = (db, work) => db.transaction().execute(work);

/** For each library: how to connect, and how to run `work` in a transaction. */
const LIBRARIES = {
  "Drizzle on pg": [(t, url) => drizzleOnPg({ client: pool(t, url) }), viaTransaction],
  "Drizzle on postgres.js, in a savepoint": [
    (t, url) => drizzleOnPostgresJs({ client: sql(t, url) }),
    (db, work) => db.transaction((tx) => tx.transaction(work)),
  ],
  "Kysely with plugins": [
    (t, url) => kysely(t, url, new CamelCasePlugin(), new ParseJSONResultsPlugin()),
    viaExecute,
  ],
  "Kysely with CamelCasePlugin, behind executeSql": [
    (t, url) => kysely(t, url, new CamelCasePlugin()),
    (db, work) => viaExecute(db, (trx) => work(fromKysely(trx))),
  ],
  ...Object.fromEntries(["camel", "pascal", "kebab"].map((name) => [
    `postgres.js with postgres.${name}`,
    [(t, url) => sql(t, url, { transform: postgresJs[name] }), viaBegin],
  ])),
  "a connection that postgres.js has reserved": [sql, async (db, work) => {
    using reserved = await db.reserve();
    await reserved`BEGIN`;
    const result = await work(reserved).catch(async (error) => {
      await reserved`ROLLBACK`;
      throw error;
    });
    await reserved`COMMIT`;
    return result;
  }],
  "TypeORM's manager": [typeOrm, viaTransaction],
  "TypeORM's query runner": [
    typeOrm,
    (db, work) => db.transaction(({ queryRunner }) => work(queryRunner)),
  ],
  "Prisma's shape": [prisma, (db, work) => db.$transaction(work)],
};

for (const [name, [connect, inTransaction]] of Object.entries(LIBRARIES)) {
  test(`${name}: it rolls back, commits, and knows a repeat`, needs("postgres"), async (t) => {
    const { url, outbox, client } = await setUp(t);
    const db = await connect(t, url);
    const message = { ...hello, content: "It's $1, or ?", collapseKey: "login" };
    await outbox.enqueue({ ...message, key: "older", content: "Dead" });
    const enqueue = (transaction) => outbox.enqueue(message, { transaction });

    await assert.rejects(
      inTransaction(db, (tx) => enqueue(tx).then(() => assert.fail("Undo"))),
      /Undo/,
    );
    assert.equal(await outbox.get("k"), undefined);
    assert.equal((await outbox.get("older")).state, "pending");

    const { first, repeat } = await inTransaction(
      db,
      async (tx) => ({ first: await enqueue(tx), repeat: await enqueue(tx) }),
    );
    assert.deepEqual([first, repeat], [await outbox.get("k"), { ...first, earlier: true }]);
    assert.equal((await outbox.get("older")).state, "cancelled");
    await outbox.drain();
    assert.deepEqual(client.messages.map(({ content }) => content), [message.content]);
  });
}

test("what is no transaction is refused, with the line to write", needs("postgres"), async (t) => {
  const { url, outbox } = await setUp(t);
  const source = await typeOrm(t, url);
  const adapter = /write \{ transaction: \{ executeSql: async \(text, values\) =>/;
  for (
    const [transaction, message] of [
      [pool(t, url), /the client on which you ran BEGIN/],
      [drizzleOnPg({ client: pool(t, url) }), /db\.transaction\(\(tx\)/],
      [kysely(t, url), /db\.transaction\(\)\.execute/],
      [sql(t, url), /sql\.begin/],
      [prisma(t, url), /prisma\.\$transaction/],
      [source, /dataSource\.transaction/],
      [source.manager, /dataSource\.transaction/],
      [source.createQueryRunner(), /dataSource\.transaction/],
      [{ commit() {}, rollback() {} }, adapter],
      ["tx", adapter],
      [{ executeSql: () => Promise.resolve() }, adapter],
      [{ executeSql: () => Promise.resolve({ rows: [["a row as a list"]] }) }, adapter],
    ]
  ) {
    await assert.rejects(outbox.enqueue(hello, { transaction }), {
      name: "ValidationError",
      message,
    });
  }
  assert.equal(await outbox.get("k"), undefined);
});

test("a failure on Drizzle does not show a sensitive text", needs("postgres"), async (t) => {
  const { url, outbox } = await setUp(t);
  const message = { ...hello, content: "Your code is 314159", sensitive: true };
  await assert.rejects(
    drizzleOnPg({ client: pool(t, url) }).transaction(
      (transaction) => outbox.enqueue(message, { transaction }),
      { accessMode: "read only" },
    ),
    { message: "cannot execute INSERT in a read-only transaction" },
  );
});

test("on SQLite, names in upper case and bigints come back as the store's own", async () => {
  using connection = new DatabaseSync(":memory:", { readBigInts: true });
  const select = (transaction) =>
    runnerFor(transaction, "SQLite")(
      "SELECT 1 AS CREATED_AT, 2 AS total, NULL AS leasedUntil, ? AS key",
      ["007"],
    );
  const db = drizzleOnProxy((text, values) => ({ rows: connection.prepare(text).all(...values) }));
  for (const rows of [await select(connection), await db.transaction(select)]) {
    assert.deepEqual(rows, [{ created_at: 1, total: 2, leased_until: null, key: "007" }]);
  }
});

test("CallerTransaction accepts transactions, and rejects pools and root handles", async (t) => {
  const code = read("tests/fixtures/caller_transaction_types.ts");
  const cwd = snippetProject(t, [{ name: "types.ts", code }]);
  await run(t, tools.deno, ["check", "types.ts"], { cwd });
});
