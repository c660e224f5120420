// The migration to format 4 writes what the live code would, and a server of format 3 that is still
// running can do no harm. That server's statements are copied here from the release 6bf26cc.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Outbox } from "@messaging/sdk/outbox";
import { countSegments } from "@messaging/sdk/sms";
import { findMessages } from "../../src/store/outbox/rows.ts";
import { applyTransition } from "../../src/store/outbox/changes.ts";
import { inbound } from "../support/events.ts";
import { fakeSender } from "../support/senders.ts";
import { read } from "../support/snippets.ts";
import { execute, openInbox, stores } from "../support/stores.ts";

const FAR_AHEAD = 4_102_444_800_000;
const PERSON = "+12025550118";

/** The ways to be routed that the fixture has no pending message for. */
const VARIANTS = [
  { to: `whatsapp:${PERSON}` },
  { to: `RCS:${PERSON}` },
  { to: "US.5550122" },
  { from: "whatsapp:+12025550199" },
  { from: "A".repeat(300) },
  { channel: "sms" },
  { service: `MG${"5".repeat(32)}` },
  { answers: "message" },
  { queue: 'Zürich "1"' },
];

/** Statements of format 3 that it must no longer be able to make. */
const REFUSED = {
  "pass its health check": "UPDATE inbox_schema SET probed_at = 1",
  "read a message": `SELECT id, key, person, broadcast, created_at, leased_until, revision, data
    FROM inbox_messages WHERE key IN ('due')`,
  "store a message":
    `INSERT INTO inbox_messages (key, person, broadcast, created_at, hour, moved_at,
      queue, via, sender, state, due_at, leased_until, provider, message_id, reference, delivery,
      reason, revision, data)
    VALUES ('new', '${PERSON}', NULL, 1, 0, 1, '', 'plivo', 'Acme', 'pending', 1, NULL, NULL, NULL,
      NULL, NULL, NULL, 0, '{}') ON CONFLICT (key) DO NOTHING`,
  "change a message": `UPDATE inbox_messages SET state = column2, due_at = column3, data = column4
    FROM (VALUES (36, 'cancelled', CAST(NULL AS BIGINT), '{}')) AS changed WHERE id = column1`,
};

/** Runs a test on each store's migrated fixture. `more(sql)` gives SQL to run before the migration. */
function it(name, body, more = () => "") {
  for (const { name: storeName, options, create } of stores) {
    test(`${storeName}: format 4: ${name}`, options, async (t) => {
      const url = await create(t);
      const sql = read(`tests/fixtures/format_3.${url.split(":")[0]}.sql`);
      await execute(url, sql + more(sql));
      const inbox = await openInbox(t, url);
      await body({ t, url, inbox, outbox: new Outbox(inbox, { client: fakeSender() }) });
    });
  }
}

