import assert from "node:assert/strict";
import { serve } from "../support/net.ts";
import { run } from "../support/processes.ts";
import { startPostgres, startRedis } from "../support/services.ts";
import { root, tempDir, tools } from "../support/tools.ts";
import { sleep } from "../support/wait.ts";
import { program } from "./load.ts";

const SLOTS = 32;

/** 60 to 140 ms, and 1.5 s for one request in 50. Every contender gets the same sequence. */
const realistic = (n) => n % 50 === 49 ? 1_500 : 60 + n * 37 % 81;

/** `place(t)` makes the library's storage. With no `delayOf`, the provider answers at once. */
export const send = (library, place, { delayOf, ...load }) => async (t) => {
  const requests = [];
  const baseUrl = serve(t, async (request) => {
    const at = performance.now();
    if ((await request.json()).from === "Held") {
      return Response.json({}, { status: 403, headers: { "retry-after": "3600" } });
    }
    const delay = delayOf?.(requests.length) ?? 0;
    requests.push({ at, delay });
    if (delay) await sleep(delay);
    return Response.json({ id: crypto.randomUUID() });
  });
  const job = { checkout: root, library, place: await place(t), baseUrl, slots: SLOTS, ...load };
  await run(t, tools.node24, [
    program("send_queue.js"),
    JSON.stringify(job),
  ]);
  assert.equal(requests.length, load.count);

  // The measure ends when the last request starts, since no contender can fill a slot after that.
  const [start, end] = [requests[0].at, requests.at(-1).at];
  const busyMs = requests.reduce((sum, { at, delay }) => sum + Math.min(delay, end - at), 0);
  return {
    ...delayOf && { "share of the ideal rate": busyMs / (SLOTS * (end - start)) },
    "messages/s": 1000 * requests.length / (end - start),
  };
};

export default async function* (t) {
  assert(tools.redis, "This benchmark needs redis-server");
  const server = await startPostgres(t);
  const sqlite = (t) => `${tempDir(t)}/inbox.db`;
  const postgres = () => server.createDatabase();

  const delayed = { count: 5_000, delayOf: realistic };
  yield {
    title: `Sending 5,000 due messages with ${SLOTS} slots, to a provider with delays, on Node 24`,
    rounds: 3,
    contenders: {
      "outbox.work, SQLite": send("outbox", sqlite, delayed),
      "outbox.work, PostgreSQL": send("outbox", postgres, delayed),
      "BullMQ and Redis": send("bullmq", startRedis, delayed),
    },
  };

  const count = 10_000;
  for (
    const [store, place, peerName, peer] of [
      ["SQLite", sqlite, "BullMQ and Redis", send("bullmq", startRedis, { count })],
      ["PostgreSQL", postgres, "graphile-worker", send("graphile", postgres, { count })],
    ]
  ) {
    yield {
      title: `Sending 10,000 to a provider that answers at once, from ${store}`,
      rounds: 5,
      contenders: {
        "outbox.work": send("outbox", place, { count }),
        [peerName]: peer,
        "outbox.work, 2,000 senders": send("outbox", place, { count, senders: 2_000 }),
        "outbox.work, 100,000 held": send("outbox", place, { count, held: 100_000 }),
        ...tools.BASELINE &&
          { BASELINE: send("outbox", place, { count, checkout: tools.BASELINE }) },
      },
    };
  }
}
