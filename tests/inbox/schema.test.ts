import assert from "node:assert/strict";
import { test } from "node:test";
import { broadcast } from "@messaging/sdk/broadcast";
import { Outbox } from "@messaging/sdk/outbox";
import { migrate } from "../../src/store/migrations/migrate.ts";
import { inbound, status } from "../support/events.ts";
import { assertFieldsOfEach } from "../support/fields.ts";
import { execute, openInbox, openStore, postgres, stores } from "../support/stores.ts";
import { simulated } from "../support/simulated.ts";
import { read } from "../support/snippets.ts";
import { needs } from "../support/tools.ts";
import { until } from "../support/wait.ts";

for (const { name, options, create } of stores) {
  test(`${name}: format 1 opens whole`, options, async (t) => {
    const url = await create(t);
    await execute(url, read(`tests/fixtures/format_1.${url.split(":")[0]}.sql`));
    const inbox = await openInbox(t, url);

    const events = (await Array.fromAsync(inbox.list())).reverse();
    assertFieldsOfEach(events, [
      { state: "done", attempts: 1, lastError: undefined },
      { state: "dead", attempts: 1, lastError: "No\nway" },
      { state: "done", attempts: 1, lastError: undefined },
      { state: "running", attempts: 1, lastError: undefined },
      { state: "pending", attempts: 0, lastError: undefined },
    ]);
    assert.equal(events[2].event.content, "STOP\0 👋");
    assert.equal(await inbox.add(events.map(({ event }) => event)), 0);
    const [message] = await inbox.status("m1");
    assert.deepEqual(message.history.map(({ status }) => status), ["sent", "delivered"]);
    assert.equal(await inbox.lastInboundAt("+12025550142"), "2026-01-02T03:04:05.000Z");
    assert.deepEqual((await inbox.optOuts.list()).map(({ address }) => address), ["+12025550142"]);

    const recipients = ["+12025550101", "+12025550102", "+12025550103", "+12025550104"];
    const report = await broadcast({
      inbox,
      from: "Acme",
      content: "Hi",
      recipients,
      dryRun: true,
    });
    assert.deepEqual(report.recipients.map(({ state, delivery }) => [state, delivery]), [
      ["sent", "delivered"],
      ["failed", undefined],
      ["unknown", undefined],
      ["pending", undefined],
    ]);

    await inbox.add([inbound("+12025550143", "New")]);
    inbox.work(() => {});
    await until(async () => (await inbox.stats()).done === 5);
  });

  for (
    const [from, content] of [
      ["+1 202 555 0199", "Hi {Name},  we open at 9.\r\nSee you!"],
      ["+12025550199", "Hi {name}, we open at 9.\nSee you!"],
    ]
  ) {
    test(`${name}: a broadcast begun in format 1 continues from ${from}`, options, async (t) => {
      const url = await create(t);
      await execute(url, read(`tests/fixtures/format_1.broadcast.${url.split(":")[0]}.sql`));
      const { client } = simulated(t);
      const recipients = ["Ada", "Bo", "Cy", "Di", "Ed", "Flo", "Gus", "Hal"]
        .map((name, index) => ({ name, phone: `+1202555016${index + 1}` }));
      const inbox = await openInbox(t, url);
      const run = { client, inbox, from, content, label: "week 51", recipients };
      const report = await broadcast(run);
      await broadcast({ ...run, from: "(+1) 20-25550199" });
      assert.equal((await broadcast({ ...run, label: "week 52", dryRun: true })).counts.pending, 7);
      assert.deepEqual((await inbox.optOuts.list()).map(({ address }) => address), [
        "+12025550165",
        "+447700900123",
        "+5215555550142",
      ]);
      assert(
        await inbox.optOuts.has("+525555550142") && await inbox.lastInboundAt("+447700900123"),
      );
      const entries = await Array.fromAsync(new Outbox(inbox).conversation("+525555550142"));
      assert.deepEqual(entries.map(({ content }) => content), ["STOP"]);
      assert.deepEqual(report.recipients.map(({ state, delivery }) => delivery ?? state), [
        ...["delivered", "failed", "failed", "unknown"],
        ...["skipped", "unknown", "sent", "sent"],
      ]);
      const sent = await Array.fromAsync(client.messages.list(), ({ to }) => to.name);
      assert.deepEqual([report.resumed, sent], [true, ["Gus", "Hal"]]);
    });
  }

  test(
    `${name}: a broadcast of format 1 is known by its name in any case, and by nothing less`,
    options,
    async (t) => {
      const url = await create(t);
      await execute(url, read(`tests/fixtures/format_1.${url.split(":")[0]}.sql`));
      const inbox = await openInbox(t, url);
      const original = { inbox, from: "Acme", content: "Hi", recipients: ["+12025550101"] };
      const continues = async (change) =>
        (await broadcast({ ...original, ...change, dryRun: true })).resumed;
      assert.equal(await continues({ from: "ACME" }), true);
      assert.equal(await continues({ from: "Other" }), false);
      assert.equal(await continues({ content: "Bye" }), false);
      assert.equal(await continues({ mediaUrls: ["https://files.example.test/a.png"] }), false);
    },
  );

  test(
    `${name}: format 1's messages to two spellings of a number are both kept`,
    options,
    async (t) => {
      const url = await create(t);
      await execute(
        url,
        read(`tests/fixtures/format_1.broadcast.${url.split(":")[0]}.sql`)
          .replaceAll("+12025550163", "+5215555550143").replaceAll("+12025550161", "+525555550143"),
      );
      const messages = await Array.fromAsync(
        new Outbox(await openInbox(t, url)).list({ to: "+525555550143" }),
      );
      assert.deepEqual(messages.map(({ to, state }) => [to, state]).sort(), [
        ["+5215555550143", "failed"],
        ["+525555550143", "sent"],
      ]);
    },
  );

  test(`${name}: servers that start together migrate once`, options, async (t) => {
    const url = await create(t);
    const inboxes = await Promise.all(Array.from({ length: 6 }, () => openInbox(t, url)));
    const added = await Promise.all(inboxes.map((inbox) => inbox.add([status("m")])));
    assert.deepEqual(added.filter(Boolean), [1]);
  });

  test(
    `${name}: a migration applies whole or not at all, and older code then refuses`,
    options,
    async (t) => {
      const url = await create(t);
      const inbox = await openInbox(t, url);
      await inbox.add([status("m")]);
      const { database } = inbox.store;
      const [{ version }] = await database.read("SELECT version FROM inbox_schema");
      const applied = Array(version).fill(() => ["An applied migration must not run again"]);
      const addColumn = "ALTER TABLE inbox_events ADD COLUMN note TEXT";

      await assert.rejects(migrate(database, [...applied, () => [addColumn, "Not SQL"]]));
      await migrate(database, [...applied, () => [addColumn]]);
      assert.equal((await database.read("SELECT note FROM inbox_events")).length, 1);
      await assert.rejects(openStore(t, url), {
        code: "incompatible_store",
        message: new RegExp(`in format ${version + 1}, .* up to format ${version}: upgrade`),
      });
    },
  );
}

test("PostgreSQL: a database that cannot hold Unicode is refused", needs("postgres"), async (t) => {
  const url = await (await postgres()).createDatabase("ENCODING LATIN1 TEMPLATE template0");
  await assert.rejects(openStore(t, url), /encoding is LATIN1/);
});

test(
  "PostgreSQL: commits are synchronous even where the server's default is not",
  needs("postgres"),
  async (t) => {
    const url = await (await postgres()).createDatabase();
    await execute(url, `ALTER DATABASE ${url.split("/").pop()} SET synchronous_commit = off`);
    const { database } = await openStore(t, url);
    const rows = await database.transaction((query) => query("SHOW synchronous_commit"));
    assert.deepEqual(rows, [{ synchronous_commit: "on" }]);
  },
);
