import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { test } from "node:test";
import { Outbox } from "@messaging/sdk/outbox";
import { createProviderSimulator } from "@messaging/sdk/testing";
import { status } from "../support/events.ts";
import { freePort, serve } from "../support/net.ts";
import { ada, bo, hello, untilState } from "../support/outboxes.ts";
import { runTask, startServer } from "../support/processes.ts";
import { execute, openInbox } from "../support/stores.ts";
import { defer, tempDir } from "../support/tools.ts";

const from = "+12025550199";

/** A Twilio that loses every callback, and the settings for it. `adapt` may change its replies. */
function setUp(t, adapt = (response) => response) {
  const PORT = `${freePort()}`;
  const PUBLIC_URL = `http://127.0.0.1:${PORT}`;
  const webhookUrl = `${PUBLIC_URL}/webhooks/twilio?token=Zq81`;
  const network = createProviderSimulator({
    provider: "twilio",
    secret: "Zq81",
    webhookUrl,
    dropCallback: () => true,
  });
  defer(t, () => network.close());
  const env = {
    PORT,
    PUBLIC_URL,
    SEND_PROVIDER: "twilio",
    SEND_FROM: from,
    TWILIO_ACCOUNT_SID: network.accountId,
    TWILIO_AUTH_TOKEN: "Zq81",
    TWILIO_BASE_URL: serve(
      t,
      async (request) => await adapt(await network.fetch(request), request),
    ),
  };
  const cwd = tempDir(t);
  const url = `sqlite:${cwd}/data/inbox.db`;
  async function doctor(more) {
    const result = await runTask(t, "doctor", ["--json"], { cwd, env: { ...env, ...more } });
    assert.doesNotMatch(result.stdout + result.stderr, /Zq81/);
    const faults = result.json().filter(({ result }) => result === "fault");
    assert.equal(result.code, Number(faults.length > 0), result.stderr);
    return Object.fromEntries(faults.map(({ check, detail }) => [check, detail]));
  }
  const outbox = async () => new Outbox(await openInbox(t, url), { client: network.client, from });
  return { network, place: { cwd, env }, url, doctor, outbox };
}

test("after downtime, the server finds a missed STOP before it sends", async (t) => {
  const [asked, answer] = [Promise.withResolvers(), Promise.withResolvers()];
  const setup = setUp(t, async (response, { method }) => {
    if (method === "GET") {
      asked.resolve();
      await answer.promise;
    }
    return response;
  });
  const outbox = await setup.outbox();
  for (const to of [ada, bo]) await outbox.enqueue({ ...hello, key: to, to });
  await setup.network.receive({ from: ada, content: "STOP" });
  const METRICS_PORT = `${freePort()}`;
  const env = { ...setup.place.env, METRICS_PORT, RECONCILE_INTERVAL_MS: "100" };
  const server = await startServer(t, { ...setup.place, env });
  // While the answer is held back, the server gets through other work, and sends nothing.
  try {
    await asked.promise;
    await (await openInbox(t, setup.url)).add([status("marker")]);
    await server.says(/"messageId":"marker"/);
    assert.equal((await outbox.stats()).states.pending, 2);
  } finally {
    answer.resolve();
  }
  await untilState(outbox, ada, "skipped");
  await server.says(/"status":"delivered".*"recovered":true/);
  assert.deepEqual(setup.network.sent.map(({ to }) => to), [bo]);
  const metrics = await (await fetch(`http://127.0.0.1:${METRICS_PORT}/metrics`)).text();
  assert.match(metrics, /^outbox_reconciled_timestamp_seconds 1\d{9}/m);
});

test("if the provider cannot be asked, the server says so and sends", async (t) => {
  const setup = setUp(
    t,
    (response, { method }) => method === "GET" ? new Response(null, { status: 403 }) : response,
  );
  const outbox = await setup.outbox();
  await outbox.enqueue(hello);
  await (await startServer(t, setup.place)).says(/without having looked for missed STOPs/);
  await untilState(outbox, "k", "sent");
});

test("outbox reconcile counts what it found, by the configured keywords", async (t) => {
  const { network, place, outbox, url } = setUp(t);
  await (await outbox()).send(hello);
  await network.receive({ from: bo, content: "HALT" });
  const env = { ...place.env, OPT_OUT_KEYWORDS: "HALT" };
  const result = await runTask(t, "outbox", ["reconcile", "--json"], { ...place, env });
  assert.deepEqual(result.json(), [{ statuses: 1, inbound: 1, settled: 0 }]);
  assert.equal(await (await openInbox(t, url)).optOuts.has(bo), true);
});

test("outbox reconcile names a sender that it cannot ask about, and fails", async (t) => {
  const { network, place, outbox } = setUp(t);
  await (await outbox()).send({ ...hello, from: "2025550198" });
  await network.receive({ from: bo, to: from, content: "STOP" });
  const result = await runTask(t, "outbox", ["reconcile", "--json"], place);
  assert.deepEqual([result.code, result.json()[0].inbound], [1, 1]);
  assert.match(result.stderr, /twilio about messages to 2025550198: It has no country code/);
});

test("doctor passes a sound set-up, names each fault, and changes nothing", async (t) => {
  let adapt = (response) => response;
  const { network, place, url, doctor, outbox } = setUp(
    t,
    (response) => adapt(response),
  );
  assert.deepEqual(Object.keys(await doctor()), ["database", "public URL"]);
  assert(!existsSync(`${place.cwd}/data`));
  const server = await startServer(t, {
    ...place,
    env: { ...place.env, RECONCILE_INTERVAL_MS: "0" },
  });
  assert.deepEqual(await doctor(), {});

  assert.match(
    (await doctor({ TWILIO_AUTH_TOKEN: "Zq81-old" })).credentials,
    /Check TWILIO_ACCOUNT_SID/,
  );
  assert.match((await doctor({ SEND_COUNTRIES: "UK" })).settings, /use GB/);
  assert.match(
    (await doctor({ PUBLIC_URL: server.url + "/old" })).inbound,
    /a STOP would be missed/,
  );
  const other = `sqlite:${place.cwd}/other.db`;
  await openInbox(t, other);
  assert.match((await doctor({ DATABASE_URL: other }))["public URL"], /another database/);

  await new Outbox(await openInbox(t, url), { client: network.client, from, queue: "eu" }).enqueue(
    hello,
  );
  await execute(url, "UPDATE inbox_messages SET due_at = due_at - 120000");
  const date = new Date(Date.now() - 300_000).toUTCString();
  adapt = () => Response.json({ messages: [], incoming_phone_numbers: [] }, { headers: { date } });
  const faults = await doctor();
  assert.deepEqual(Object.keys(faults), ["sender", "clock", "overdue work"]);
  assert.match(faults.clock, /30\d s ahead/);
  assert.deepEqual([network.sent, (await (await outbox()).get("k")).state], [[], "pending"]);
});
