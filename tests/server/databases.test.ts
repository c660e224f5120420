import assert from "node:assert/strict";
import { chownSync, copyFileSync, renameSync, rmSync, statSync } from "node:fs";
import { DatabaseSync } from "node:sqlite";
import { test } from "node:test";
import pg from "pg";
import { openPostgresStore } from "@messaging/sdk/postgres";
import { faultyProxy } from "../support/net.ts";
import { run, runTask, startServer } from "../support/processes.ts";
import { postgresQuery, startPgBouncer, startPostgres } from "../support/services.ts";
import { read } from "../support/snippets.ts";
import { execute, openInbox, postgres, stores } from "../support/stores.ts";
import { needs, tempDir, tools } from "../support/tools.ts";
import { until } from "../support/wait.ts";
import { deliver } from "../support/webhooks.ts";

const [sqlite] = stores;
const createDatabase = async () => await (await postgres()).createDatabase();
const post = (server, id) => deliver(server, { id, status: "delivered" });

test(
  "a connection that goes silent before COMMIT harms no other server",
  needs("postgres"),
  async (t) => {
    const DATABASE_URL = await createDatabase();
    const proxy = await faultyProxy(t, DATABASE_URL);
    const healthy = await startServer(t, { env: { DATABASE_URL } });
    const cutOff = await startServer(t, {
      args: ["--only", "receive"],
      env: { DATABASE_URL: proxy.url, DATABASE_TIMEOUT_MS: "4000" },
    });
    const silent = proxy.silenceAt("COMMIT\0");
    const first = post(cutOff, "a");
    await silent;
    // The redelivery needs the very row that the silent transaction holds.
    assert.deepEqual(await Promise.all([post(healthy, "a"), post(healthy, "b"), first]), [
      200,
      200,
      503,
    ]);
    assert.equal(await post(cutOff, "c"), 200);
    await until(() => healthy.json().length === 3);
    const { rows } = await postgresQuery(
      DATABASE_URL,
      `SELECT FROM pg_stat_activity WHERE datname = current_database() AND xact_start < now() - interval '3 s'`,
    );
    assert.deepEqual(rows, []);
  },
);

test(
  "two servers work through PgBouncer in transaction mode",
  needs("postgres", "pgbouncer"),
  async (t) => {
    const direct = await createDatabase();
    const env = { DATABASE_URL: await startPgBouncer(t, direct), DATABASE_SCHEMA: "My Texts" };
    const servers = await Promise.all([startServer(t, { env }), startServer(t, { env })]);
    const ids = Array.from({ length: 100 }, (_, index) => `m${index}`);
    const replies = await Promise.all(
      ids.flatMap((id) => servers.map((server) => post(server, id))),
    );
    assert.deepEqual([...new Set(replies)], [200]);
    const done = `SELECT FROM "My Texts".inbox_events WHERE state = 'done'`;
    await until(async () => (await postgresQuery(direct, done)).rowCount === 100);
    await Promise.all(servers.map((server) => server.stop()));
    assert.deepEqual(servers.flatMap((s) => s.json().map((e) => e.messageId)).sort(), ids.sort());
  },
);

test("a new schema named after the role does not hide the inbox", needs("postgres"), async (t) => {
  const DATABASE_URL = await createDatabase();
  const { stderr } = await runTask(t, "inbox", ["stats"], { env: { DATABASE_URL } });
  assert.match(stderr, /There is no inbox at DATABASE_URL/);
  const tables = "SELECT FROM pg_tables WHERE tablename LIKE 'inbox%'";
  assert.equal((await postgresQuery(DATABASE_URL, tables)).rowCount, 0);

  const first = await openInbox(t, DATABASE_URL);
  await first.optOuts.add("+12025550101");
  await postgresQuery(DATABASE_URL, "CREATE SCHEMA postgres");
  for (const inbox of [first, await openInbox(t, DATABASE_URL)]) {
    assert(await inbox.optOuts.has("+12025550101"));
  }
});

test("a role with the documented grants can run the server", needs("postgres"), async (t) => {
  const url = new URL(await createDatabase());
  const env = { DATABASE_URL: url.href, DATABASE_SCHEMA: "messaging" };
  assert.equal((await runTask(t, "inbox", ["migrate"], { env })).code, 0);
  await postgresQuery(
    url.href,
    `CREATE ROLE limited LOGIN; GRANT USAGE ON SCHEMA messaging TO limited;
    GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA messaging TO limited`,
  );
  url.username = "limited";
  const server = await startServer(t, { env: { ...env, DATABASE_URL: url.href } });
  assert.equal(await post(server, "a"), 200);
  await server.says(/"messageId":"a"/);
  assert.doesNotMatch(server.stderr, /error/);
});

