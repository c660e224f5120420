import assert from "node:assert/strict";
import { broadcast } from "@messaging/sdk/broadcast";
import { useClock } from "../support/clock.ts";
import { inbound } from "../support/events.ts";
import { assertFields } from "../support/fields.ts";
import { recordingServer } from "../support/net.ts";
import { ada, bo, hello, numbers, onEachStore, soon } from "../support/outboxes.ts";
import { run } from "../support/processes.ts";
import { failing, lostReply, rateLimited } from "../support/senders.ts";
import { root, tools } from "../support/tools.ts";
import { storeClockTicks, until } from "../support/wait.ts";

const hourly = (count) => ({ count, windowMs: 3_600_000 });
const sendTo = (outbox, to) => outbox.send({ ...hello, key: crypto.randomUUID(), to });
async function statesOf(outbox, recipients) {
  const states = [];
  for (const to of recipients) {
    states.push(await sendTo(outbox, to).then(({ state }) => state, () => "refused"));
  }
  return states;
}

onEachStore("only the listed countries are sent to", async ({ on }) => {
  const { outbox, requests } = on(undefined, { limits: { countries: ["us", "CA"] } });
  await statesOf(outbox, [
    ada,
    "+14165550101",
    "+18765550101",
    "+19002345678",
    "+88213000000",
    "whatsapp:+447400123456",
  ]);
  assert.deepEqual(requests.flatMap(({ to }) => to), [ada, "+14165550101"]);
  assert.match((await outbox.reply(inbound("+18765550101", "Hi"), "Hi")).reason, /countries/);
  assert.deepEqual((await outbox.stats()).limited, { countries: 5 });
});

onEachStore(
  "a person's count spans spellings, ids, replies and broadcasts, but not queues",
  async ({ on, inbox }) => {
    const limits = { perRecipient: hourly(3) };
    const { outbox, requests } = on(undefined, { limits });
    const [one, other, userId] = ["+5215555550142", "+525555550142", "MX.123456789"];
    await inbox.add([inbound(userId, "Hi", { samePerson: [userId, one] })]);
    await sendTo(outbox, one);
    await outbox.reply(inbound(other, "Hi"), "Hi");
    const rows = [1, 2].map((visit) => ({ phone: one, visit }));
    const { recipients } = await broadcast({
      outbox,
      content: "Visit {visit}",
      recipients: rows,
      keyField: "visit",
    });
    assert.deepEqual(recipients.map(({ state }) => state).sort(), ["sent", "skipped"]);
    const last = await outbox.send({ ...hello, to: `whatsapp:${other}` });
    assertFields(last, { state: "skipped", attempts: [] });
    assert.equal(requests.length, 3);
    assert.match(last.reason, /perRecipient/);
    const preview = await broadcast({
      outbox,
      content: "More",
      recipients: [one, bo],
      dryRun: true,
    });
    assert.deepEqual(preview.recipients.map(({ state }) => state), ["skipped", "pending"]);
    assert.equal((await sendTo(on(undefined, { limits, queue: "eu" }).outbox, one)).state, "sent");
  },
);

for (const name of ["perRecipient", "total"]) {
  onEachStore(
    `${name} counts what may have gone out, and only within its window`,
    async ({ on, inbox }) => {
      const { outbox } = on(failing(rateLimited(), lostReply()), { limits: { [name]: hourly(2) } });
      assert.deepEqual(await statesOf(outbox, Array(4).fill(ada)), [
        "refused",
        "unknown",
        "sent",
        "skipped",
      ]);
      // The window runs on the database's clock.
      await storeClockTicks(inbox, 20);
      const { outbox: brief } = on(undefined, { limits: { [name]: { count: 1, windowMs: 20 } } });
      assert.deepEqual(await statesOf(brief, [ada]), ["sent"]);
      const { outbox: longer } = on(undefined, { limits: { [name]: hourly(4) } });
      assert.deepEqual(await statesOf(longer, [ada, ada]), ["sent", "skipped"]);
    },
  );
}

onEachStore(
  "a broadcast stops at the total, with the rest pending for its next run",
  async ({ t, on }) => {
    const list = { content: "Hi", recipients: numbers(50), batchSize: 8 };
    const { outbox, requests } = on(undefined, { limits: { total: hourly(20) } });
    assert.equal((await broadcast({ ...list, outbox, dryRun: true })).allowance, 20);
    await assert.rejects(broadcast({ ...list, outbox }), /total limit/);
    const { counts } = await broadcast({ ...list, outbox, dryRun: true });
    assertFields(counts, { sent: 20, pending: 30 });
    assert.equal(requests.flatMap(({ to }) => to).length, 20);

    const { outbox: raised, requests: more } = on(undefined, { limits: { total: hourly(55) } });
    assert.equal((await broadcast({ ...list, outbox: raised })).counts.sent, 50);
    await broadcast({ ...list, outbox: raised, content: "Later", sendAt: soon(600_000) });
    useClock(t).jump(600_000);
    await until(async () => !(await raised.drain()).nextAt);
    assert.equal(more.flatMap(({ to }) => to).length, 35);
    assert.equal((await raised.stats()).states.pending, 45);
  },
);

onEachStore("a malformed limit is refused by its name", ({ on }) => {
  for (
    const [limits, cause] of [
      [{ countries: ["UK"] }, /"UK".*GB/],
      [{ countries: [] }, /at least one/],
      [{ countries: "US" }, /must be a list/],
      [{ total: { count: 0, windowMs: 1 } }, /total.count/],
      [{ perRecipient: { count: 5, window: 1 } }, /perRecipient.windowMs/],
      [{ per_recipient: hourly(1) }, /per_recipient/],
    ]
  ) assert.throws(() => on(undefined, { limits }), { name: "ValidationError", message: cause });
});

onEachStore(
  "processes that race for the limits reach them, and never pass them",
  async ({ t, url }) => {
    let ready = 0;
    const sent = [];
    const api = await recordingServer(t, async ({ url, body }) => {
      if (url === "/ready") return ++ready && await until(() => ready === 3) && {};
      return { message_uuid: [`m${sent.push(JSON.parse(body).dst)}`] };
    });
    const limits = { perRecipient: hourly(3), total: hourly(40) };
    const recipients = numbers(20).flatMap((to) => [to, to, to]);
    const job = JSON.stringify({ url, baseUrl: api.url, limits, recipients });
    const args = ["run", "-A", "--config=deno.json", "tests/outbox/limits_process.ts", job];
    await Promise.all([0, 1, 2].map(() => run(t, tools.deno, args, { cwd: root })));
    const most = Math.max(...Map.groupBy(sent, (to) => to).values().map(({ length }) => length));
    assert.deepEqual([sent.length, most], [40, 3]);
  },
);
