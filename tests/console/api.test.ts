import assert from "node:assert/strict";
import { test } from "node:test";
import pg from "pg";
import { broadcast } from "@messaging/sdk/broadcast";
import { exportsOf } from "../support/declarations.ts";
import { inbound, status } from "../support/events.ts";
import { assertFields } from "../support/fields.ts";
import { openRequest, rawSocket } from "../support/net.ts";
import { ada, hello, numbers, soon } from "../support/outboxes.ts";
import { run } from "../support/processes.ts";
import { fakeSender } from "../support/senders.ts";
import { stores } from "../support/stores.ts";
import { defer, root, tools } from "../support/tools.ts";
import { until } from "../support/wait.ts";
import { CONSOLE_TOKEN, setUp } from "./set_up.ts";

const [sqlite, postgres] = stores;

for (const { name, options, create } of stores) {
  test(
    `${name}: the API takes every option, and updates, cancels and resends`,
    options,
    async (t) => {
      const { call, sent } = await setUp(t, await create(t));
      const hours = { from: "00:00", to: "23:59", timeZone: "Europe/Paris" };
      const message = {
        ...hello,
        key: "a/b",
        mediaUrls: ["https://a.test/1"],
        channel: "sms",
        hours,
        sendAt: soon(3_600_000),
      };
      assert.equal((await call("POST", "/messages", message)).status, 201);
      const repeat = await call("POST", "/messages", { ...message, content: "Other" });
      assertFields(repeat, { status: 200, earlier: true, differs: true });
      const moved = await call("PATCH", "/messages/a%2Fb", {
        content: "New",
        sendAt: soon(7_200_000),
        hours: null,
      });
      assert.deepEqual([moved.content, moved.mediaUrls], ["New", message.mediaUrls]);
      assert.equal((await call("POST", "/messages/a%2Fb/cancel")).state, "cancelled");
      const resent = await call("POST", "/messages/a%2Fb/resend", { from: "Other" });
      assertFields(resent, { state: "sent", from: "Other" });
      assert.equal(sent.length, 1);
      assert.equal((await call("POST", "/messages", { ...hello, sensitive: true })).content, "");
      await call("PUT", `/opt-outs/${ada}`);
      assert.equal((await call("GET", `/opt-outs/${ada}`)).source, "manual");

      for (
        const [expected, ...request] of [
          ["409 conflict", "PATCH", "/messages/k", { content: "Late" }],
          ["409 conflict", "POST", "/messages/k/cancel"],
          ["409 conflict", "POST", "/messages/k/resend"],
          ["404 not_found", "POST", "/messages/none/cancel"],
          ["404 not_found", "GET", "/opt-outs/+12025550102"],
          ["422 validation", "PATCH", "/messages/k", { send_at: "" }],
          ["422 validation", "POST", "/messages", { ...hello, key: "t", template: { name: "x" } }],
          ...["status=failed", "message_id=1", "staet=sent", "cursor=none"].map((
            query,
          ) => ["422 validation", "GET", `/messages?${query}`]),
          ...["after=abc", "after=00000000-1", "kind=reply", "cursor=1"].map((
            query,
          ) => ["422 validation", "GET", `/events?${query}`]),
          ["422 validation", "GET", `/conversations/${ada}?cursor=none`],
          ["422 validation", "GET", "/opt-outs?cursor=none"],
          ["200 undefined", "GET", "/messages?_=1&utm_source=x"],
        ]
      ) {
        const { status, code } = await call(...request);
        assert.equal(`${status} ${code}`, expected, request.join(" "));
      }
    },
  );

  test(
    `${name}: a poller gets each event once, of the kind that it asks for`,
    options,
    async (t) => {
      const { inbox, call } = await setUp(t, await create(t));
      const start = await call("GET", "/events");
      await inbox.add([status("a"), inbound(ada, "Hello"), status("b"), status("c")]);
      const first = await call("GET", `/events?after=${start.next}&kind=status&limit=2`);
      const second = await call("GET", `/events?after=${first.next}&kind=status`);
      const third = await call("GET", `/events?after=${second.next}`);
      assert.deepEqual(
        [start, first, second, third].map(({ items }) => items.map(({ messageId }) => messageId)),
        [[], ["a", "b"], ["c"], []],
      );
      assert.equal(third.next, second.next);
      const undone = await call("GET", `/events?after=${third.next.replace(/\d+$/, "1")}`);
      assert.deepEqual([undone.status, undone.code], [410, "stale_cursor"]);
      assert.deepEqual(
        (await call("GET", "/events?kind=inbound")).items.map(({ content }) => content),
        ["Hello"],
      );
    },
  );
}