/** SQL for a copy of the fixture's message "due" for each of the variants. */
function variantsOf(sql) {
  const [insert, document] = /INSERT INTO inbox_messages VALUES \(36, 'due', .*'(\{.*\})'.*/.exec(
    sql,
  );
  return VARIANTS.map((variant, index) =>
    insert.replace("36, 'due'", `${100 + index}, 'variant ${index}'`)
      .replace(document, JSON.stringify({ ...JSON.parse(document), ...variant }))
  ).join("\n");
}

it("a pending message is indexed as the live code indexes it", async ({ inbox }) => {
  const readIndex = () =>
    inbox.store.database.read(
      `SELECT key, routing, batch, expires_at, counted, revision FROM inbox_messages
       WHERE state = 'pending' ORDER BY id`,
    );
  const migrated = await readIndex();
  assert.equal(migrated.length, 14 + VARIANTS.length);
  // Any change has the live code write the whole row.
  const { database } = inbox.store;
  const messages = await findMessages(database.read, migrated.map(({ key }) => key));
  await applyTransition(database, messages, (message) => ({ ...message, name: "Changed" }));
  const rewritten = migrated.map((row) => ({ ...row, revision: row.revision + 1 }));
  assert.deepEqual((await readIndex()).map((row) => ({ ...row })), rewritten);
}, variantsOf);

it(
  "a sensitive text whose sender died before the upgrade is erased",
  async ({ inbox, outbox }) => {
    await outbox.drain();
    const [{ document }] = await inbox.store.database.read(
      "SELECT document FROM inbox_messages WHERE key = 'sending'",
    );
    assert.equal(JSON.parse(document).body, null);
  },
  () =>
    `UPDATE inbox_messages SET data = '{"sensitive":true,' || substr(data, 2) WHERE key = 'sending';`,
);

it("each broadcast has its state", async ({ outbox }) => {
  const states = await Array.fromAsync(outbox.broadcasts(), ({ label, state }) => [label, state]);
  assert.deepEqual(states, [["stopped", "stopped"], ["scheduled", "scheduled"], [
    "finished",
    "done",
  ]]);
});

it("a stopped and a scheduled broadcast can be cancelled", async ({ outbox }) => {
  const results = [];
  for (const { id } of await Array.fromAsync(outbox.broadcasts())) {
    const { state, cancelled } = await outbox.cancelBroadcast(id);
    results.push([state, cancelled]);
  }
  assert.deepEqual(results, [["cancelled", 2], ["cancelled", 2], ["done", 0]]);
});

for (const [action, statement] of Object.entries(REFUSED)) {
  for (const { name, options, create } of stores) {
    test(`${name}: format 4: an old server can no longer ${action}`, options, async (t) => {
      const url = await create(t);
      await execute(url, read(`tests/fixtures/format_3.${url.split(":")[0]}.sql`));
      await execute(url, `BEGIN; ${statement}; ROLLBACK`);
      await openInbox(t, url);
      await assert.rejects(execute(url, statement), /column.*(data|probed_at)/);
    });
  }
}

it("an old server cannot store a STOP, so the provider sends it again", async ({ url }) => {
  const lockConsent = `INSERT INTO inbox_opt_outs (address, is_opted_out, decided_at, source)
    VALUES ('${PERSON}', 0, 0, '') ON CONFLICT (address) DO UPDATE SET source = inbox_opt_outs.source`;
  await assert.rejects(execute(url, lockConsent), /ON CONFLICT/);
});

it("a stored opt-out bars every sender, until any START", async ({ inbox }) => {
  const [{ address, senders }] = await inbox.optOuts.list();
  const outbox = new Outbox(inbox, { client: fakeSender(), from: "55501", optOutScope: "sender" });
  const send = async (key) => (await outbox.send({ key, to: address, content: "Hi" })).state;
  assert.equal(senders, undefined);
  assert.equal(await send("before"), "skipped");
  await inbox.add([inbound(address, "START", { to: "55502" })]);
  assert.equal(await send("after"), "sent");
});

it("a lease that an old server renews keeps its message from others", async ({ url, outbox }) => {
  await execute(
    url,
    `UPDATE inbox_messages SET leased_until = ${FAR_AHEAD} WHERE state = 'sending'`,
  );
  assert.equal((await outbox.get("sending")).state, "sending");
});

it("a run that an old command begins does not lift a cancel", async ({ url, outbox }) => {
  const { value: { id } } = await outbox.broadcasts().next();
  await outbox.cancelBroadcast(id);
  await execute(
    url,
    `INSERT INTO inbox_broadcasts (id, identity, details, started_at, runs)
     VALUES ('${id}', '${id}', '{}', 1, 1) ON CONFLICT (id) DO UPDATE
     SET identity = excluded.identity, details = excluded.details, runs = inbox_broadcasts.runs + 1`,
  );
  assert.equal((await outbox.broadcasts().next()).value.state, "cancelled");
});

it("the messages that a limit stopped say which, and are counted", async ({ outbox }) => {
  assert.deepEqual((await outbox.stats()).limited, { countries: 1, perRecipient: 1, total: 1 });
  assert.equal((await outbox.get("over perRecipient")).limit, "perRecipient");
});

it("every message is found by the sender that its record shows", async ({ outbox }) => {
  const all = await Array.fromAsync(outbox.list());
  for (const [from, messages] of Map.groupBy(all, ({ from }) => from)) {
    assert.deepEqual(await Array.fromAsync(outbox.list({ from })), messages);
  }
});

const TEXTS = [
  ...[160, 161, 306, 307].map((length) => "a".repeat(length)),
  ...["€", "😀", "ê", "`"].map((character) => character.repeat(81)),
  // Each of these characters is either in the GSM alphabet, or makes the text take two segments.
  ...Array.from({ length: 0x3c0 }, (_, code) => String.fromCharCode(code + 1).padEnd(71, "a")),
];

it("a message that went out has the segments that the live code counts", async ({ outbox }) => {
  const sent = await Array.fromAsync(outbox.list({ state: "sent" }));
  assert(sent.length > TEXTS.length);
  for (const { key, content, segments, mediaUrls, template, channel = "sms" } of sent) {
    const isSms = content && !mediaUrls && !template && channel === "sms";
    assert.equal(segments, isSms ? countSegments(content).segments : undefined, key);
  }
  const sum = sent.reduce((sum, { segments = 0 }) => sum + segments, 0);
  assert.equal((await outbox.stats()).segments, sum);
}, (sql) => {
  const [insert, id, document] =
    /INSERT INTO inbox_messages VALUES \((\d+, '[^']*'),.*, 'sent', .*'(\{.*\})'.*/
      .exec(sql);
  return TEXTS.map((content, index) => {
    const json = JSON.stringify({ ...JSON.parse(document), body: { content } }).replaceAll(
      "'",
      "''",
    );
    return insert.replace(id, `${100 + index}, 'text ${index}'`).replace(document, () => json);
  }).join("\n");
});
