// Fills a queue with due messages, then measures how much of the time one worker keeps its slots
// busy. Both contenders send through the same client, over a socket, to a provider with delays.

import process from "node:process";
import { Queue, Worker } from "bullmq";
import pg from "pg";
import { sleep, until } from "../../support/wait.ts";

const SLOTS = 32;
const COUNT = 5_000;
const [checkout, place, baseUrl] = process.argv.slice(2);
const load = async (entry) => {
  const { default: { exports } } = await import(`${checkout}/deno.json`, {
    with: { type: "json" },
  });
  return await import(`${checkout}/${exports[entry]}`);
};
const { SinchSmsClient } = await load("./sinch");
const client = new SinchSmsClient({ servicePlanId: "plan", apiToken: "token", baseUrl });
const messages = Array.from({ length: COUNT }, (_, i) => ({
  key: `order:${i}`,
  from: "Acme",
  to: `+1202${2_000_000 + i * 7919 % 7_000_000}`,
  content: `Your order ${i} is ready.`,
}));

async function outbox() {
  const store = place.startsWith("sqlite:")
    ? await (await load("./sqlite")).openSqliteStore(place.slice(7))
    : await (await load("./postgres")).openPostgresStore(new pg.Pool({ connectionString: place }));
  const inbox = new (await load("./inbox")).Inbox(store);
  const outbox = new (await load("./outbox")).Outbox(inbox, { client });
  while (messages.length) {
    const sendAt = new Date(Date.now() + 1_000);
    await Promise.all(messages.splice(-100).map((message) => outbox.send({ ...message, sendAt })));
  }
  await sleep(1_000);
  outbox.work({ concurrency: SLOTS });
  return async () => (await outbox.stats()).states.sent;
}

async function bullmq() {
  const connection = { host: "127.0.0.1", port: Number(place) };
  const queue = new Queue("texts", { connection });
  await queue.addBulk(messages.map((data) => ({ name: "text", data })));
  new Worker("texts", ({ data }) => client.send(data), { connection, concurrency: SLOTS });
  return () => queue.getCompletedCount();
}

const countSent = await (/^\d+$/.test(place) ? bullmq() : outbox());
await until(async () => (await sleep(1_000), await countSent() === COUNT), 300_000);
process.exit(0);
