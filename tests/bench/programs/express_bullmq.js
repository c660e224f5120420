// The usual stack: verify in Express, enqueue in BullMQ, and print each job from a worker.

import { Buffer } from "node:buffer";
import { createHmac, timingSafeEqual } from "node:crypto";
import process from "node:process";
import { Queue, Worker } from "bullmq";
import express from "express";

const connection = { host: "127.0.0.1", port: Number(process.env.REDIS_PORT) };
const queue = new Queue("events", { connection });
new Worker("events", ({ data }) => console.log(JSON.stringify(data)), {
  connection,
  concurrency: 32,
});

const app = express().disable("etag");
app.post("/webhooks", express.raw({ type: "*/*" }), async (request, response) => {
  const given = Buffer.from(request.headers.authorization.slice("Signature ".length), "hex");
  const expected = createHmac("sha256", "mySecret").update(request.body).digest();
  if (!timingSafeEqual(given, expected)) return response.sendStatus(401);
  const event = JSON.parse(request.body);
  await queue.add("status", event, { jobId: `${event.id}-${event.status}` });
  response.json({ message: "Webhook processed successfully." });
});
const server = app.listen(0, "127.0.0.1", () => {
  console.error(`Listening on http://127.0.0.1:${server.address().port}`);
});
