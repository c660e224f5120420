import assert from "node:assert/strict";
import { test } from "node:test";
import { PermanentError } from "@messaging/sdk/inbox";
import { Outbox } from "@messaging/sdk/outbox";
import { numbers, soon } from "../support/outboxes.ts";
import { fakeSender, lostReply } from "../support/senders.ts";
import { inbound, status } from "../support/events.ts";
import { rawSocket, recordingServer } from "../support/net.ts";
import { run, runTask, startTask } from "../support/processes.ts";
import { execute, stores } from "../support/stores.ts";
import { needs, root, tools } from "../support/tools.ts";
import { CONSOLE_TOKEN, setUp } from "./set_up.ts";
import { until } from "../support/wait.ts";

const ada = "+12025550101";

for (const { name, options, create } of stores) {
  test(`${name}: the API sends once, pages, and says what is wrong`, options, async (t) => {
    const { inbox, call, sent } = await setUp(t, await create(t));
    const message = { key: "a/b c", to: ada, content: "Hi" };
    const twice = await Promise.all([1, 2].map(() => call("POST", "/messages", message)));
    assert.deepEqual([twice.map(({ status }) => status).sort(), sent.length], [[200, 201], 1]);
    assert.equal((await call("GET", "/messages/a%2Fb%20c")).state, "sent");

    await inbox.add([inbound(ada, "Hello")]);
    assert.equal((await call("PUT", `/opt-outs/${ada}`)).status, 204);
    assert.equal((await call("POST", "/messages", { ...message, key: "2" })).state, "skipped");
    assert.deepEqual((await call("GET", "/opt-outs")).items.map(({ address }) => address), [ada]);
    await call("DELETE", `/opt-outs/${ada}`);
    assert.deepEqual((await call("GET", "/opt-outs")).items, []);
    assert.equal((await call("GET", "/stats")).total, 2);

    for (const [path, total] of [["/messages", 2], [`/conversations/${ada}`, 3]]) {
      const first = await call("GET", `${path}?limit=1`);
      const rest = await call("GET", `${path}?cursor=${encodeURIComponent(first.next)}`);
      assert.deepEqual([
        new Set([...first.items, ...rest.items].map(({ key }) => key)).size,
        rest.next,
      ], [total, null]);
    }
    for (
      const [status, cause, ...request] of [
        [404, /key/, "GET", "/messages/none"],
        [422, /limit/, "GET", "/messages?limit=0"],
        [422, /state/, "GET", "/messages?state=lost"],
        [400, /JSON/, "POST", "/messages", "{"],
        [413, /over/, "POST", "/messages", "x".repeat(70_000)],
        [422, /send_at is not/, "POST", "/messages", { ...message, send_at: "" }],
        [422, /another recipient/, "POST", "/messages", { ...message, to: "+12025550102" }],
      ]
    ) {
      const reply = await call(...request);
      assert.equal(reply.status, status);
      assert.match(reply.message, cause);
    }
  });

  test(
    `${name}: a form that is sent twice sends once, and an error stays text`,
    options,
    async (t) => {
      const { inbox, request, sent } = await setUp(t, await create(t));
      for (const _ of [1, 2]) await request(`/conversations/${ada}`, "POST", "id=1&content=no");
      assert.equal(sent.length, 1);
      for (const _ of [1, 2]) await request("/messages/console:1/resend?attempts=1", "POST");
      assert.equal(sent.length, 2);

      await inbox.add([inbound("<b>sender</b>", "<b>text</b>")]);
      inbox.work(() => Promise.reject(new PermanentError("<b>error</b>")));
      await inbox.idle();
      for (
        const path of [
          "/",
          "/messages?q=2025550101",
          "/messages/console:1",
          "/events",
          "/conversations/%3Cb%3Esender%3C%2Fb%3E",
        ]
      ) {
        // A count that was slow is renewed in the background.
        const page = await until(async () => {
          const page = await (await request(path)).text();
          return /<b>|&lt;b&gt;/.test(page) && page;
        });
        assert(!page.includes("<b>"), path);
      }
      await request("/events/discard?group=1", "POST");
      assert.equal((await inbox.stats()).dead, 0);
      await inbox.optOuts.add(ada);
      assert.match(
        await (await request("/opt-outs.csv")).text(),
        /^address,since,source\n'\+12025550101,/,
      );
      await inbox.add([inbound("+12025550177", "STOP", { to: "<b>55501" })]);
      for (const path of ["/opt-outs", "/opt-outs/%2B12025550177"]) {
        assert.match(await (await request(path)).text(), /&lt;b&gt;55501/, path);
      }
    },
  );
}