test("the API collapses, keeps metadata, filters, and names an event's message", async (t) => {
  const { inbox, call } = await setUp(t, await sqlite.create(t));
  const own = { collapseKey: "visit", metadata: { visit: 7 } };
  await call("POST", "/messages", { ...hello, ...own, key: "old", sendAt: soon(3_600_000) });
  const { messageId, metadata } = await call("POST", "/messages", { ...hello, ...own });
  assert.deepEqual(metadata, own.metadata);
  assert.equal((await call("GET", "/messages/old")).state, "cancelled");

  const provider = "sinch-sms";
  await inbox.add([status(messageId, "sent", { provider }), inbound(ada, "YES"), status("other")]);
  const { items } = await call("GET", "/events");
  assert.deepEqual(items.map(({ messageKey }) => messageKey), [hello.key, hello.key, undefined]);

  for (const filter of ["queue=eu", "from=Other", "until=2020-01-01T00:00:00Z"]) {
    assert.deepEqual((await call("GET", `/messages?${filter}`)).items, [], filter);
  }
  assert.equal((await call("GET", "/stats?queue=eu")).total, 0);
  assert.deepEqual((await call("GET", `/conversations/${ada}?queue=eu`)).items, []);
});

test("the API reaches every key, and refuses a filter that it lacks", async (t) => {
  const { call, request, sent } = await setUp(t, await sqlite.create(t));
  const hours = { from: "00:00", to: "24:00", timeZone: "UTC" };
  for (const key of [".", "..", "-", "a\nb", "a/b\r\n"]) {
    await call("POST", "/messages", { ...hello, key, hours, sendAt: soon(3_600_000) });
    const query = `?key=${encodeURIComponent(key)}`;
    const { items } = await call("GET", `/messages${query}`);
    assert.deepEqual(items.map((item) => [item.key, item.hours]), [[key, hours]]);
    assert.equal((await call("PATCH", `/messages/-${query}`, { content: "New" })).key, key);
    assert.equal((await call("POST", `/messages/-/cancel${query}`)).key, key);
    if (key.startsWith(".")) continue;
    assert.equal((await call("GET", `/messages/${encodeURIComponent(key)}`)).key, key);
    assert.equal((await call("POST", `/messages/${encodeURIComponent(key)}/resend`)).key, key);
  }
  assert.deepEqual((await call("GET", "/messages?key=none")).items, []);
  for (
    const path of [
      "/messages?q=a",
      "/messages?provider=a",
      "/messages?key=-&state=sent",
      "/events?to=1",
      "/stats?state=sent",
    ]
  ) {
    assert.equal((await call("GET", path)).status, 422, path);
  }

  const json = JSON.stringify({ ...hello, content: "café" });
  const latin1 = await request(
    "/api/messages",
    "POST",
    Uint8Array.from(json, (c) => c.charCodeAt(0)),
  );
  assert.deepEqual([latin1.status, (await latin1.json()).message], [
    400,
    "The body must be UTF-8.",
  ]);
  assert.equal(sent.length, 3);
});

test("an opt-out keeps its note, and no body keeps it from being stored", async (t) => {
  const { call, inbox } = await setUp(t, await sqlite.create(t));
  await call("PUT", `/opt-outs/${ada}`, { note: "Asked by phone" });
  await call("DELETE", `/opt-outs/${ada}`, { note: "Signed the form" });
  await call("PUT", `/opt-outs/${ada}`, "not JSON");
  const notes = (await inbox.optOuts.history(ada)).map(({ note, words }) => note ?? words);
  assert.deepEqual(notes, ["through the API", "Signed the form", "Asked by phone"]);
});

