// What the earlier releases stored opens whole, and one of them that is still running can do no
// harm.

import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { test } from "node:test";
import pg from "pg";
import { broadcast } from "@messaging/sdk/broadcast";
import { Outbox } from "@messaging/sdk/outbox";
import { openPostgresStore } from "@messaging/sdk/postgres";
import { useClock } from "../support/clock.ts";
import { inbound, status } from "../support/events.ts";
import { assertFields } from "../support/fields.ts";
import { hasState, QUICK } from "../support/outboxes.ts";
import { run, startServer } from "../support/processes.ts";
import { providerApi, sinchEnv } from "../support/provider_api.ts";
import { failing, fakeSender, rateLimited } from "../support/senders.ts";
import { postgresQuery } from "../support/services.ts";
import { read } from "../support/snippets.ts";
import { execute, openInbox, postgres, stores } from "../support/stores.ts";
import { shared, suite } from "../support/suite.ts";
import { defer, needs, root, tempDir, tools } from "../support/tools.ts";
import { until } from "../support/wait.ts";

const number = (n) => `+120255501${String(n).padStart(2, "0")}`;
const fixture = (format, url) => read(`tests/fixtures/format_${format}.${url.split(":")[0]}.sql`);
const addresses = (list) => list.map(({ address }) => address).sort();

/** SQL for an inbound message as format 1 stored it, with no reading of its own. */
const storedText = (id, from, content, at = 1_767_000_000_000) => `
  INSERT INTO inbox_events (id, state, due_at, received_at, event)
  VALUES (${id}, 'done', 4102444800000, ${at}, '${JSON.stringify(inbound(from, content))}');`;

const RELEASES = ["f217b5a", "8757f31"];
tools.history = tools.git &&
  RELEASES.every((commit) =>
    spawnSync(tools.git, ["cat-file", "-e", commit], { cwd: root }).status === 0
  );
const checkouts = Object.fromEntries(RELEASES.map((commit) => [
  commit,
  shared(async () => {
    const folder = tempDir(suite);
    await run(suite, "sh", ["-c", `git archive ${commit} | tar x -C "$0"`, folder], { cwd: root });
    return folder;
  }),
]));