test("it needs the token and its own host, slows guesses, and can be read-only", async (t) => {
  const { server, request, call } = await setUp(t, await stores[0].create(t), ["--read-only"]);
  for (const path of ["/", "/api/openapi.json", "/opt-outs.csv"]) {
    assert.equal((await fetch(server.url + path)).status, 401);
  }
  const guesses = await Promise.all(
    Array.from({ length: 20 }, () => request("/", "GET", null, { authorization: "Bearer guess" })),
  );
  assert.deepEqual([...new Set(guesses.map(({ status }) => status))].sort(), [401, 429]);
  const { status, headers } = await request("/");
  assert.equal(status, 200);
  assert.match(headers.get("content-security-policy"), /default-src 'none'/);
  assert.equal((await call("PUT", `/opt-outs/${ada}`)).status, 403);

  const socket = await rawSocket(t, server.url);
  socket.write(
    `GET / HTTP/1.1\r\nHost: other.example\r\nAuthorization: Bearer ${CONSOLE_TOKEN}\r\n\r\n`,
  );
  assert.match(await until(() => socket.received), /^HTTP\/1.1 403/);
  assert(!server.stderr.includes(CONSOLE_TOKEN));
  const exposed = await runTask(t, "console", [], { env: { CONSOLE_HOST: "0.0.0.0" } });
  assert.match(exposed.stderr, /CONSOLE_TOKEN must have 16/);
});

test("a person can use the demo's console in Chromium", needs("chromium", "node24"), async (t) => {
  const demo = startTask(t, "demo", ["--console"]);
  const [link] = await demo.says(/http\S+token=\S+(?=\n)/);
  await run(t, tools.node24, [`${root}/tests/console/browser.js`, tools.chromium, link]);
  assert.equal(await demo.stop(), 0);
});

test(
  "support staff can rely on it in Chromium while things are down",
  needs("chromium", "node24"),
  async (t) => {
    const url = await stores[0].create(t);
    const { inbox, server, provider, call } = await setUp(t, url);
    const refusal = { provider: "plivo", accepted: [], refused: [{ to: ada, reason: "Barred" }] };
    const client = fakeSender((n) =>
      n === 1 ? refusal : n === 2 ? Promise.reject(lostReply()) : undefined
    );
    const outbox = new Outbox(inbox, { client, from: "Acme", limits: { countries: ["US"] } });
    const recipients = [ada, ...numbers(6), "+18765550101"];
    for (const [index, to] of recipients.entries()) {
      await outbox.send({
        key: `${index}`,
        to,
        content: "Hi",
      });
    }
    await inbox.add(
      ["failed", "delivered", "read", "sent"].map((name, i) =>
        status(`plivo-${i + 3}`, name, { provider: "plivo" })
      ),
    );
    await inbox.forget(recipients[3]);
    await call("POST", "/messages", { key: "late", to: ada, content: "Hi", sendAt: soon(60_000) });
    await execute(url, "UPDATE inbox_messages SET due_at = due_at - 600000");
    const writer = "+12025550177";
    await inbox.add(Array.from({ length: 30 }, (_, i) => inbound(writer, `Question ${i}.`)));

    const taken = [];
    const control = await recordingServer(t, async ({ url }) => {
      const requests = provider.requests.splice(0);
      if (!provider.isDown) taken.push(...requests.map(({ body }) => JSON.parse(body).body));
      provider.isDown = url === "/down";
      if (url === "/write") await inbox.add([inbound(writer, "One more")]);
      return { taken };
    });
    await run(t, tools.node24, [
      `${root}/tests/console/support_staff.js`,
      tools.chromium,
      server.url,
      CONSOLE_TOKEN,
      control.url,
    ]);
  },
);

test("a count that is not fresh shows its age", async (t) => {
  const program = `
    import { cachedCount } from "./console/context.ts";
    import { countedAt } from "./console/values.ts";
    let now = 0;
    Date.now = () => now;
    const read = cachedCount(() => Promise.resolve(now += 500));
    await read();
    now += 7_200_000;
    console.log(String(countedAt((await read()).at)));`;
  assert.match(
    await run(t, tools.deno, ["eval", program], { cwd: root }),
    /Counted <time datetime="1970-01-01T00:00:00/,
  );
});
