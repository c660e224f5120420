import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { MessagingClient } from "@messaging/sdk";
import { freePort, openRequest, serve } from "../support/net.ts";
import { run, runTask, startServer } from "../support/processes.ts";
import { hello } from "../support/simulated.ts";
import { needs, root, tempDir } from "../support/tools.ts";
import { until } from "../support/wait.ts";
import { deliver, hmac } from "../support/webhooks.ts";

const delivered = { id: "m1", status: "delivered" };

test(
  "the docs' curl and openssl recipe works with no set-up",
  needs("curl", "openssl"),
  async (t) => {
    const server = await startServer(t);
    const [, recipe] = /```sh\n(BODY=.*?)```/s.exec(
      readFileSync(join(root, "docs/server.md"), "utf8"),
    );
    const reply = await run(t, "sh", ["-c", recipe.replace("http://localhost:3010", server.url)]);
    assert.equal(reply, '{"message":"Webhook processed successfully."}');
    const [event] = await until(() => server.json().length && server.json());
    assert.deepEqual([event.messageId, event.status], ["msg123", "delivered"]);
    assert.match(server.stderr, /warning: .*WEBHOOK_SECRET/);
  },
);

test("it routes, refuses, and logs why without the secret", async (t) => {
  const env = { WEBHOOK_SECRET: "new_secret", WEBHOOK_SECRET_PREVIOUS: "old_secret" };
  const server = await startServer(t, { env });
  const status = async (path, method) => (await fetch(server.url + path, { method })).status;
  assert.equal(await status("/health"), 200);
  assert.equal(await status("/health", "POST"), 405);
  assert.equal(await status("/webhooks/"), 405);
  assert.equal(await status("/other?token=new_secret"), 404);
  assert.equal(await deliver(server, delivered, "new_secret"), 200);
  assert.equal(await deliver(server, delivered, "old_secret"), 200);
  assert.equal(await deliver(server, "{", "new_secret"), 400);
  assert.equal(await deliver(server, "{}", "new_secret"), 422);
  assert.equal(await deliver(server, delivered, "mySecret"), 401);
  await server.says(/401 \/webhooks: the signature does not match/);
  assert.doesNotMatch(server.stderr, /_secret|warning/);
});

test("text from outside is printed as one harmless line", async (t) => {
  const server = await startServer(t);
  const failureReason = "a\0b\ud800c\nd\x1b[2Je\x9bf\u202eg%s";
  await deliver(server, { id: "m1", status: "failed", failureReason });
  await until(() => server.json().length);
  assert.equal(server.json()[0].failureReason, failureReason);
  assert.match(server.stdout, /^[ -~]+\n$/);
});

test("WEBHOOK_HANDLER from .env replaces the printing", async (t) => {
  const cwd = tempDir(t);
  writeFileSync(
    join(cwd, "on event.ts"),
    "export default (e) => console.log(Deno.env.get('OWN'), e.messageId);",
  );
  writeFileSync(
    join(cwd, ".env"),
    "WEBHOOK_HANDLER=./on event.ts\nPORT=1\nOWN=got\nWEBHOOK_SECRET=pa$s",
  );
  const server = await startServer(t, { cwd });
  assert.equal(await deliver(server, delivered, "pa$s"), 200);
  assert.equal(await until(() => server.stdout), "got m1\n");
});

for (const signal of ["SIGINT", "SIGTERM"]) {
  test(`${signal} lets a request in flight finish`, async (t) => {
    const cwd = tempDir(t);
    const server = await startServer(t, { cwd });
    const body = JSON.stringify(delivered);
    const client = await openRequest(
      t,
      server.url,
      `POST /webhooks HTTP/1.1\r\nHost: x\r\nAuthorization: ${hmac("mySecret", body)}\r\n` +
        `Content-Length: ${body.length}`,
    );
    client.write(body.slice(0, 5));
    server.stop(signal);
    await server.says(/Stopping/);
    client.write(body.slice(5));
    assert.equal(await server.exited, 0);
    assert.match(await until(() => client.received), /^HTTP\/1.1 200/);
    assert.equal((await runTask(t, "inbox", ["status", "m1"], { cwd })).code, 0);
  });
}

test("a bad setting or a taken port gives one line and a non-zero exit", async (t) => {
  const taken = new URL(serve(t, () => new Response())).port;
  for (
    const [env, pattern] of [
      [{ PORT: "80a" }, /PORT must be a whole number/],
      [{ PORT: taken }, /already in use/],
      [{ WEBHOOK_SECRET: "" }, /WEBHOOK_SECRET is blank/],
      [{ WEBHOOK_SECRET_PREVIOUS: "old" }, /WEBHOOK_SECRET is not/],
      [{ HOST: "0.0.0.0" }, /WEBHOOK_SECRET must be set/],
      [{ PUBLIC_URL: "https://hooks.example.test" }, /WEBHOOK_SECRET must be set/],
      [{ METRICS_PORT: taken }, /set METRICS_PORT/],
      [{ DATABASE_URL: "mysql://x" }, /DATABASE_URL must be/],
      [{ DATABASE_URL: "sqlite:." }, /Cannot open the inbox at \./],
      [
        { DATABASE_URL: `postgres://u:hunter2@127.0.0.1:${freePort()}/x` },
        /^(?!.*hunter2).*REFUSED/,
      ],
      [{ WORKER_CONCURRENCY: "0" }, /WORKER_CONCURRENCY must be/],
      [{ WEBHOOK_HANDLER: "missing.ts" }, /WEBHOOK_HANDLER could not be loaded/],
      [{ WEBHOOK_HANDLER: join(root, "mod.ts") }, /default export/],
    ]
  ) {
    const { code, stderr } = await runTask(t, "webhook", [], { env: { PORT: "0", ...env } });
    assert.equal(code, 1);
    assert.match(stderr, /^error: .*\n$/);
    assert.match(stderr, pattern);
  }
});

test("the simulator task delivers to the webhook task", async (t) => {
  const receiver = await startServer(t);
  const env = { WEBHOOK_URL: `${receiver.url}/webhooks`, DELIVERY_DELAY_MS: "0" };
  const api = await startServer(t, { task: "simulator", env });
  const client = new MessagingClient({ apiKey: "there-is-no-key", baseUrl: api.url });
  const { id } = await client.messages.send(hello);
  assert.equal((await client.messages.waitForDelivery(id, { intervalMs: 20 })).status, "delivered");
  await receiver.says(new RegExp(id));
  assert.equal(await api.stop(), 0);
});

test("the demo runs through to delivered", async (t) => {
  const { code, stdout } = await runTask(t, "demo");
  assert.equal(code, 0);
  assert.match(
    stdout,
    /queued\n.*sent nothing: the API has 1 message\n.*"status":"delivered".*The message is delivered\n$/s,
  );
});
