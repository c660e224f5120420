// The recipes of docs/recipes.md, run from the packed package.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { freePort, recordingServer } from "../support/net.ts";
import { ada, bo, cy, numbers } from "../support/outboxes.ts";
import { run, start } from "../support/processes.ts";
import { callback } from "../support/providers.ts";
import { read, snippetsOf } from "../support/snippets.ts";
import { postgres } from "../support/stores.ts";
import { defer, needs, tempDir, tools } from "../support/tools.ts";
import { sleep, until } from "../support/wait.ts";
import { hmac } from "../support/webhooks.ts";
import { bundle, project } from "./project.ts";

const IMPORTS = `
  import { Inbox } from "@messaging/sdk/inbox";
  import { createProviderSimulator } from "@messaging/sdk/testing";
  const network = createProviderSimulator({ provider: "twilio", dropCallback: () => true });`;

/** Saves a recipe in the project, with `more` after it, and gives its path. */
async function saved(title, more = "") {
  const { name, code } = snippetsOf("docs/recipes.md").find(({ heading }) => heading === title);
  writeFileSync(join(await project(), "hosts", name), code + more);
  return `hosts/${name}`;
}

async function runWith(t, title, program) {
  const file = await saved(title);
  writeFileSync(
    join(await project(), `${file}.js`),
    `import * as recipe from "../${file}"; ${IMPORTS} ${program}`,
  );
  return JSON.parse(await run(t, tools.node24, [`${file}.js`], { cwd: await project() }));
}

test("the login code recipe keeps to its limits", needs("node24", "git"), async (t) => {
  const results = await runWith(
    t,
    "A login code",
    `
    import { openSqliteStore } from "@messaging/sdk/sqlite";
    const inbox = new Inbox(await openSqliteStore(":memory:"));
    const sendCode = recipe.loginCodes(inbox, network.client);
    const asked = [await sendCode("abroad", "+18765550101", "1")];
    for (let i = 0; i < 6; i++) asked.push(await sendCode(i, "${ada}", "123456"));
    await inbox.close();
    const { sent } = network;
    console.log(JSON.stringify({ asked, sentCount: sent.length, firstText: sent[0].content }));`,
  );
  assert.deepEqual(results, {
    asked: [false, true, true, true, true, true, false],
    sentCount: 5,
    firstText: "Your Acme code is 123456",
  });
});

test(
  "the login, reminder and customer recipes work on one database",
  needs("node24", "git"),
  async (t) => {
    const titles = [
      "A login code",
      "A reminder and its answer",
      "Customers with their own accounts",
    ];
    const files = await Promise.all(titles.map((title) => saved(title)));
    await run(t, tools.node24, ["hosts/flows.js", ...files], { cwd: await project() });
  },
);

test(
  "the order recipe texts only about stored orders",
  needs("node24", "git", "postgres"),
  async (t) => {
    const sent = await runWith(
      t,
      "An order and its text",
      `
    import pg from "pg";
    import { Outbox } from "@messaging/sdk/outbox";
    import { openPostgresStore } from "@messaging/sdk/postgres";
    const pool = new pg.Pool({ connectionString: "${await (await postgres()).createDatabase()}" });
    await pool.query("CREATE TABLE orders (id INTEGER CHECK (id > 0), phone TEXT)");
    const outbox = new Outbox(new Inbox(await openPostgresStore(pool)), { client: network.client, from: "Acme" });
    for (const id of [0, 7]) await recipe.placeOrder(pool, outbox, id, "${ada}").catch(() => {});
    await outbox.drain();
    console.log(JSON.stringify(network.sent.map(({ content, mediaUrls }) => [content, mediaUrls])));
    await pool.end();`,
    );
    assert.deepEqual(sent, [["Order 7 is confirmed.", ["https://shop.example.com/orders/7.png"]]]);
  },
);

test(
  "the cron recipe finds a missed STOP first, and says when it is next needed",
  needs("node24", "git"),
  async (t) => {
    const { states, sendAt, nextAt } = await runWith(
      t,
      "Lambda or Vercel, with a cron",
      `
    import { Outbox } from "@messaging/sdk/outbox";
    import { openSqliteStore } from "@messaging/sdk/sqlite";
    const inbox = new Inbox(await openSqliteStore(":memory:"));
    const outbox = new Outbox(inbox, { client: network.client, from: "+12025550199" });
    await network.receive({ from: "${bo}", to: "+12025550199", content: "STOP" });
    for (const to of ["${ada}", "${bo}"]) await outbox.enqueue({ key: to, to, content: "Hi" });
    const sendAt = new Date(Date.now() + 600_000);
    await outbox.enqueue({ key: "later", to: "${ada}", content: "Hi", sendAt });
    const nextAt = await recipe.runDue(inbox, outbox, () => {});
    const states = [(await outbox.get("${ada}")).state, (await outbox.get("${bo}")).state];
    console.log(JSON.stringify({ states, sendAt, nextAt }));`,
    );
    assert.deepEqual(states, ["sent", "skipped"]);
    assert.equal(nextAt, sendAt);
  },
);

