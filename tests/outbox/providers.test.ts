// The outbox and broadcasts on the real clients, against what each provider really answers.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { test } from "node:test";
import { Inbox } from "@messaging/sdk/inbox";
import { broadcast } from "@messaging/sdk/broadcast";
import { InfobipClient } from "@messaging/sdk/infobip";
import { Outbox } from "@messaging/sdk/outbox";
import { PlivoClient } from "@messaging/sdk/plivo";
import { SinchConversationClient, SinchSmsClient } from "@messaging/sdk/sinch";
import { useClock } from "../support/clock.ts";
import { run } from "../support/processes.ts";
import { providerApi } from "../support/provider_api.ts";
import { fakeSender } from "../support/senders.ts";
import { simulated } from "../support/simulated.ts";
import { openInbox, openStore } from "../support/stores.ts";
import { defer, needs, root, tempDir, tools } from "../support/tools.ts";

const numbers = Array.from({ length: 20 }, (_, i) => `+1202555${1001 + i}`);
const hello = { key: "k", to: numbers[0], content: "Hi" };
const KEY = { projectId: "AC1", keyId: "AC1", keySecret: "credential" };
const sinch = (baseUrl) =>
  new SinchSmsClient({ servicePlanId: "AC1", apiToken: "credential", baseUrl });
const plivo = (baseUrl) => new PlivoClient({ authId: "AC1", authToken: "credential", baseUrl });
const infobip = (baseUrl) => new InfobipClient({ apiKey: "credential", baseUrl });
const refuse = (response, status, body) => response.writeHead(status).end(JSON.stringify(body));

async function setUp(t, client, answer) {
  const api = await providerApi(t, answer);
  const inbox = await openInbox(t, "sqlite::memory:");
  const base = { client: client(api.url), inbox, from: "Acme", requestsPerSecond: Infinity };
  return {
    outbox: new Outbox(inbox, base),
    bodies: () =>
      api.requests.filter(({ body }) => body[0] === "{").map(({ body }) => JSON.parse(body)),
    run: (more) => broadcast({ ...base, content: "Hi", recipients: numbers, ...more }),
  };
}

for (
  const [name, client, status, body] of [
    ["a 400", sinch, 400, { code: "syntax_constraint_violation" }],
    ["Sinch's illegal_number_type", sinch, 403, { code: "illegal_number_type" }],
    ["Plivo's 403 for a country", plivo, 403, { error: "Not allowed" }],
  ]
) {
  test(`${name} for one recipient of a batch fails only that row`, async (t) => {
    const { run } = await setUp(t, client, (request, response) => {
      if (request.body.includes(numbers[13])) return refuse(response, status, body);
    });
    const { counts, recipients } = await run();
    assert.deepEqual([counts.sent, recipients[13].state], [19, "failed"]);
  });
}

const noCredit = { groupId: 5, groupName: "REJECTED", name: "REJECTED_NOT_ENOUGH_CREDITS" };
for (
  const [name, client, answer] of [
    ...[400, 422].map((status) => [
      `a ${status} from Sinch's token endpoint`,
      (baseUrl) => new SinchSmsClient({ ...KEY, baseUrl }),
      (_, response) => refuse(response, status, {}),
    ]),
    [
      "a blocked account",
      sinch,
      (_, response) => refuse(response, 403, { code: "blocked_account" }),
    ],
    ["Infobip out of credit", infobip, () => ({
      messages: numbers.map((to) => ({ destination: to.slice(1), status: noCredit })),
    })],
  ]
) {
  test(`${name} stops the run, with the rows pending`, async (t) => {
    const { run } = await setUp(t, client, answer);
    await assert.rejects(run(), { outcomeUnknown: false });
    assert.equal((await run({ dryRun: true })).counts.pending, 20);
  });
}

test("a text over the provider's limit is named in a dry run", async (t) => {
  const { run } = await setUp(t, plivo);
  const recipients = [{ phone: numbers[0], text: "é".repeat(900) }, {
    phone: numbers[1],
    text: "ê".repeat(900),
  }];
  const report = await run({ content: "{text}", recipients, dryRun: true });
  assert.deepEqual(report.recipients.map(({ reason }) => reason), [
    undefined,
    "content has 900 characters, but the limit in UCS-2 is 737",
  ]);
});

test("Sinch is asked for reports to the dashboard's URL, unless there is none", async (t) => {
  const { outbox, bodies } = await setUp(t, sinch, ({ body }, response) => {
    if (body.includes("per_recipient")) {
      return refuse(response, 403, { code: "missing_callback_url" });
    }
  });
  for (const key of ["a", "b"]) assert.equal((await outbox.send({ ...hello, key })).state, "sent");
  assert.deepEqual(bodies().map((body) => body.delivery_report), [
    "per_recipient",
    undefined,
    undefined,
  ]);
});