test("the API lists broadcasts, and cancels one", async (t) => {
  const { call, inbox } = await setUp(t, await sqlite.create(t));
  const common = { inbox, client: fakeSender(), from: "Acme", recipients: numbers(3) };
  await broadcast({ ...common, content: "Now" });
  await broadcast({ ...common, content: "Later", sendAt: soon(3_600_000) });
  const first = await call("GET", "/broadcasts?limit=1");
  const second = await call("GET", `/broadcasts?cursor=${first.next}`);
  const all = [...first.items, ...second.items];
  assert.deepEqual(all.map(({ state }) => state).sort(), ["done", "scheduled"]);

  const { id } = all.find(({ state }) => state === "scheduled");
  const { state, cancelled } = await call("POST", `/broadcasts/${id}/cancel`);
  assert.deepEqual([state, cancelled], ["cancelled", 3]);
  assert.equal((await call("POST", "/broadcasts/none/cancel")).status, 404);
  assert.equal((await call("GET", "/broadcasts?cursor=none")).status, 422);
});

test("the API's description names each operation, and has each field of the SDK's types", async (t) => {
  const { request } = await setUp(t, await sqlite.create(t));
  const { paths, components: { schemas } } = await (await request("/api/openapi.json")).json();
  const ids = Object.values(paths).flatMap(Object.values).map(({ operationId }) => operationId);
  assert(ids.every((id, index) => /^\w+$/.test(id ?? "") && ids.indexOf(id) === index), `${ids}`);

  const types = {
    ...exportsOf("src/model/events.ts"),
    ...exportsOf("src/outbox/types.ts"),
    ...exportsOf("src/inbox/mod.ts"),
  };
  const fieldsOf = (name) => types[name].match(/(?<=^ {4})\w+(?=\??:)/gm);
  for (
    const [schema, names, leftOut = []] of [
      ["NewMessage", ["MessageToSend"]],
      ["Message", ["OutboxMessage"]],
      ["Entry", ["OutboxMessage", "BaseEvent", "InboundEvent"], ["raw", "kind"]],
      ["Event", ["BaseEvent", "InboundEvent", "StatusEvent", "OtherEvent"]],
      ["Broadcast", ["BroadcastSummary", "MessageCounts"]],
      ["Stats", ["OutboxStats", "MessageCounts"], ["hours"]],
      ["OptOut", ["OptOut"]],
    ]
  ) {
    const missing = names.flatMap(fieldsOf).filter((field) => !schemas[schema].properties[field]);
    assert.deepEqual(missing, leftOut, schema);
  }
});

test(
  "a poller misses no event whose transaction commits after a later one",
  postgres.options,
  async (t) => {
    const url = await postgres.create(t);
    const { inbox, call } = await setUp(t, url);
    const slow = new pg.Client(url);
    await slow.connect();
    defer(t, () => slow.end());
    await slow.query("BEGIN");
    await slow.query("INSERT INTO inbox_events (event, due_at, received_at) VALUES ($1, 0, 0)", [
      JSON.stringify(status("first")),
    ]);
    await inbox.add([status("second")]);
    const early = await call("GET", "/events");
    await slow.query("COMMIT");
    const late = await call("GET", `/events?after=${early.next}`);
    assert.deepEqual([...early.items, ...late.items].map(({ messageId }) => messageId), [
      "first",
      "second",
    ]);
  },
);