const config = JSON.parse(/^```json\n(.*?)^```/ms.exec(read("docs/recipes.md"))[1]);
/** Makes `/alarms` say how many alarms have rung, and whether one is running or set. */
const COUNT_ALARMS = `
  let [rung, ended] = [0, 0];
  Messaging = class extends Messaging {
    constructor(ctx, env) { super(ctx, env); this.storage = ctx.storage; }
    alarm() { rung++; return super.alarm().finally(() => ended++); }
    async fetch(request) {
      if (!request.url.endsWith("/alarms")) return super.fetch(request);
      const isSet = await this.storage.getAlarm() !== null;
      return Response.json({ rung, isAsleep: !isSet && ended === rung });
    }
  };`;

/** What Twilio lists, although its webhook never came. */
const MISSED_STOP = {
  sid: "SM0",
  direction: "inbound",
  from: cy,
  to: "+12025550199",
  body: "STOP",
  date_created: new Date().toUTCString(),
};

/** The Workers recipe on workerd, before a Twilio that awaits `onSend` for each message. */
async function workersService(t, onSend = () => {}) {
  const [cwd, folder, sent] = [await project(), tempDir(t), []];
  const api = await recordingServer(t, async ({ method, body }) => {
    if (method === "GET") return { messages: [MISSED_STOP] };
    const count = sent.push(new URLSearchParams(body).get("Body"));
    await onSend(count);
    return { sid: `SM${count}`, status: "queued" };
  });
  const file = join(folder, "worker.js");
  writeFileSync(
    file,
    await bundle(t, await saved("A service on Cloudflare Workers", COUNT_ALARMS)),
  );
  const service = { sent };
  service.start = async () => {
    const secrets = { TWILIO_AUTH_TOKEN: "token", APP_SECRET: "app" };
    const job = { file, port: freePort(), api: api.url, folder, config, secrets };
    const host = service.host = start(t, tools.node24, [
      "hosts/durable_object.js",
      JSON.stringify(job),
    ], { cwd });
    defer(t, () => host.stop("SIGTERM"));
    await host.says(/ready/);
    service.url = `http://127.0.0.1:${job.port}`;
  };
  service.post = async (message) => {
    const body = JSON.stringify(message);
    const response = await fetch(`${service.url}/send`, {
      method: "POST",
      body,
      headers: { authorization: hmac("app", body) },
    });
    assert.equal(response.status, 200);
    return await response.json();
  };
  service.report = async (form) => {
    const request = callback("twilio", form, {
      url: `${config.vars.PUBLIC_URL}/webhooks`,
      key: "token",
    });
    const response = await fetch(`${service.url}/webhooks`, request);
    assert.equal(response.status, 200, await response.text());
  };
  await service.start();
  return service;
}

const forWorkers = needs("node24", "git", "esbuild");

test(
  "the Workers recipe takes a STOP, sends on time by its alarm, and then sleeps",
  forWorkers,
  async (t) => {
    const { sent, post, report, url } = await workersService(t);
    const sendAt = new Date(Date.now() + 1_500);
    const messages = [ada, bo].map((to) => ({ key: to, to, content: to, sendAt }));
    await report({ MessageSid: "SM8", From: bo, To: "55501", Body: "STOP" });
    for (const message of messages) await post(message);
    await report({ MessageSid: "SM9", From: ada, To: "55501", Body: "HELP" });
    await until(() => sent.length === 2);
    assert(Date.now() >= sendAt);
    assert.deepEqual(sent.sort(), [ada, "Acme reminders. Reply STOP to end them."]);
    await until(async () =>
      (await post(messages[0])).state === "sent" && (await post(messages[1])).state === "skipped"
    );

    const alarms = async () => await (await fetch(`${url}/alarms`)).json();
    const before = await until(() => alarms().then((state) => state.isAsleep && state));
    // That nothing happens in workerd is the thing tested. This outlasts a claim's lease, and a
    // worker's poll.
    await sleep(6_000);
    assert.deepEqual([await alarms(), before.rung > 0], [before, true]);
  },
);

test(
  "the Workers recipe finds a missed STOP by its cron, and by nothing else",
  forWorkers,
  async (t) => {
    const { host, post, url } = await workersService(t);
    assert.equal((await fetch(`${url}/reconcile`)).status, 404);
    host.child.stdin.write("\n");
    await host.says(/cron: ok/);
    const message = { key: "k", to: cy, content: "Hi" };
    const { state } = await until(() =>
      post(message).then((record) => record.state !== "pending" && record)
    );
    assert.equal(state, "skipped");
  },
);

test(
  "workerd is killed while it sends 200 messages, and none goes twice",
  needs("node24", "git", "esbuild", "script"),
  async (t) => {
    const [stored, killed] = [Promise.withResolvers(), Promise.withResolvers()];
    const service = await workersService(t, async (count) => {
      await stored.promise;
      if (count === 50) killed.resolve(await service.host.stop("SIGUSR2"));
    });
    const messages = numbers(200).map((to) => ({ key: to, to, content: to }));
    await Promise.all(messages.map(service.post));
    stored.resolve();
    await killed.promise;
    await service.start();
    const states = await until(async () => {
      const records = await Promise.all(messages.map(service.post));
      return records.every(({ state }) => state === "sent" || state === "unknown") && records;
    });
    assert.equal(new Set(service.sent).size, service.sent.length);
    const unknown = states.filter(({ state }) => state === "unknown");
    assert(unknown.length >= 1 && unknown.length <= 8, `${unknown.length} unknown`);
    assert(states.every(({ key, state }) => state === "unknown" || service.sent.includes(key)));
  },
);
