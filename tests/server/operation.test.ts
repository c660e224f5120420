import assert from "node:assert/strict";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { Queue } from "bullmq";
import { status } from "../support/events.ts";
import { run, runTask, startServer } from "../support/processes.ts";
import { startRedis } from "../support/services.ts";
import { snippetProject, snippetsOf } from "../support/snippets.ts";
import { openInbox, stores } from "../support/stores.ts";
import { defer, needs, tempDir, tools } from "../support/tools.ts";
import { until } from "../support/wait.ts";
import { deliver } from "../support/webhooks.ts";

for (const { name, options, create } of stores) {
  test(
    `${name}: the inbox command and the metrics show a running server's work`,
    options,
    async (t) => {
      const cwd = tempDir(t);
      writeFileSync(
        join(cwd, "handler.ts"),
        `export default ({ messageId }) => {
        if (messageId === "bad" && !Deno.env.get("FIXED")) {
          throw Object.assign(new Error("No\\x1b[2J\\nway"), { permanent: true });
        }
      };`,
      );
      const env = {
        DATABASE_URL: await create(t),
        WEBHOOK_HANDLER: "handler.ts",
        METRICS_PORT: "0",
      };
      const inbox = (line, more) =>
        runTask(t, "inbox", line.split(" "), { env: { ...env, ...more } });
      const server = await startServer(t, { cwd, env });
      for (const [id, status] of [["m1", "delivered"], ["m1", "queued"], ["bad", "failed"]]) {
        await deliver(server, { id, status });
      }
      await deliver(server, {}, "wrong");
      const [, metricsUrl] = await server.says(/Metrics are at (\S+)/);
      const scrape = async () => await (await fetch(metricsUrl)).text();
      await until(async () => /"done"\} 2\ninbox_events\{state="dead"\} 1/.test(await scrape()));
      assert.match(await scrape(), /seconds_count\{route="\/webhooks",status="401"\} 1\n/);
      assert.match(await scrape(), /inbox_handler_runs_total\{outcome="dead"\} 1\n/);
      assert.equal((await fetch(`${server.url}/metrics`)).status, 404);
      await server.stop();

      assert.deepEqual((await inbox("stats --json")).json(), [
        { pending: 0, running: 0, done: 2, dead: 1, lagMs: 0 },
      ]);
      assert.deepEqual((await inbox("list --json --limit 2")).json().map(({ id }) => id), [3, 2]);
      assert.match(
        (await inbox("list --state dead")).stdout,
        /^ID +STATE .*\n3 +dead +1 .* failed bad +No\\u001b\[2J\\u000away\n$/,
      );
      assert.match(
        (await inbox("status m1")).stdout,
        /messaging +delivered .* queued, delivered\n/,
      );
      assert.deepEqual((await inbox("prune --json")).json(), [{ pruned: 0 }]);
      assert.deepEqual((await inbox("prune --json", { INBOX_RETENTION_DAYS: "0" })).json(), [{
        pruned: 2,
      }]);
      assert.deepEqual((await inbox("retry --json")).json(), [{ retried: 1 }]);
      await startServer(t, { cwd, env: { ...env, FIXED: "1" } });
      await until(async () => (await inbox("stats --json")).json()[0].done === 1);
    },
  );
}

test("the inbox command explains each misuse in one line", async (t) => {
  const cwd = tempDir(t);
  const missing = await runTask(t, "inbox", ["stats"], { cwd });
  assert.match(missing.stderr, /no inbox at data\/inbox.db/);
  await runTask(t, "inbox", ["status", "add"], { cwd });
  assert(!existsSync(join(cwd, "data")));
  assert.match((await runTask(t, "inbox", ["--help"], { cwd })).stdout, /^Usage/);

  await openInbox(t, `sqlite:${cwd}/data/inbox.db`);
  for (
    const [line, pattern] of [
      ["lst", /unknown command 'lst' \(Did you mean list\?\)/],
      ["list --state lost", /pending, running, done or dead/],
      ["list --colour", /--colour/],
      ["retry --state dead", /unknown option '--state'/],
      ["retry 9", /No dead event/],
      ["status", /missing required argument/],
      ["status m9", /No status/],
    ]
  ) {
    const { code, stderr } = await runTask(t, "inbox", line.split(" "), { cwd });
    assert.equal(code, 1);
    assert.match(stderr, new RegExp(`^error: .*${pattern.source}.*\n$`));
  }
});

test("the BullMQ recipe hands each event to Redis once", needs("redis"), async (t) => {
  const port = await startRedis(t);
  const snippet = snippetsOf("docs/inbox.md").find(({ heading }) => /BullMQ/.test(heading));
  const ending = `
    while ((await inbox.stats()).done < 2) await new Promise((resolve) => setTimeout(resolve, 20));
    await inbox.close();
    await queue.close();`;
  const cwd = snippetProject(t, [{
    ...snippet,
    code: snippet.code.replace("6379", port) + ending,
  }]);
  const inbox = await openInbox(t, `sqlite:${cwd}/data/inbox.db`);
  const events = [status("m:1"), status("m:2")];
  await inbox.add(events);
  // The second run finds the events as a crash just after the hand-over would leave them.
  for (let runs = 0; runs < 2; runs++) {
    await inbox.store.database.transaction((query) =>
      query("UPDATE inbox_events SET state = 'pending'")
    );
    await run(t, tools.deno, ["run", "-A", snippet.name], { cwd });
  }
  const queue = new Queue("messaging", { connection: { host: "127.0.0.1", port } });
  defer(t, () => queue.close());
  const jobs = await queue.getWaiting();
  assert.deepEqual(jobs.map(({ data }) => data).sort((a, b) => a.key < b.key ? -1 : 1), events);
});
