import assert from "node:assert/strict";
import { once } from "node:events";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { statuses } from "../support/events.ts";
import { startServer, startTask } from "../support/processes.ts";
import { openInbox } from "../support/stores.ts";
import { tempDir } from "../support/tools.ts";
import { until } from "../support/wait.ts";
import { deliver } from "../support/webhooks.ts";

const HANDLER = `
  const wait = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
  export default async ({ messageId }, { signal }) => {
    console.log(JSON.stringify({ messageId, pid: Deno.pid }));
    if (messageId === "leak") Promise.reject(new Error("leaked"));
    if (messageId === "timer") setTimeout(() => { throw new Error("from a timer"); });
    if (messageId === "spin") while (true);
    if (messageId === "hang") await wait(600_000);
    if (messageId === "late") await new Promise((resolve) => signal.onabort = resolve);
  };`;

async function setUp(t, env) {
  const cwd = tempDir(t);
  writeFileSync(join(cwd, "handler.ts"), HANDLER);
  const server = await startServer(t, {
    cwd,
    env: { WEBHOOK_HANDLER: "handler.ts", WORKER_MAX_ATTEMPTS: "1", METRICS_PORT: "0", ...env },
  });
  const inbox = await openInbox(t, `sqlite:${cwd}/data/inbox.db`);
  const post = async (id) => assert.equal(await deliver(server, { id, status: "delivered" }), 200);
  return { server, inbox, post };
}

const statusOf = async (url) => (await fetch(url, { method: "HEAD" })).status;

test("a leaked rejection and a throw in a timer are logged with their stacks", async (t) => {
  const { server, inbox, post } = await setUp(t, { LOG_FORMAT: "json" });
  for (const id of ["leak", "timer"]) await post(id);
  await server.says(/from a timer.*\n/);
  await post("next");
  await inbox.idle();
  assert.equal(await server.stop(), 0);
  assert.equal(new Set(server.json().map(({ pid }) => pid)).size, 1);
  const entries = server.stderr.trim().split("\n").map((line) => JSON.parse(line));
  assert(entries.every(({ time }) => Date.parse(time)));
  const errors = entries.filter(({ level }) => level === "error");
  assert.deepEqual(errors.map(({ message }) => message.split(": ")[1]), ["leaked", "from a timer"]);
  for (const { stack } of errors) assert.match(stack, /handler\.ts:\d+/);
});

test("a spinning handler holds no reply up, and is ended at its deadline alone", async (t) => {
  const { server, inbox, post } = await setUp(t, { WORKER_TIMEOUT_MS: "1500" });
  await post("spin");
  await server.says(/"spin"/);
  for (const id of ["a", "b", "c"]) await post(id);
  assert.equal(await statusOf(`${server.url}/health`), 200);
  assert.doesNotMatch(server.stderr, /took more than/);
  await inbox.idle();
  const rows = await Array.fromAsync(inbox.list());
  assert.deepEqual(rows.map((row) => row.state), ["done", "done", "done", "dead"]);
  assert.equal(rows[3].lastError, "The handler took more than 1500 ms");
});

test("a handler that ends after its deadline is counted once", async (t) => {
  const { server, inbox, post } = await setUp(t, { WORKER_TIMEOUT_MS: "200" });
  await post("late");
  await inbox.idle();
  const metrics = await (await fetch((await server.says(/Metrics are at (\S+)/))[1])).text();
  assert.match(metrics, /outcome="done"\} 0\n.*"retry"\} 0\n.*"dead"\} 1\n/);
});

test("SIGTERM gives up on a handler that never ends, and keeps its event", async (t) => {
  const { server, inbox, post } = await setUp(t);
  await post("hang");
  await server.says(/"hang"/);
  assert.equal(await server.stop(), 1);
  assert.match(server.stderr, /error: Gave up on the work in flight after 8 s/);
  assert.equal((await inbox.stats()).running, 1);
});

test("a spinning handler does not outlive a killed server", async (t) => {
  const { server, post } = await setUp(t);
  await post("spin");
  const [, pid] = await server.says(/"pid":(\d+)/);
  // The outputs close only when every process that holds them has ended.
  assert.equal(await server.stop("SIGKILL"), "SIGKILL");
  const path = `/proc/${pid}/cmdline`;
  await until(() => !existsSync(path) || !readFileSync(path, "utf8"));
});

test("--only receive stores, and --only work handles", async (t) => {
  const cwd = tempDir(t);
  const receiver = await startServer(t, { cwd, args: ["--only", "receive"] });
  for (const id of ["a", "a"]) await deliver(receiver, { id, status: "delivered" });
  assert.equal((await (await openInbox(t, `sqlite:${cwd}/data/inbox.db`)).stats()).pending, 1);

  const env = { METRICS_PORT: "0", PORT: new URL(receiver.url).port };
  const worker = startTask(t, "webhook", ["--only", "work"], { cwd, env });
  await worker.says(/"messageId":"a"/);
  assert.equal(await statusOf(`${(await worker.says(/at (\S+)\/metrics/))[1]}/health/ready`), 200);
  assert.equal(await worker.stop(), 0);
  assert.equal(await receiver.stop(), 0);
  assert.equal(receiver.stdout, "");
});

test("a closed standard output stops the server, and no event dies", async (t) => {
  const cwd = tempDir(t);
  const server = await startServer(t, { cwd });
  await once(server.child.stdout.destroy(), "close");
  await deliver(server, { id: "a", status: "delivered" });
  assert.equal(await server.exited, 1);
  assert.match(server.stderr, /error: Stopping: Cannot write to standard output/);
  assert.equal((await (await openInbox(t, `sqlite:${cwd}/data/inbox.db`)).stats()).pending, 1);
});

test("a stalled standard output fails readiness only, and gets each event once", async (t) => {
  const cwd = tempDir(t);
  const inbox = await openInbox(t, `sqlite:${cwd}/data/inbox.db`);
  const env = { WORKER_TIMEOUT_MS: "100", WORKER_RETRY_DELAY_MS: "0" };
  const server = await startServer(t, { cwd, env });
  server.child.stdout.pause();
  await inbox.add(statuses(120).map((event) => ({ ...event, raw: "x".repeat(20_000) })));
  await until(async () => await statusOf(`${server.url}/health/ready`) === 503);
  for (const path of ["/health", "/health/live"]) {
    assert.equal(await statusOf(server.url + path), 200);
  }
  server.child.stdout.resume();
  await inbox.idle();
  assert.equal(await statusOf(`${server.url}/health/ready`), 200);
  await server.stop();
  assert.equal(server.json().length, 120);
});
