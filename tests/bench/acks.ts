import assert from "node:assert/strict";
import { startRedis } from "../support/services.ts";
import { tools } from "../support/tools.ts";
import { eventLoad, program, webhookTask } from "./load.ts";

export default async function* (t) {
  assert(tools.redis, "This benchmark needs redis-server");
  const measure = eventLoad(t);
  const bare = (name) => (t) =>
    measure(t, tools.deno, ["run", "--no-config", "--allow-net", program(name)]);
  const express = (node) => async (t) =>
    await measure(t, node, [program("express_bullmq.js")], { REDIS_PORT: await startRedis(t) });
  yield {
    title: "Durable acknowledgements: unique signed events, 64 connections, worker running",
    rounds: 5,
    contenders: {
      "deno task webhook (SQLite)": (t) => measure(t, ...webhookTask()),
      ...tools.BASELINE && { BASELINE: (t) => measure(t, ...webhookTask({}, tools.BASELINE)) },
      "With a WEBHOOK_HANDLER": (t) =>
        measure(t, ...webhookTask({ WEBHOOK_HANDLER: program("printing_handler.js") })),
      "Express, BullMQ and Redis, Node 24": express(tools.node24),
      "createWebhookHandler alone": bare("handler_only.js"),
      "Deno.serve that only verifies": bare("verify_only.js"),
    },
  };
}