test("each provider is given the reference and the expiry in its own fields", async (t) => {
  const callbackUrl = "https://hooks.example.test/in?token=a";
  for (
    const [client, fields, expiry] of [
      [
        sinch,
        (b) => [b.client_reference, Math.round((Date.parse(b.expire_at) - Date.now()) / 6e4)],
        60,
      ],
      [
        (baseUrl) => new SinchConversationClient({ ...KEY, appId: "app", baseUrl }),
        (b) => [b.message_metadata, Math.round(parseInt(b.ttl) / 60)],
        60,
      ],
      [
        (baseUrl) =>
          new PlivoClient({ authId: "AC1", authToken: "credential", baseUrl, callbackUrl }),
        (b) => [b.url.replace(`${callbackUrl}&reference=`, ""), Math.round(b.message_expiry / 60)],
        60,
      ],
      [
        infobip,
        ({ messages: [m] }) => [m.webhooks.callbackData, m.options.validityPeriod.amount],
        60,
      ],
    ]
  ) {
    const { outbox, bodies } = await setUp(t, client);
    await outbox.send({ ...hello, expiresAt: new Date(Date.now() + 3_600_000) });
    const [reference, minutes] = fields(bodies()[0]);
    assert.match(reference, /^[\da-f]{32}$/);
    assert.equal(minutes, expiry);
  }
});

test("a send lists the Messaging API's contacts only if it is refused a new one", async (t) => {
  const { client, simulator, attempts } = simulated(t);
  const outbox = new Outbox(await openInbox(t, "sqlite::memory:"), { client, from: "Acme" });
  for (const key of ["a", "b"]) await outbox.send({ ...hello, key });
  assert.deepEqual(attempts.map(({ method }) => method), ["POST", "POST"]);
  await client.contacts.delete((await client.contacts.list()).items[0].id);
  assert.equal((await outbox.send({ ...hello, key: "deleted" })).state, "sent");

  await client.contacts.create({ name: "Bo", phone: numbers[1] });
  simulator.inject({ path: "/messages", status: 400 });
  await outbox.send({ ...hello, key: "exists", to: numbers[1] });
  assert.equal((await client.messages.list()).items.at(-1).to.name, "Bo");
});

test("the provider's answer is recorded once a locked store is free again", async (t) => {
  const path = join(tempDir(t), "inbox.db");
  const inbox = new Inbox(await openStore(t, `sqlite:${path}`, { busyTimeoutMs: 50 }));
  defer(t, () => inbox.close());
  using blocker = new DatabaseSync(path);
  const clock = useClock(t);
  const client = fakeSender(() => blocker.exec("BEGIN IMMEDIATE"));
  const sending = new Outbox(inbox, { client, from: "Acme" }).send(hello);
  await clock.advance(7_000);
  // That is longer than the lease too, which runs on the database's clock.
  blocker.exec("UPDATE inbox_messages SET leased_until = leased_until - 7000; COMMIT");
  const { state, messageId } = await clock.runUntil(sending);
  assert.deepEqual([state, messageId], ["sent", "plivo-1"]);
});

for (const [runtime, ...flags] of [["deno", "eval"], ["node24", "-e"], ["bun", "-e"]]) {
  test(
    `on ${runtime}, an untrusted certificate means it did not go out`,
    needs(runtime, "openssl"),
    async (t) => {
      const cwd = tempDir(t);
      const args = "req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=localhost";
      await run(t, tools.openssl, args.split(" "), { cwd });
      const [key, cert] = ["key", "cert"].map((name) => readFileSync(join(cwd, name), "utf8"));
      const server = Deno.serve(
        { hostname: "127.0.0.1", port: 0, key, cert, onListen() {} },
        () => new Response(),
      );
      defer(t, () => server.shutdown());
      const program = `
      import { MessagingClient } from "./mod.ts";
      const baseUrl = "https://127.0.0.1:${server.addr.port}";
      await new MessagingClient({ apiKey: "key", baseUrl, maxRetries: 0 }).messages
        .send({ from: "Acme", to: "id", content: "Hi" })
        .catch((error) => console.log(error.code + " " + error.outcomeUnknown));`;
      assert.equal(
        await run(t, tools[runtime], [...flags, program], { cwd: root }),
        "connection false\n",
      );
    },
  );
}
