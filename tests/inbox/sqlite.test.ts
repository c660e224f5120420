import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { test } from "node:test";
import { Inbox } from "@messaging/sdk/inbox";
import { openSqliteStore } from "@messaging/sdk/sqlite";
import { inbound, status } from "../support/events.ts";
import { run, start } from "../support/processes.ts";
import { defer, needs, root, tempDir, tools } from "../support/tools.ts";

for (const [runtime, command] of [["node24", "--test"], ["bun", "test"]]) {
  test(`the SQLite store passes its contract on ${runtime}`, needs(runtime), async (t) => {
    await run(t, tools[runtime], [command, "./tests/inbox/sqlite_contract.test.ts"], { cwd: root });
  });
}

/** An inbox whose file another process has locked. It lets go 300 ms after `releaseSoon()`. */
async function locked(t, options) {
  const path = join(tempDir(t), "inbox.db");
  const inbox = new Inbox(await openSqliteStore(path, options));
  defer(t, () => inbox.close());
  const program = `
    import { DatabaseSync } from "node:sqlite";
    const database = new DatabaseSync(${JSON.stringify(path)});
    database.exec("BEGIN IMMEDIATE");
    console.log("locked");
    await Deno.stdin.read(new Uint8Array(1));
    setTimeout(() => database.exec("COMMIT"), 300);`;
  const holder = start(t, tools.deno, ["eval", program]);
  await holder.says(/locked/);
  return { inbox, releaseSoon: () => holder.child.stdin.write("\n") };
}

test("a write waits for another process that holds the lock for 300 ms", async (t) => {
  const { inbox, releaseSoon } = await locked(t);
  const added = inbox.add([status("m")]);
  releaseSoon();
  assert.equal(await added, 1);
});

test("a write gives up after the busy timeout, and reads go on meanwhile", async (t) => {
  const { inbox } = await locked(t, { busyTimeoutMs: 100 });
  const refused = assert.rejects(inbox.add([status("m")]), /locked/);
  assert.equal((await inbox.stats()).pending, 0);
  await refused;
});

test("forget says so when another program's read keeps the old text in the log", async (t) => {
  const path = join(tempDir(t), "inbox.db");
  const inbox = new Inbox(await openSqliteStore(path, { busyTimeoutMs: 50 }));
  defer(t, () => inbox.close());
  const person = "+12025550101";
  await inbox.add([inbound(person, "private words", { key: "in", messageId: "in" })]);
  using reader = new DatabaseSync(path);
  reader.exec("BEGIN; SELECT count(*) FROM inbox_events");
  await assert.rejects(inbox.forget(person), /Another program is reading/);

  reader.exec("COMMIT");
  await inbox.forget(person);
  for (const file of [path, `${path}-wal`]) assert(!readFileSync(file).includes("private words"));
});

test("it writes ahead, and flushes every commit", async (t) => {
  const store = await openSqliteStore(join(tempDir(t), "inbox.db"));
  defer(t, () => store.close());
  const pragma = async (name) => (await store.database.read(`PRAGMA ${name}`))[0][name];
  assert.deepEqual([await pragma("journal_mode"), await pragma("synchronous")], ["wal", 2]);
});
