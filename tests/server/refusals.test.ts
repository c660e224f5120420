// What the running server does about the webhooks that it refuses.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { DatabaseSync } from "node:sqlite";
import { test } from "node:test";
import pg from "pg";
import { Outbox } from "@messaging/sdk/outbox";
import { createProviderSimulator } from "@messaging/sdk/testing";
import { IDENTIFY_HEADER } from "../../app/identify.ts";
import { setUp as setUpConsole } from "../console/set_up.ts";
import { assertFields } from "../support/fields.ts";
import { serve } from "../support/net.ts";
import { ada, bo, hello, onEachStore, untilState } from "../support/outboxes.ts";
import { startServer, startTask } from "../support/processes.ts";
import { openInbox, stores } from "../support/stores.ts";
import { defer, tempDir } from "../support/tools.ts";
import { until } from "../support/wait.ts";
import { deliver, signed } from "../support/webhooks.ts";

const from = "+12025550199";
const report = (id) => ({ id, status: "delivered", deliveredAt: "2024-11-30T12:00:00Z" });

/** A Twilio that loses every callback. While there is a `lists.gate`, its lists wait for that. */
function twilio(t, inbox, DATABASE_URL) {
  const network = createProviderSimulator({
    provider: "twilio",
    secret: "Zq81",
    webhookUrl: "http://127.0.0.1/unused",
    dropCallback: () => true,
  });
  defer(t, () => network.close());
  const lists = { count: 0 };
  const env = {
    DATABASE_URL,
    WEBHOOK_SECRET: "mySecret",
    SEND_PROVIDER: "twilio",
    SEND_FROM: from,
    TWILIO_ACCOUNT_SID: network.accountId,
    TWILIO_AUTH_TOKEN: "Zq81",
    TWILIO_BASE_URL: serve(t, async (request) => {
      if (request.method === "GET") {
        lists.count++;
        await lists.gate;
      }
      return await network.fetch(request);
    }),
  };
  const outbox = new Outbox(inbox, { client: network.client, from });
  const reconciled = () => until(async () => (await outbox.health()).reconciledAt);
  return { network, lists, env, outbox, reconciled };
}

/** Keeps every writer out while `work` runs. */
async function whileLocked(url, work) {
  if (url.startsWith("sqlite:")) {
    using database = new DatabaseSync(url.slice(7));
    database.exec("PRAGMA busy_timeout = 5000; BEGIN IMMEDIATE");
    return await work();
  }
  const client = new pg.Client(url);
  await client.connect();
  try {
    const { rows } = await client.query(
      "SELECT tablename FROM pg_tables WHERE schemaname = current_schema()",
    );
    await client.query(`BEGIN; LOCK ${rows.map((row) => row.tablename)} IN EXCLUSIVE MODE`);
    return await work();
  } finally {
    await client.end();
  }
}

onEachStore("a STOP that got 503 is found before anything is sent", async ({ t, url, inbox }) => {
  const { network, env, outbox, reconciled } = twilio(t, inbox, url);
  const server = await startServer(t, { env });
  await reconciled();
  await whileLocked(url, async () => {
    await network.receive({ from: ada, to: from, content: "STOP" });
    assert.equal(await deliver(server, report("1")), 503);
  });
  for (const to of [ada, bo]) await outbox.enqueue({ ...hello, key: to, to });
  await untilState(outbox, bo, "sent");
  assert.equal((await outbox.get(ada)).state, "skipped");
  const [refused] = await until(async () => (await outbox.health()).refusedWebhooks);
  assertFields(refused, { route: "/webhooks", status: 503, count: 1 });
});