test("every route needs the token, and the document describes all of the API's", async (t) => {
  const { server, request } = await setUp(t, await sqlite.create(t));
  const program = `
    import { Outbox } from "@messaging/sdk/outbox";
    import { openDatabase } from "./app/database.ts";
    import { createApp } from "./console/app.ts";
    const { inbox } = await openDatabase({ path: ":memory:" });
    console.log(JSON.stringify(createApp({ inbox, outbox: new Outbox(inbox), token: "x" }).routes));`;
  const routes = JSON.parse(await run(t, tools.deno, ["eval", program], { cwd: root })).filter((
    { method },
  ) => method !== "ALL");
  assert(routes.length > 30);
  const open = [];
  for (const { method, path } of routes) {
    const example = path.replace(/:\w+\{(\w+)\|\w+\}/, "$1").replace(/:\w+(\{.*?\})?/g, "1");
    const response = await fetch(server.url + example, { method });
    await response.arrayBuffer();
    if (response.status !== 401) open.push(path);
  }
  assert.deepEqual(open, ["/style.css"]);

  const { paths } = await (await request("/api/openapi.json")).json();
  const described = Object.entries(paths).flatMap(([path, item]) =>
    Object.keys(item).map((method) => `${method.toUpperCase()} ${path}`)
  );
  const served = routes.filter(({ path }) => /^\/api\/(?!openapi)/.test(path)).map((
    { method, path },
  ) => `${method} ${path.replace(/:(\w+)(\{.*?\})?/, "{$1}")}`);
  assert.deepEqual(served.sort(), described.sort());
});

test("the guard and the router see one path and one host, and a wrong method is 405", async (t) => {
  const { server, request } = await setUp(t, await sqlite.create(t));
  const [cookie] = (await request(`/?token=${CONSOLE_TOKEN}`)).headers.get("set-cookie").split(";");
  const statuses = [];
  for (const path of ["/", "/api/stats", "/%61pi/stats", "/x/../api/stats"]) {
    statuses.push((await fetch(server.url + path, { headers: { cookie } })).status);
  }
  assert.deepEqual(statuses, [200, 401, 401, 401]);
  for (
    const [target, host] of [["/", "a b"], ["/stats", "localhost/api"], [
      "/",
      "other.example@localhost",
    ]]
  ) {
    const socket = await rawSocket(t, server.url);
    socket.write(`GET ${target} HTTP/1.1\r\nHost: ${host}\r\nCookie: ${cookie}\r\n\r\n`);
    assert.match(await until(() => socket.received), /^HTTP\/1.1 400/, host);
  }
  for (
    const [method, path, allow] of [["DELETE", "/api/messages", "GET, POST"], [
      "GET",
      "/api/messages/k/cancel",
      "POST",
    ]]
  ) {
    const response = await request(path, method);
    assert.equal(response.status, 405);
    assert.equal(response.headers.get("allow"), allow);
    assert.equal((await response.json()).code, "method_not_allowed");
  }
});

test("behind a proxy, links keep the path of CONSOLE_URL and the cookie is Secure", async (t) => {
  const { request, page } = await setUp(t, await sqlite.create(t), [], {
    CONSOLE_URL: "https://ops.example.com/sms/",
  });
  // The proxy may pass its path on, or take it off.
  for (const prefix of ["/sms", ""]) {
    const { headers } = await request(`${prefix}/messages?token=${CONSOLE_TOKEN}`);
    assert.equal(headers.get("location"), "/sms/messages");
    assert.match(headers.get("set-cookie"), /Secure/);
    const links = [...(await page(`${prefix}/opt-outs`)).matchAll(/(?:href|src|action)="(.*?)"/g)]
      .map(([, link]) => link);
    assert(links.length > 8 && links.every((link) => link.startsWith("/sms/")), `${links}`);
    const posted = await request(`${prefix}/opt-outs`, "POST", "address=%2B12025550101", {
      origin: "https://ops.example.com",
    });
    assert.equal(posted.headers.get("location"), "/sms/opt-outs");
  }
});

test("a half-sent request does not keep the console from stopping", async (t) => {
  const { server } = await setUp(t, await sqlite.create(t));
  const client = await openRequest(
    t,
    server.url,
    "POST /api/messages HTTP/1.1\r\nHost: localhost\r\n" +
      `Authorization: Bearer ${CONSOLE_TOKEN}\r\nContent-Length: 9`,
  );
  client.write("{");
  await server.stop();
  assert.match(server.stderr, /Gave up on the requests in flight/);
});
