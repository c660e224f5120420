// The store in a database that the application replicates, or guards with row-level security.

import assert from "node:assert/strict";
import { test } from "node:test";
import pg from "pg";
import { Outbox } from "@messaging/sdk/outbox";
import { probe } from "../../src/store/open.ts";
import { inbound } from "../support/events.ts";
import { ada, bo, hello } from "../support/outboxes.ts";
import { fakeSender } from "../support/senders.ts";
import { postgresQuery, startPgBouncer } from "../support/services.ts";
import { read } from "../support/snippets.ts";
import { execute, openInbox, openStore, postgres, stores } from "../support/stores.ts";
import { defer, needs } from "../support/tools.ts";

const createDatabase = async () => await (await postgres()).createDatabase();
const fixture = (format, url) =>
  format ? read(`tests/fixtures/format_${format}.${url.split(":")[0]}.sql`) : "";
const PUBLISH = "CREATE PUBLICATION everything FOR ALL TABLES";
const KEYLESS = {
  SQLite: `SELECT name FROM sqlite_master AS t WHERE type = 'table' AND name LIKE 'inbox%'
    AND NOT EXISTS (SELECT 1 FROM pragma_table_info(t.name) WHERE pk)`,
  PostgreSQL: `SELECT relname FROM pg_class AS t
    WHERE relkind = 'r' AND relnamespace = current_schema()::regnamespace
    AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = t.oid AND indisprimary)`,
};

async function assertWorks(inbox) {
  const outbox = new Outbox(inbox, { client: fakeSender(), from: "Acme" });
  await inbox.add([inbound("+12025550177", "STOP")]);
  await inbox.drain(() => {});
  assert.equal((await outbox.send({ ...hello, to: "+12025550178" })).state, "sent");
  await inbox.forget("+12025550178");
  await probe(inbox.store.database);
}

for (const format of [0, 1, 2, 3]) {
  const origin = format ? `format ${format}` : "nothing";
  for (const { name, options, create } of stores) {
    test(`${name}: every table made from ${origin} has a primary key`, options, async (t) => {
      const url = await create(t);
      await execute(url, fixture(format, url));
      const { database } = await openStore(t, url);
      assert.deepEqual(await database.read(KEYLESS[name]), []);
    });
  }

  test(`a published database migrates from ${origin}, and works`, needs("postgres"), async (t) => {
    const url = await createDatabase();
    await execute(url, `${fixture(format, url)}; ${PUBLISH}`);
    await assertWorks(await openInbox(t, url));
  });
}

test("an open inbox goes on working once it is published", needs("postgres"), async (t) => {
  const url = await createDatabase();
  const inbox = await openInbox(t, url);
  await execute(url, PUBLISH);
  await assertWorks(inbox);
});

test("a primary key that an operator added is kept", needs("postgres"), async (t) => {
  const url = await createDatabase();
  await execute(url, `${fixture(3, url)}; ALTER TABLE inbox_schema ADD PRIMARY KEY (inbox_id)`);
  await assertWorks(await openInbox(t, url));
});

/** An inbox with one opt-out, and a URL on which a role that does not own it may use it. */
async function asGuest(t, route = (_, url) => url) {
  const owner = await createDatabase();
  const role = owner.split("/").pop();
  await (await openInbox(t, owner)).optOuts.add(ada);
  await execute(
    owner,
    `CREATE ROLE ${role} LOGIN; CREATE TABLE orders AS SELECT 1 AS id;
     GRANT ALL ON ALL TABLES IN SCHEMA public TO ${role}`,
  );
  const secure = (table) => execute(owner, `ALTER TABLE ${table} ENABLE ROW LEVEL SECURITY`);
  return { owner, secure, url: await route(t, owner.replace("postgres@", `${role}@`)) };
}

const refusal = (table) => ({
  code: "incompatible_store",
  message: new RegExp(`^Row-level security .*${table}.*BYPASSRLS`),
});

test("row-level security on every table stops all but the owner", needs("postgres"), async (t) => {
  const { owner, secure, url } = await asGuest(t);
  const { rows } = await postgresQuery(
    owner,
    "SELECT * FROM pg_tables WHERE schemaname = 'public'",
  );
  await Promise.all(rows.map(({ tablename }) => secure(tablename)));
  await assert.rejects(openStore(t, url), refusal("inbox_schema"));
  assert(await (await openInbox(t, owner)).optOuts.has(ada));
});

for (
  const [name, options, route] of [
    ["directly", needs("postgres")],
    ["behind PgBouncer", needs("postgres", "pgbouncer"), startPgBouncer],
  ]
) {
  test(`opt-outs that are hidden from an open store fail it, ${name}`, options, async (t) => {
    const { secure, url } = await asGuest(t, route);
    const inbox = await openInbox(t, url);
    const client = fakeSender();
    const outbox = new Outbox(inbox, { client, from: "Acme" });
    assert(await inbox.optOuts.has(ada));
    await outbox.enqueue(hello);

    await secure("inbox_opt_outs");
    for (
      const use of [
        () => inbox.optOuts.list(),
        () => inbox.optOuts.has(ada),
        () => inbox.add([inbound(bo, "STOP")]),
        () => outbox.send({ ...hello, key: "another" }),
        () => outbox.drain(),
      ]
    ) await assert.rejects(use, refusal("inbox_opt_outs"));
    assert.deepEqual(client.messages, []);
  });
}

test("a caller's transaction keeps its own policies, not ours", needs("postgres"), async (t) => {
  const { owner, secure, url } = await asGuest(t);
  const outbox = new Outbox(await openInbox(t, url), { client: fakeSender(), from: "Acme" });
  const transaction = new pg.Client(url);
  await transaction.connect();
  defer(t, () => transaction.end());
  await secure("orders");
  await transaction.query("BEGIN");
  await outbox.enqueue(hello, { transaction });
  assert.equal((await transaction.query("SELECT FROM orders")).rowCount, 0);
  await transaction.query("COMMIT");

  await secure("inbox_messages");
  await execute(owner, "CREATE POLICY some_rows ON inbox_messages USING (key <> 'k')");
  await transaction.query("BEGIN");
  const another = outbox.enqueue({ ...hello, key: "another" }, { transaction });
  await assert.rejects(another, refusal("inbox_messages"));
});
