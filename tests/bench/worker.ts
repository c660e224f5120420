import assert from "node:assert/strict";
import { serve } from "../support/net.ts";
import { run } from "../support/processes.ts";
import { startPostgres, startRedis } from "../support/services.ts";
import { root, tempDir, tools } from "../support/tools.ts";
import { sleep } from "../support/wait.ts";
import { program } from "./load.ts";

const SLOTS = 32;

/** 60 to 140 ms, and 1.5 s for one request in 50. Every contender gets the same sequence. */
const delayOf = (n) => n % 50 === 49 ? 1_500 : 60 + n * 37 % 81;

const send = (place, checkout = root) => async (t) => {
  const requests = [];
  const baseUrl = serve(t, async (request) => {
    const delay = delayOf(requests.length);
    requests.push({ at: performance.now(), delay });
    await request.text();
    await sleep(delay);
    return Response.json({ id: crypto.randomUUID() });
  });
  await run(t, tools.node24, [program("send_queue.js"), checkout, await place(t), baseUrl]);

  // The measure ends when the last request starts, since no contender can fill a slot after that.
  const [start, end] = [requests[0].at, requests.at(-1).at];
  const busyMs = requests.reduce((sum, { at, delay }) => sum + Math.min(delay, end - at), 0);
  return {
    "share of the ideal rate": busyMs / (SLOTS * (end - start)),
    "messages/s": 1000 * requests.length / (end - start),
  };
};

export default async function* (t) {
  assert(tools.redis, "This benchmark needs redis-server");
  const postgres = await startPostgres(t);
  const sqlite = (t) => `sqlite:${tempDir(t)}/inbox.db`;
  yield {
    title: `Sending 5,000 due messages with ${SLOTS} slots, to a provider with delays, on Node 24`,
    rounds: 3,
    contenders: {
      "outbox.work, SQLite": send(sqlite),
      "outbox.work, PostgreSQL": send(() => postgres.createDatabase()),
      "BullMQ and Redis": send(async (t) => `${await startRedis(t)}`),
      ...tools.BASELINE && { "BASELINE, SQLite": send(sqlite, tools.BASELINE) },
    },
  };
}
