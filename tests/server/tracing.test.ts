import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { serve } from "../support/net.ts";
import { startServer } from "../support/processes.ts";
import { providerApi } from "../support/provider_api.ts";
import { tempDir } from "../support/tools.ts";
import { until } from "../support/wait.ts";
import { deliver } from "../support/webhooks.ts";

const HANDLER = `export default (event, { outbox }) =>
  outbox.enqueue({ key: "private", to: "+12025550101", content: "private" });`;

test("with OTEL_DENO, spans lead from a webhook through the handler to the provider", async (t) => {
  const scopes = [];
  const collector = serve(t, async (request) => {
    const { resourceSpans = [] } = await request.json();
    scopes.push(...resourceSpans.flatMap(({ scopeSpans }) => scopeSpans));
    return Response.json({});
  });
  const api = await providerApi(t);
  const cwd = tempDir(t);
  writeFileSync(join(cwd, "handler.ts"), HANDLER);
  const server = await startServer(t, {
    cwd,
    env: {
      OTEL_DENO: "true",
      OTEL_EXPORTER_OTLP_ENDPOINT: collector,
      OTEL_EXPORTER_OTLP_PROTOCOL: "http/json",
      OTEL_BSP_SCHEDULE_DELAY: "20",
      WEBHOOK_HANDLER: "handler.ts",
      WEBHOOK_SECRET: "mySecret",
      SEND_PROVIDER: "plivo",
      SEND_FROM: "+12025550199",
      RECONCILE_INTERVAL_MS: "0",
      PLIVO_AUTH_ID: "AC1",
      PLIVO_AUTH_TOKEN: "private",
      PLIVO_BASE_URL: api.url,
    },
  });
  assert.equal(await deliver(server, { id: "m1", status: "delivered" }), 200);

  const spanWith = (field, value) =>
    until(() => scopes.flatMap(({ spans }) => spans).find((span) => span[field] === value));
  const linksOf = ({ links }) => links.map(({ spanId }) => spanId);
  const stored = await spanWith("name", "send inbox");
  assert.equal((await spanWith("spanId", stored.parentSpanId)).name, "POST");
  const handled = await spanWith("name", "process inbox");
  assert.deepEqual(linksOf(handled), [stored.spanId]);
  assert.notEqual(handled.traceId, stored.traceId);
  const queued = await spanWith("name", "send outbox");
  assert.equal(queued.parentSpanId, handled.spanId);
  const worked = await spanWith("name", "process outbox");
  assert.deepEqual(linksOf(worked), [queued.spanId]);
  assert.equal((await spanWith("name", "send plivo")).parentSpanId, worked.spanId);

  const ours = scopes.filter(({ scope }) => scope.name === "@messaging/sdk");
  assert.match(JSON.stringify(ours), /send plivo/);
  assert.doesNotMatch(JSON.stringify(ours), /private|1202555/);
  assert.equal(await server.stop(), 0);
});