for (const { name, options, create } of stores) {
  test(`${name}: format 2 opens whole, and its work goes on`, options, async (t) => {
    const url = await create(t);
    await execute(url, fixture(2, url));
    const inbox = await openInbox(t, url);
    const client = fakeSender();
    const outbox = new Outbox(inbox, { client });
    const shown = async (key) => {
      const { state, content, delivery, reason } = await outbox.get(key);
      return { state, content, outcome: delivery ?? reason };
    };
    for (
      const [key, state, content, outcome] of [
        ["pruned", "sent", "", undefined],
        ["delivered", "sent", "delivered \0 👋 'quoted'", "delivered"],
        ["undelivered", "sent", "undelivered", "failed"],
        ["failed", "failed", "failed", "No"],
        ["unknown", "unknown", "unknown", "The reply was lost"],
        ["skipped", "skipped", "skipped", "opted out"],
        ["retried", "pending", "retried", "Slow down"],
        ["scheduled", "pending", "scheduled", undefined],
        ["cancelled", "cancelled", "cancelled", undefined],
        ["template", "pending", "[ready] Ada", undefined],
        ["forgotten", "sent", "", undefined],
      ]
    ) assert.deepEqual(await shown(key), { state, content, outcome });
    assert.equal((await outbox.get("scheduled")).sendAt, "2099-01-15T13:00:00.000Z");
    assert.deepEqual((await outbox.get("template")).template.parameters, { 1: "Ada" });
    assert.equal((await Array.fromAsync(outbox.list())).length, 17);
    assert.equal((await inbox.status("plivo-2"))[0].status, "delivered");
    assert.deepEqual(addresses(await inbox.optOuts.list()), [number(5), number(62)]);
    // That inbox was told to ignore CANCEL, which the new one cannot know.
    assert.deepEqual(addresses(await inbox.optOuts.doubtful()), [number(20), number(21)]);
    assertFields(await inbox.stats(), { pending: 1, done: 7, dead: 1 });
    assert.equal(await inbox.add(await Array.fromAsync(inbox.list(), ({ event }) => event)), 0);

    assert.equal((await outbox.get("sending")).state, "unknown");
    const [, reference] = /"content":"sending".*?"reference":"(\w+)"/.exec(fixture(2, url));
    await inbox.add([status("late", "delivered", { provider: "plivo", reference })]);
    assert.deepEqual(await shown("sending"), {
      state: "sent",
      content: "sending",
      outcome: "delivered",
    });

    const clock = useClock(t);
    clock.jump(2 * 86_400_000);
    const worker = outbox.work(QUICK);
    await clock.runUntil(hasState(outbox, "retried", "sent"));
    await clock.runUntil(hasState(outbox, "reply:in4", "skipped"));
    await worker.stop();
    const recipients = ["Ada", "Bo", "Cy", "Di", "Ed", "Flo"].map((name, i) => ({
      name,
      phone: number(61 + i),
    }));
    const options = { outbox, from: "Acme", content: "Hi {name}", label: "week 51", recipients };
    const report = await clock.runUntil(broadcast(options));
    assert.deepEqual(report.recipients.map(({ state }) => state), [
      "sent",
      "skipped",
      "unknown",
      "sent",
      "sent",
      "sent",
    ]);
    assert.deepEqual(client.messages.map(({ content }) => content), ["retried", "Hi Ed", "Hi Flo"]);
  });

  for (const format of [1, 2]) {
    test(
      `${name}: texts of format 1, found in format ${format}, are read by today's rules`,
      options,
      async (t) => {
        const url = await create(t);
        await execute(
          url,
          fixture(format, url) + storedText(101, number(71), "Please stop") +
            storedText(102, number(72), "Stop texting me") +
            storedText(103, number(73), "The bus stop is near") +
            storedText(104, "+5215555550174", "Unsubscribe me") +
            `INSERT INTO inbox_opt_outs (address, opted_out, decided_at, source)
         VALUES ('${number(72)}', 0, 1767000000001, 'plivo'), ('+5215555550175', 1, 1, 'plivo');`,
        );
        const { optOuts } = await openInbox(t, url);
        const people = [number(71), number(72), number(73), "+525555550174", "+525555550175"];
        assert.deepEqual(await Promise.all(people.map((who) => optOuts.has(who))), [
          true,
          false,
          false,
          true,
          true,
        ]);
        assert.equal((await optOuts.history(number(71)))[0].words, "Please stop");
      },
    );
  }

  for (const release of RELEASES) {
    test(`${name}: a server of ${release} refuses a STOP after the migration, and works no more`, {
      ...options,
      ...needs("history"),
    }, async (t) => {
      const url = await create(t);
      const api = await providerApi(t);
      const env = {
        DATABASE_URL: url,
        SINCH_SMS_WEBHOOK_URL_TOKEN: "t",
        SEND_PROVIDER: "sinch-sms",
        ...sinchEnv(api.url),
      };
      const old = await startServer(t, { env, checkout: await checkouts[release]() });
      const post = async (from) => {
        const body = JSON.stringify({ type: "mo_text", id: from, from, body: "STOP" });
        const response = await fetch(`${old.url}/webhooks/sinch-sms?token=t`, {
          method: "POST",
          body,
        });
        return (await response.text(), response.status);
      };
      assert.equal(await post("5215555550141"), 200);

      const inbox = await openInbox(t, url);
      assert.equal(await post("5215555550142"), 503);
      assert(await inbox.optOuts.has("+525555550141"));
      const client = fakeSender(failing(rateLimited()), { provider: "sinch-sms" });
      await assert.rejects(
        new Outbox(inbox, { client, from: "Acme" }).send({
          key: "k",
          to: number(1),
          content: "Hi",
        }),
      );
      await inbox.add([status("for the new worker")]);
      // Each of its workers tries again and fails. The first failure may be of an earlier try.
      const { length } = old.stderr;
      const failures = ["The worker cannot use the store"];
      if (release !== "f217b5a") failures.push("The outbox cannot send");
      await until(() => failures.every((line) => old.stderr.slice(length).split(line).length > 2));
      const health = await fetch(`${old.url}/health`);
      await health.text();
      const [newest] = await Array.fromAsync(inbox.list());
      assert.equal(health.status, 503);
      assert.deepEqual(api.requests, []);
      assert.equal(newest.attempts, 0);
    });
  }
}

test(
  "PostgreSQL: a migration outlasts the pool's and the server's timeouts",
  needs("postgres"),
  async (t) => {
    const url = await (await postgres()).createDatabase();
    await execute(url, fixture(2, url));
    const blocker = new pg.Client(url);
    await blocker.connect();
    defer(t, () => blocker.end());
    await blocker.query("BEGIN; LOCK inbox_schema, inbox_messages");
    const pool = new pg.Pool({
      connectionString: url,
      query_timeout: 1_000,
      statement_timeout: 1_000,
    });
    defer(t, () => pool.end());
    const opening = openPostgresStore(pool);
    await until(async () =>
      (await postgresQuery(
        url,
        `SELECT FROM pg_locks JOIN pg_stat_activity USING (pid)
        WHERE NOT granted AND datname = current_database()`,
      )).rowCount
    );
    // A statement that began later has timed out, so the migration has waited for longer than that.
    await assert.rejects(pool.query("SELECT FROM inbox_schema"), /timeout/);
    await blocker.query("COMMIT");
    const store = await opening;
    assert.deepEqual(await store.database.read("SELECT version FROM inbox_schema"), [{
      version: 4,
    }]);
    await store.close();
  },
);
