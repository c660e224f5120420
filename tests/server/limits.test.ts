// Each abuse runs against a server whose heap is capped, so that keeping too much ends it.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { DatabaseSync } from "node:sqlite";
import { test } from "node:test";
import { setImmediate } from "node:timers/promises";
import { rawSocket, recordingServer } from "../support/net.ts";
import { peakMegabytes, run, start, startServer, taskArgs } from "../support/processes.ts";
import { callback, secret } from "../support/providers.ts";
import { needs, root, tempDir, tools } from "../support/tools.ts";
import { sleep, until } from "../support/wait.ts";
import { deliver, signed } from "../support/webhooks.ts";

const CAPPED = { DENO_V8_FLAGS: "--max-old-space-size=96" };
const MAX_MEGABYTES = 400;
const head = (headers) => `POST /webhooks HTTP/1.1\r\nHost: a\r\n${headers}\r\n\r\n`;

function abuse(name, body) {
  test(`${name}, and the server keeps serving`, { timeout: 120_000 }, async (t) => {
    const env = { ...CAPPED, PLIVO_AUTH_TOKEN: secret, SINCH_SMS_WEBHOOK_SECRET: secret };
    const server = await startServer(t, { env });
    await body(t, server);
    assert.equal(await deliver(server, { id: "after", status: "delivered" }), 200);
    await server.says(/"messageId":"after"/);
    assert(!(peakMegabytes(server.child.pid) > MAX_MEGABYTES));
    assert.equal(await server.stop(), 0);
    assert(server.stderr.length < 10_000, server.stderr);
  });
}

abuse("a declared body of 10 GB gets 413 before it is sent", async (t, server) => {
  const client = await rawSocket(t, server.url);
  client.write(head("Content-Length: 10000000000"));
  assert.match(await until(() => client.received), /^HTTP\/1.1 413/);
});

abuse("a chunked body of up to 1 GB gets 413 long before its end", async (t, server) => {
  const client = await rawSocket(t, server.url);
  client.write(head("Transfer-Encoding: chunked"));
  const chunk = Buffer.from(`100000\r\n${"x".repeat(2 ** 20)}\r\n`);
  let sent = 0;
  for (; sent < 1000 && !client.received && !client.closed; sent++) {
    await new Promise((resolve) => client.socket.write(chunk, resolve));
    // A turn of the event loop lets the reply be read.
    await setImmediate();
  }
  await server.says(/413 \/webhooks: the body is over 2097152 bytes/);
  assert(sent < 1000);
});

abuse("a body that trickles in gets 408", async (t, server) => {
  const client = await rawSocket(t, server.url);
  client.write(head("Content-Length: 100000"));
  while (!client.received) {
    client.write("x");
    // The pace is the thing tested: the server's deadline runs in real time, in another process.
    await sleep(300);
  }
  assert.match(client.received, /^HTTP\/1.1 408/);
});

abuse("deeply nested JSON gets 422, or from a provider is kept as text", async (_, server) => {
  const nested = `{"id":"m","status":"sent","a":${"[".repeat(500_000)}${"]".repeat(500_000)}}`;
  assert.equal(await deliver(server, nested), 422);
  await server.says(/422 \/webhooks: the JSON is nested too deeply/);
  const { headers, body } = callback("sinch-sms", nested);
  assert((await fetch(`${server.url}/webhooks/sinch-sms`, { method: "POST", headers, body })).ok);
  await until(() => server.json()[0]?.raw === nested);
});

abuse("a huge signature header is refused", async (t, server) => {
  for (const length of [30_000, 5_000_000]) {
    const client = await rawSocket(t, server.url);
    client.write(head(`Authorization: Signature ${"a".repeat(length)}\r\nContent-Length: 0`));
    await until(() => client.received || client.closed);
    assert.match(client.received, length === 30_000 ? /^HTTP\/1.1 401/ : /^(HTTP\/1.1 4|$)/);
  }
});

abuse("a Plivo form with a million fields is refused unsorted", async (_, server) => {
  const { headers } = callback("plivo", {});
  const init = { method: "POST", headers, body: "a&".repeat(1_000_000) };
  assert.equal((await fetch(`${server.url}/webhooks/plivo`, init)).status, 401);
  await server.says(/over 1000 fields/);
});

abuse("5,000 bad signatures get 401 and few log lines", async (_, server) => {
  await Promise.all(Array.from({ length: 20 }, async () => {
    for (let i = 0; i < 250; i++) {
      assert.equal(await deliver(server, "x".repeat(20_000), "wrong"), 401);
    }
  }));
  await server.says(/\d+ more refused requests were not logged/);
});

test(
  "a full disk gives 503, and the server recovers when there is room",
  needs("prlimit"),
  async (t) => {
    // A limit on the size of files makes writes fail as a full disk does, and needs no privileges.
    const args = ["-c", `trap '' XFSZ; exec "$@"`, "sh", tools.deno, ...taskArgs("webhook")];
    const server = start(t, "sh", args, { cwd: tempDir(t), env: { ...CAPPED, PORT: "0" } });
    [, server.url] = await server.says(/Listening on (\S+)/);
    const limit = (bytes) =>
      run(t, tools.prlimit, [`--pid=${server.child.pid}`, `--fsize=${bytes}:`]);
    const health = async () => (await fetch(`${server.url}/health`)).status;

    await limit(1_000_000);
    const replies = [];
    for (let id = 0; id < 300; id++) {
      replies.push(
        await deliver(server, { id: `${id}`, status: "sent" }),
      );
    }
    assert.deepEqual([...new Set(replies)], [200, 503]);
    assert.equal(await health(), 503);

    await limit("unlimited");
    assert.equal(await deliver(server, { id: "after", status: "sent" }), 200);
    assert.equal(await health(), 200);
    const printed = (id) => server.json().some(({ messageId }) => messageId === `${id}`);
    await until(() => replies.every((reply, id) => reply !== 200 || printed(id)));
    assert(server.stderr.length < 20_000, server.stderr);
  },
);

test("past INBOX_MAX_WAITING, requests get 503 with Retry-After", async (t) => {
  const cwd = tempDir(t);
  const server = await startServer(t, { cwd, env: { ...CAPPED, INBOX_MAX_WAITING: "2" } });
  using blocker = new DatabaseSync(`${cwd}/data/inbox.db`);
  blocker.exec("PRAGMA busy_timeout = 5000; BEGIN IMMEDIATE");
  const replies = ["a", "b", "c"].map((id) =>
    fetch(signed({ id, status: "sent" }, { url: `${server.url}/webhooks` }))
  );
  assert.equal((await Promise.race(replies)).headers.get("retry-after"), "5");
  blocker.exec("COMMIT");
  assert.deepEqual((await Promise.all(replies)).map(({ status }) => status).sort(), [
    200,
    200,
    503,
  ]);
});

test("an endless API reply is cut off, and not retried", async (t) => {
  const chunk = Buffer.alloc(2 ** 20, " ");
  const api = await recordingServer(t, async (_, response) => {
    for (let sent = 0; sent < 2000 && !response.destroyed; sent++) {
      await new Promise((resolve) => response.once("close", resolve).write(chunk, resolve));
      response.removeAllListeners("close");
    }
  });
  const program = `
    import { MessagingClient } from "@messaging/sdk";
    await new MessagingClient({ apiKey: "key", baseUrl: "${api.url}" }).contacts.list()
      .catch((error) => console.log(error.code, error.message));`;
  const output = await run(t, tools.deno, ["eval", program], { cwd: root, env: CAPPED });
  assert.match(output, /^unexpected_response .*over 16 MiB/);
  assert.equal(api.requests.length, 1);
});
