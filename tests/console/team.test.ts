// What a team needs of the pages: names, a person's data, and problems in plain words.

import assert from "node:assert/strict";
import { test } from "node:test";
import { broadcast } from "@messaging/sdk/broadcast";
import { Outbox } from "@messaging/sdk/outbox";
import { inbound, status } from "../support/events.ts";
import { faultyProxy, freePort } from "../support/net.ts";
import { ada, bo, cy, hello, numbers, onEachStore, soon } from "../support/outboxes.ts";
import { run, runTask } from "../support/processes.ts";
import { fakeSender, forbidden } from "../support/senders.ts";
import { execute, stores } from "../support/stores.ts";
import { needs, root, tools } from "../support/tools.ts";
import { CONSOLE_TOKEN, setUp } from "./set_up.ts";

const [sqlite, postgres] = stores;
const NAMING = { CONSOLE_USER_HEADER: "X-User" };
const form = (fields) => new URLSearchParams(fields);

onEachStore("each change keeps its user's name, and is logged with it", async ({ t, url, on }) => {
  const { inbox, server, request, call, page } = await setUp(t, url, [], NAMING);
  // These are the bytes of "Zoë <b>" in UTF-8.
  const post = (path, fields, method = "POST") =>
    request(path, method, form(fields), { "x-user": "Zo\xc3\xab <b>" });
  const shown = /by <bdi class="text">Zoë &lt;b&gt;/;

  await fetch(`${server.url}/opt-outs`, { method: "POST", headers: { "x-user": "stranger" } });
  await post(`/conversations/${ada}`, { id: "1", content: "A private word" });
  assert.match(await page(`/conversations/${ada}`), shown);
  assert.match(await page("/messages/console:1"), shown);

  await post("/opt-outs", { address: ada });
  assert.equal((await post(`/opt-outs/${ada}/remove`, { note: " " })).status, 422);
  assert(await inbox.optOuts.has(ada));
  await post(`/opt-outs/${ada}/remove`, { note: "Asked by phone" });
  await post(`/api/opt-outs/${ada}`, {}, "PUT");
  assert.deepEqual((await inbox.optOuts.history(ada)).map(({ by, words }) => [by, words]), [
    ["Zoë <b>", "through the API"],
    ["Zoë <b>", "Asked by phone"],
    ["Zoë <b>", "in the console"],
  ]);
  assert.match(await page(`/opt-outs/${ada}`), shown);

  const later = { outbox: on().outbox, recipients: [bo], sendAt: soon(60_000) };
  for (const [content, prefix] of [["One", ""], ["Two", "/api"]]) {
    const { id } = await broadcast({ ...later, content });
    await post(`${prefix}/broadcasts/${id}/cancel`, {});
    await request(`${prefix}/broadcasts/${id}/cancel`, "POST", "", { "x-user": "latecomer" });
  }
  const { items } = await call("GET", "/broadcasts");
  assert.deepEqual(items.map(({ cancelledBy }) => cancelledBy), ["Zoë <b>", "Zoë <b>"]);
  assert.match(await page("/broadcasts"), shown);

  await server.says(/POST \/api\/broadcasts\/:id\/cancel by "latecomer": 200/);
  assert.match(server.stderr, /POST \/conversations\/:address by "Zoë <b>": 303/);
  assert.match(server.stderr, /PUT \/api\/opt-outs\/:address by "Zoë <b>": 204/);
  assert.doesNotMatch(server.stderr, /stranger|555|private|phone|GET/);
});

test("a name counts only from the header that is set, which may not be the token's", async (t) => {
  const { inbox, request } = await setUp(t, await sqlite.create(t));
  await request("/opt-outs", "POST", form({ address: ada }), { "x-user": "anyone" });
  assert.equal((await inbox.optOuts.history(ada))[0].by, undefined);
  for (const CONSOLE_USER_HEADER of ["Authorization", "Cookie", "X-User: me"]) {
    const { stderr } = await runTask(t, "console", [], { env: { CONSOLE_USER_HEADER } });
    assert.match(stderr, /CONSOLE_USER_HEADER must be/);
  }
});

onEachStore(
  "a person's export has what forgetting erases, and nobody else's",
  async ({ t, url, on }) => {
    const { inbox, request, page } = await setUp(t, url);
    const { outbox } = on();
    const { messageId } = await outbox.send({ ...hello, content: "Our words" });
    await outbox.send({ key: "other", to: bo, content: "Not theirs" });
    await inbox.add([
      inbound(ada, "wrong number"),
      inbound(bo, "Not theirs"),
      status(messageId, "delivered", { provider: "plivo", to: ada }),
    ]);
    const exported = async () => JSON.parse(await page(`/conversations/${ada}/export.json`));
    assert.equal((await exported()).doubtfulReplies.length, 1);
    await inbox.optOuts.add(ada, { note: "A note" });

    await page(`/conversations/${ada}/forget`);
    const before = await exported();
    assert.equal(before.messages[0].content, "Our words");
    assert.equal(before.messages[0].reports[0].status, "delivered");
    assert.deepEqual(before.events.map(({ kind }) => kind).sort(), ["inbound", "status"]);
    assert.equal(before.consentHistory[0].words, "A note");
    assert.doesNotMatch(JSON.stringify(before), /Not theirs/);

    await request(`/conversations/${ada}/forget`, "POST");
    const after = await exported();
    assert.doesNotMatch(JSON.stringify(after), /Our words|wrong number|A note/);
    assert.equal(after.optOut.address, ada);
  },
);

