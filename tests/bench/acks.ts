import assert from "node:assert/strict";
import { startRedis } from "../support/services.ts";
import { tools } from "../support/tools.ts";
import { eventLoad, program, webhookTask } from "./load.ts";

export default async function* (t) {
  assert(tools.redis, "This benchmark needs redis-server");
  const measure = eventLoad(t);
  let serial = 0;
  const measureInOrder = eventLoad(t, () => `${serial++}`.padStart(36, "0"));
  const express = (node) => async (t) =>
    await measure(t, node, [program("express_bullmq.js")], { REDIS_PORT: await startRedis(t) });
  yield {
    title: "Durable acknowledgements: unique signed events, 64 connections, worker running",
    rounds: 5,
    contenders: {
      "deno task webhook (SQLite)": (t) => measure(t, ...webhookTask()),
      "Express, BullMQ and Redis, Node 24": express(tools.node24),
      "Express, BullMQ and Redis, Node 20": express(tools.node20),
      "deno task webhook, with ids in time order": (t) => measureInOrder(t, ...webhookTask()),
      "Deno.serve that only verifies": (t) =>
        measure(t, tools.deno, ["run", "--no-config", "--allow-net", program("verify_only.js")]),
    },
  };
}
