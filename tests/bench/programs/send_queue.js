// Fills a queue with due messages, and has one worker send them. Every contender sends through the
// same client, over a socket. The provider takes the measure.

import process from "node:process";
import { Queue, Worker } from "bullmq";
import { Logger, makeWorkerUtils, run } from "graphile-worker";
import pg from "pg";
import { sleep, until } from "../../support/wait.ts";

const { checkout, library, place, baseUrl, slots, count, senders = 1, held = 0 } = JSON.parse(
  process.argv[2],
);
const load = async (entry) => {
  const { default: { exports } } = await import(`${checkout}/deno.json`, {
    with: { type: "json" },
  });
  return await import(`${checkout}/${exports[entry]}`);
};
const { SinchSmsClient } = await load("./sinch");
const client = new SinchSmsClient({ servicePlanId: "plan", apiToken: "token", baseUrl });
const messageAt = (i) => ({
  key: `order:${i}`,
  from: `+1303${2_000_000 + i % senders}`,
  to: `+1202${2_000_000 + i * 7919 % 7_000_000}`,
  content: `Your order ${i} is ready.`,
});
const messages = Array.from({ length: count }, (_, i) => messageAt(i));
const pool = place.startsWith?.("postgres:") && new pg.Pool({ connectionString: place });

/** Each starts its worker, and gives a function that says whether all is recorded as done. */
const queues = {
  async outbox() {
    const store = pool
      ? await (await load("./postgres")).openPostgresStore(pool)
      : await (await load("./sqlite")).openSqliteStore(place);
    const inbox = new (await load("./inbox")).Inbox(store);
    const outbox = new (await load("./outbox")).Outbox(inbox, { client });
    async function enqueue(all) {
      for (let i = 0; i < all.length; i += 100) {
        await Promise.all(all.slice(i, i + 100).map((message) => outbox.enqueue(message)));
      }
    }
    // The provider refuses this sender, and asks for an hour's wait.
    await enqueue(
      Array.from({ length: held }, (_, i) => ({ ...messageAt(count + i), from: "Held" })),
    );
    await outbox.drain();
    await enqueue(messages);
    await pool?.query?.("ANALYZE");
    outbox.work({ concurrency: slots });
    return async () =>
      (await outbox.get(messages.at(-1).key)).state === "sent" &&
      (await outbox.stats()).states.sent === count;
  },

  async bullmq() {
    const connection = { host: "127.0.0.1", port: place };
    const queue = new Queue("texts", { connection });
    await queue.addBulk(messages.map((data) => ({ name: "text", data })));
    new Worker("texts", ({ data }) => client.send(data), { connection, concurrency: slots });
    return async () => await queue.getCompletedCount() === count;
  },

  async graphile() {
    const options = { connectionString: place, logger: new Logger(() => () => {}) };
    const utils = await makeWorkerUtils(options);
    await utils.migrate();
    await utils.addJobs(messages.map((payload) => ({ identifier: "text", payload })));
    await pool.query("ANALYZE");
    const taskList = { text: async (message) => void await client.send(message) };
    await run({ ...options, taskList, concurrency: slots });
    // It deletes a job that is done.
    return async () =>
      !(await pool.query("SELECT FROM graphile_worker._private_jobs LIMIT 1")).rowCount;
  },
};

const isDone = await queues[library]();
await until(async () => (await sleep(1_000), await isDone()), 300_000);
process.exit(0);