test(
  "a private authority's certificate gets a remedy that works",
  needs("postgres", "openssl"),
  async (t) => {
    const url = await (await startPostgres(t)).createDatabase();
    const cwd = (await postgresQuery(url, "SHOW data_directory")).rows[0].data_directory;
    const openssl = (line) =>
      run(t, tools.openssl, `req -x509 -newkey rsa:2048 -nodes ${line}`.split(" "), { cwd });
    await openssl("-subj /CN=authority -keyout ca.key -out ca.pem");
    await openssl(
      "-subj /CN=localhost -CA ca.pem -CAkey ca.key -keyout server.key -out server.crt " +
        "-addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE",
    );
    const { uid, gid } = statSync(cwd);
    chownSync(`${cwd}/server.key`, uid, gid);
    for (
      const sql of ["ALTER SYSTEM SET ssl = on", "SELECT pg_reload_conf()"]
    ) await postgresQuery(url, sql);
    await until(async () => (await postgresQuery(url, "SHOW ssl")).rows[0].ssl === "on");

    const migrate = (query) =>
      runTask(t, "inbox", ["migrate"], {
        env: { DATABASE_URL: url.replace("127.0.0.1", "localhost") + query },
      });
    assert.match(
      (await migrate("?sslmode=require")).stderr,
      /certificate was refused.*sslrootcert=/,
    );
    const { code, stderr } = await migrate(`?sslmode=verify-full&sslrootcert=${cwd}/ca.pem`);
    assert.equal(code, 0, stderr);
  },
);

test("one pg.Client in place of a pool gets the remedy", async () => {
  await assert.rejects(openPostgresStore(new pg.Client()), /give it new pg.Pool/);
});

for (
  const [harm, inflict] of Object.entries({
    deleted: (path) => rmSync(path),
    replaced: (path) => (copyFileSync(path, `${path}.new`), renameSync(`${path}.new`, path)),
  })
) {
  test(`a SQLite file that is ${harm} gives 503, and the cause`, async (t) => {
    const DATABASE_URL = await sqlite.create(t);
    const server = await startServer(t, { env: { DATABASE_URL } });
    assert.equal(await post(server, "a"), 200);
    inflict(DATABASE_URL.slice("sqlite:".length));
    assert.equal(await post(server, "b"), 503);
    await server.says(new RegExp(`503 /webhooks.*${harm}`));
    assert.equal((await fetch(`${server.url}/health`)).status, 503);
  });
}

test(
  "/metrics counts deliveries, and answers while the store hangs",
  needs("postgres"),
  async (t) => {
    const proxy = await faultyProxy(t, await createDatabase());
    const server = await startServer(t, { env: { DATABASE_URL: proxy.url, METRICS_PORT: "0" } });
    const scrape = async () =>
      await (await fetch((await server.says(/Metrics are at (\S+)/))[1])).text();
    for (const id of ["a", "a", "b"]) await post(server, id);
    const lines = await until(async () => {
      const lines = (await scrape()).split("\n");
      return lines.includes("inbox_up 1") && lines;
    });
    for (
      const line of [
        'inbox_deliveries_total{status="delivered"} 2',
        "inbox_redeliveries_total 1",
        'outbox_messages{state="unknown"} 0',
        "inbox_opt_outs 0",
      ]
    ) assert(lines.includes(line), line);
    proxy.silenceAt("inbox_opt_outs");
    assert.match(await scrape(), /inbox_up 0\n/);
  },
);

test("a backup of an older inbox keeps its format", async (t) => {
  const cwd = tempDir(t);
  const env = { DATABASE_URL: `sqlite:${cwd}/old.db` };
  await execute(env.DATABASE_URL, read("tests/fixtures/format_1.sqlite.sql"));
  const backUp = () => runTask(t, "inbox", ["backup", "copies/backup.db"], { cwd, env });
  assert.equal((await backUp()).code, 0);
  assert.match((await backUp()).stderr, /There is a file at .* already/);
  assert.equal(statSync(`${cwd}/copies/backup.db`).mode & 0o777, 0o600);
  for (const file of ["old.db", "copies/backup.db"]) {
    const database = new DatabaseSync(`${cwd}/${file}`);
    const sql = "SELECT version, (SELECT count(*) FROM inbox_events) AS events FROM inbox_schema";
    assert.deepEqual({ ...database.prepare(sql).get() }, { version: 1, events: 5 });
    database.close();
  }
});

test("a backup of a running server is restored whole", async (t) => {
  const cwd = tempDir(t);
  const inbox = async (...args) => await runTask(t, "inbox", args, { cwd });
  const server = await startServer(t, { cwd });
  await post(server, "a");
  await inbox("opt-outs", "add", "+12025550101");
  assert.equal((await inbox("backup", "backup.db")).code, 0);
  assert.match((await inbox("backup", "backup.db")).stderr, /There is a file at .* already/);
  await post(server, "b");
  await server.stop("SIGKILL");

  // The steps in docs/deploying.md.
  renameSync(`${cwd}/data`, `${cwd}/data.old`);
  Deno.mkdirSync(`${cwd}/data`);
  copyFileSync(`${cwd}/backup.db`, `${cwd}/data/inbox.db`);
  assert.deepEqual((await inbox("list", "--json")).json().map((row) => row.event.messageId), ["a"]);
  assert.match((await inbox("opt-outs")).stdout, /\+12025550101/);
});

test("reading an inbox in format 1 leaves it so, until migrate", async (t) => {
  const cwd = tempDir(t);
  const env = { DATABASE_URL: "sqlite:inbox.db" };
  using database = new DatabaseSync(`${cwd}/inbox.db`);
  database.exec(Deno.readTextFileSync(new URL("../fixtures/format_1.sqlite.sql", import.meta.url)));
  const version = () => database.prepare("SELECT max(version) AS v FROM inbox_schema").get().v;
  const listed = await runTask(t, "inbox", ["list", "--json"], { cwd, env });
  assert(listed.json().length > 0, listed.stderr);
  assert.equal(version(), 1);
  assert.equal((await runTask(t, "inbox", ["migrate"], { cwd, env })).code, 0);
  assert.equal(version(), 4);
});
