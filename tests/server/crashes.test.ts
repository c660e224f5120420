import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { status, statuses } from "../support/events.ts";
import { startServer } from "../support/processes.ts";
import { startPostgres } from "../support/services.ts";
import { openInbox, stores } from "../support/stores.ts";
import { needs, tempDir } from "../support/tools.ts";
import { sleep, until } from "../support/wait.ts";
import { deliver } from "../support/webhooks.ts";

const MAX_LOAD_REQUESTS = 200_000;

/** Posts new events on 16 connections until it is stopped, and notes what became of each. */
function load(server, prefix) {
  const result = { acknowledged: [], replies: new Set() };
  let sent = 0;
  let stopped = false;
  const senders = Array.from({ length: 16 }, async () => {
    while (!stopped && sent < MAX_LOAD_REQUESTS) {
      const id = `${prefix}-${sent++}`;
      const reply = await deliver(server, { id, status: "delivered" }).catch(() => "none");
      result.replies.add(reply);
      if (reply === 200) result.acknowledged.push(id);
      // The pause waits for nothing. It leaves the cores to a server that is starting again.
      else await sleep(10);
    }
  });
  return Object.assign(result, { stop: () => (stopped = true, Promise.all(senders)) });
}

/** The ids that the servers printed. A line that a kill cut short does not count. */
const handledBy = (servers) => servers.flatMap((s) => s.json().map(({ messageId }) => messageId));

async function drained(inbox) {
  await until(async () => {
    const { pending, running } = await inbox.stats();
    return pending + running === 0;
  });
}

for (const { name, options, create } of stores) {
  test(
    `${name}: every acknowledged event is handled, through repeated SIGKILLs`,
    options,
    async (t) => {
      const env = { DATABASE_URL: await create(t), WORKER_LEASE_MS: "300" };
      const servers = [];
      const acknowledged = [];
      for (const count of [150, 37, 420, 5, 260]) {
        const server = await startServer(t, { env });
        servers.push(server);
        const traffic = load(server, count);
        await until(() => traffic.acknowledged.length >= count);
        await server.stop("SIGKILL");
        await traffic.stop();
        acknowledged.push(...traffic.acknowledged);
      }
      servers.push(await startServer(t, { env }));
      await drained(await openInbox(t, env.DATABASE_URL));
      await servers.at(-1).stop();
      const handled = new Set(handledBy(servers));
      assert.deepEqual(acknowledged.filter((id) => !handled.has(id)), []);
    },
  );

  test(`${name}: an event that kills the handler's process dies alone`, options, async (t) => {
    const cwd = tempDir(t);
    writeFileSync(
      join(cwd, "handler.ts"),
      `export default async ({ messageId }) => {
        if (messageId === "poison") Deno.exit(70);
        await new Promise((resolve) => setTimeout(resolve, 5));
      };`,
    );
    const env = {
      PORT: "0",
      DATABASE_URL: await create(t),
      WEBHOOK_HANDLER: "handler.ts",
      WORKER_RETRY_DELAY_MS: "0",
      WORKER_MAX_ATTEMPTS: "3",
      WORKER_CONCURRENCY: "4",
    };
    const inbox = await openInbox(t, env.DATABASE_URL);
    await inbox.add([status("poison"), ...statuses(12)]);

    const server = await startServer(t, { cwd, env });
    await until(async () => {
      const { done, dead } = await inbox.stats();
      return done + dead === 13;
    });
    const dead = await Array.fromAsync(inbox.list({ state: "dead" }));
    assert.deepEqual(dead.map((row) => [row.event.messageId, row.attempts]), [["poison", 3]]);
    const done = await Array.fromAsync(inbox.list({ state: "done" }));
    assert.deepEqual(done.map((row) => row.attempts), Array(12).fill(1));
    await server.says(/failed on attempt 3, it is dead.*process ended \(code 70\)/);
  });
}

test(
  "two servers on one PostgreSQL handle 10,000 twice-sent events once each",
  needs("postgres"),
  async (t) => {
    const env = { DATABASE_URL: await stores[1].create(t) };
    const servers = await Promise.all([startServer(t, { env }), startServer(t, { env })]);
    let next = 0;
    await Promise.all(Array.from({ length: 32 }, async () => {
      while (next < 10_000) {
        const payload = { id: `m${next++}`, status: "delivered" };
        assert.deepEqual(await Promise.all(servers.map((s) => deliver(s, payload))), [200, 200]);
      }
    }));
    await drained(await openInbox(t, env.DATABASE_URL));
    await Promise.all(servers.map((server) => server.stop()));
    const handled = handledBy(servers);
    assert.deepEqual([handled.length, new Set(handled).size], [10_000, 10_000]);
    assert(servers.every(({ stdout }) => stdout), "Both servers take a share");
  },
);

test(
  "a PostgreSQL crash under load gives 503s, then recovery with no loss",
  needs("postgres"),
  async (t) => {
    const postgres = await startPostgres(t);
    const env = { DATABASE_URL: await postgres.createDatabase(), WORKER_LEASE_MS: "500" };
    const server = await startServer(t, { env });
    const health = async () => (await fetch(`${server.url}/health`)).status;
    const traffic = load(server, "m");
    await until(() => traffic.acknowledged.length > 300);

    await postgres.crash();
    await until(() => traffic.replies.has(503));
    assert.equal(await health(), 503);
    const before = traffic.acknowledged.length;
    await postgres.start();
    await until(() => traffic.acknowledged.length > before + 300);
    await traffic.stop();
    assert.equal(await health(), 200);

    await drained(await openInbox(t, env.DATABASE_URL));
    assert.equal(await server.stop(), 0);
    const handled = new Set(handledBy([server]));
    assert.deepEqual(traffic.acknowledged.filter((id) => !handled.has(id)), []);
    assert.deepEqual([...traffic.replies].sort(), [200, 503]);
  },
);