test("an edit's refusal stands at the field at fault", async (t) => {
  const { request, call } = await setUp(t, await sqlite.create(t));
  await call("POST", "/messages", { ...hello, key: "k", sendAt: soon(60_000) });
  const typed = { content: "Fine", mediaUrls: "", from: "Acme", sendAt: "", expiresAt: "" };
  const faults = [
    ["content", "x".repeat(2_001)],
    ["mediaUrls", "not a URL"],
    ["from", " "],
    // New York skips this hour.
    ["sendAt", "2099-03-08T02:30"],
    ["expiresAt", "never"],
  ];
  for (const [name, value] of faults) {
    const fields = { ...typed, zone: "America/New_York", [name]: value };
    const response = await request("/messages/k/edit", "POST", form(fields));
    const marked = (await response.text()).matchAll(/name="(\w+)"[^>]* aria-invalid="true"/g);
    assert.deepEqual([response.status, ...[...marked].map(([, field]) => field)], [422, name]);
  }
});

test("a database that is down is named, with 503", postgres.options, async (t) => {
  const proxy = await faultyProxy(t, await postgres.create(t));
  const { request, call } = await setUp(t, proxy.url);
  proxy.close();
  const response = await request("/messages");
  assert.equal(response.status, 503);
  assert.match(await response.text(), /The database does not answer.*<details>/s);
  const { status, code } = await call("GET", "/stats");
  assert.deepEqual([status, code], [503, "database_unavailable"]);
});

test("filters find their messages, format 3's too, and a hold counts its own", async (t) => {
  const url = await sqlite.create(t);
  const { inbox, call, page } = await setUp(t, url);
  await call("POST", "/messages", { ...hello, key: "a", content: "Gone out" });
  await call("POST", "/messages", { ...hello, key: "b", content: "To come", sendAt: soon(60_000) });
  const found = async (query) =>
    (await page(`/messages?${query}`)).match(/Gone out|To come|Held back|Too far/g);
  assert.deepEqual(await found("state=pending"), ["To come"]);
  assert.deepEqual(await found("group=unreported"), ["Gone out"]);
  assert.deepEqual(await found("state=sent&delivery=none"), ["Gone out"]);
  assert.equal(await found("delivery=delivered"), null);

  await execute(url, "UPDATE inbox_messages SET due_at = due_at - 600000");
  const client = fakeSender(() => Promise.reject(forbidden()));
  const outbox = new Outbox(inbox, { client, from: "Wrong", limits: { countries: ["US"] } });
  await outbox.send({ key: "c", to: "+18765550101", content: "Too far" });
  for (const to of numbers(5)) await outbox.enqueue({ key: to, to, content: "Held back" });
  await outbox.drain();
  assert.deepEqual(await found("state=overdue"), ["To come"]);
  assert.deepEqual(await found("state=retrying"), Array(5).fill("Held back"));
  assert.deepEqual(await found("state=limited"), ["Too far"]);
  assert.match(await page("/"), /for the sender Wrong since.*>5 messages are waiting</s);
});

test("its help names only its own flags", async (t) => {
  const { stdout } = await runTask(t, "console", ["--help"]);
  assert.deepEqual([...new Set(stdout.match(/--[a-z-]+/g))].sort(), ["--help", "--read-only"]);
});

test("a team can share it in Chromium, in New York", needs("chromium", "node24"), async (t) => {
  const url = await sqlite.create(t);
  const unreachable = { SINCH_SMS_BASE_URL: `http://127.0.0.1:${await freePort()}` };
  const { inbox, server, call } = await setUp(t, url, [], { ...NAMING, ...unreachable });
  const refusal = { provider: "plivo", accepted: [], refused: [{ to: cy, reason: "Barred" }] };
  const client = fakeSender((n) => n === 1 ? refusal : undefined);
  const outbox = new Outbox(inbox, { client, from: "Acme" });
  const fail = ({ messageId }, failureReason) =>
    inbox.add([status(messageId, "failed", { provider: "plivo", failureReason })]);

  await outbox.send({ key: "refused", to: cy, content: "Hi" });
  await fail(await outbox.send({ key: "..", to: cy, content: "Thrice" }), "First fault");
  await fail(await outbox.resend(".."), "Second fault");
  await fail(await outbox.resend(".."), "Third fault");
  await outbox.send({ key: "a\nb", to: bo, content: "Tall\n".repeat(300) });
  await outbox.send({ ...hello, key: "later", sendAt: "2099-01-15T10:00:00Z" });
  await outbox.send({ key: "old", to: bo, content: "x".repeat(400) });
  // That is still the 9th in New York.
  const old = Date.parse("2020-01-10T03:00:00Z");
  await execute(
    url,
    `UPDATE inbox_messages SET created_at = ${old}, hour = ${old / 3_600_000} WHERE key = 'old'`,
  );
  await inbox.add([inbound(ada, "It is broken")]);
  await outbox.send({ ...hello, key: "shipped" });
  const recipients = Array.from({ length: 1_200 }, (_, index) => `+1303${5_550_000 + index}`);
  await broadcast({ outbox, recipients, content: "Wrong price", sendAt: soon(3_600_000) });
  for (const key of ["1", "2"]) await call("POST", "/messages", { key, to: bo, content: "Hi" });

  const script = `${root}/tests/console/team.js`;
  await run(t, tools.node24, [script, tools.chromium, server.url, CONSOLE_TOKEN]);
  assert.equal((await outbox.get("later")).sendAt, "2099-01-15T11:30:00.000Z");
});
