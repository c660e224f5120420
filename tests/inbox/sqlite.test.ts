import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { Inbox } from "@messaging/sdk/inbox";
import { openSqliteStore } from "@messaging/sdk/sqlite";
import { status } from "../support/events.ts";
import { run, start } from "../support/processes.ts";
import { defer, needs, root, tempDir, tools } from "../support/tools.ts";

for (const [runtime, command] of [["node24", "--test"], ["bun", "test"]]) {
  test(`the SQLite store passes its contract on ${runtime}`, needs(runtime), async (t) => {
    await run(t, tools[runtime], [command, "./tests/inbox/sqlite_contract.test.ts"], { cwd: root });
  });
}

async function lockedFor(t, ms, options) {
  const path = join(tempDir(t), "inbox.db");
  const inbox = new Inbox(await openSqliteStore(path, options));
  defer(t, () => inbox.close());
  const program = `
    import { DatabaseSync } from "node:sqlite";
    const database = new DatabaseSync(${JSON.stringify(path)});
    database.exec("BEGIN IMMEDIATE");
    console.log("locked");
    setTimeout(() => database.exec("COMMIT"), ${ms});`;
  await start(t, tools.deno, ["eval", program]).says(/locked/);
  return inbox;
}

test("a write waits for another process that holds the lock for 300 ms", async (t) => {
  assert.equal(await (await lockedFor(t, 300)).add([status("m")]), 1);
});

test("a write gives up after the busy timeout, and reads go on meanwhile", async (t) => {
  const inbox = await lockedFor(t, 600_000, { busyTimeoutMs: 100 });
  const refused = assert.rejects(inbox.add([status("m")]), /locked/);
  assert.equal((await inbox.stats()).pending, 0);
  await refused;
});

test("it writes ahead, and flushes every commit", async (t) => {
  const store = await openSqliteStore(join(tempDir(t), "inbox.db"));
  defer(t, () => store.close());
  const pragma = async (name) => (await store.database.read(`PRAGMA ${name}`))[0][name];
  assert.deepEqual([await pragma("journal_mode"), await pragma("synchronous")], ["wal", 2]);
});