test("a worker in another process looks too, and its handler waits for that", async (t) => {
  const url = stores[0].create(t);
  const inbox = await openInbox(t, url);
  const { network, lists, env, outbox, reconciled } = twilio(t, inbox, url);
  const WEBHOOK_HANDLER = `${tempDir(t)}/handler.js`;
  writeFileSync(
    WEBHOOK_HANDLER,
    `export default (event, { outbox }) =>
      event.messageId === "1" && outbox.send(${JSON.stringify(hello)});`,
  );
  startTask(t, "webhook", ["--only", "work"], { env: { ...env, WEBHOOK_HANDLER } });
  const receiver = await startServer(t, { env, args: ["--only", "receive"] });
  await reconciled();

  const gate = Promise.withResolvers();
  Object.assign(lists, { count: 0, gate: gate.promise });
  try {
    await network.receive({ from: ada, to: from, content: "STOP" });
    assert.equal(await deliver(receiver, report("0"), "another secret"), 401);
    await until(() => lists.count);
    await deliver(receiver, report("1"));
    await until(async () => (await inbox.stats()).pending === 0);
  } finally {
    gate.resolve();
  }
  await untilState(outbox, "k", "skipped");
});

test("an old secret shows in the log and on the overview, until a webhook is accepted", async (t) => {
  const DATABASE_URL = stores[0].create(t);
  const { page, inbox } = await setUpConsole(t, DATABASE_URL);
  const server = await startServer(t, { env: { DATABASE_URL, WEBHOOK_SECRET: "old" } });
  const refused = async () => (await new Outbox(inbox).health()).refusedWebhooks;
  async function tryAsDoctor(secret) {
    const request = signed(report("0"), { secret, url: `${server.url}/webhooks` });
    request.headers.set(IDENTIFY_HEADER, "?");
    await (await fetch(request)).arrayBuffer();
  }

  await tryAsDoctor("new");
  await deliver(server, report("1"), "new");
  await tryAsDoctor("old");
  await deliver(server, report("2"), "new");
  await server.says(/warning: \/webhooks refused \d webhooks? with 401.* at 20/);
  const sentence = /Webhooks have been refused since[^]*\/webhooks refused 2 webhooks with 401/;
  await until(async () => sentence.test(await page("/")));

  await deliver(server, report("3"), "old");
  await until(async () => !await refused());
});

test("blind reconciling shows in the log, on the overview and in the metrics", async (t) => {
  const url = stores[0].create(t);
  const { env } = twilio(t, await openInbox(t, url), url);
  const { page } = await setUpConsole(t, url, [], env);
  const national = await startServer(t, { env: { ...env, SEND_FROM: "2025550199" } });
  await national.says(/warning: Cannot look for missed STOPs to 1 sender: 2025550199 at twilio/);
  await national.stop();

  const server = await startServer(t, {
    env: { ...env, TWILIO_AUTH_TOKEN: "old", METRICS_PORT: "0" },
  });
  await server.says(/warning: Cannot reconcile: /);
  assert.match(await page("/"), /Reconciling failed[^]*A missed STOP to .* cannot be found/);
  const [, metrics] = await server.says(/Metrics are at (\S+)/);
  await until(async () =>
    /^outbox_reconcile_failing 1$[^]*^outbox_unasked_senders [1-9]/m
      .test(await (await fetch(metrics)).text())
  );
});

onEachStore("the servers' refusals add up, and lapse", async ({ inbox, on }) => {
  const { outbox } = on();
  const spell = (count, since, lastAt) => ({ route: "/r", status: 401, count, since, lastAt });
  const save = (id, one) => inbox.saveRefusals(id, { lost: 0, doubted: 1, refused: [one] });
  await save("a", spell(1, "2", "2"));
  await save("a", spell(2, "2", "3"));
  await save("b", spell(5, "1", "4"));
  assert.deepEqual((await outbox.health()).refusedWebhooks, [spell(7, "1", "4")]);

  const { database } = inbox.store;
  await database.transaction((query) =>
    query("UPDATE inbox_presence SET seen_at = seen_at - 60000")
  );
  assert.equal((await outbox.health()).refusedWebhooks, undefined);
  await save("c", spell(1, "5", "5"));
  assert.equal((await database.read("SELECT name FROM inbox_presence")).length, 1);
});
