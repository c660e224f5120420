// One of the competing processes of chaos.test.ts: it sends these keys, and works on what is due,
// either with a worker or as a cron does, with a new outbox for each drain.

import { PlivoClient } from "@messaging/sdk/plivo";
import { Outbox } from "@messaging/sdk/outbox";
import { openDatabase } from "../../app/database.ts";
import { sleep } from "../support/wait.ts";

const POLL_MS = 20;

const { url, baseUrl, messages, sendAt, loop, concurrency } = JSON.parse(Deno.args[0]);
const { inbox } = await openDatabase(url.startsWith("sqlite:") ? { path: url.slice(7) } : { url });

/** The callback's address tells the test who made a request. */
function outboxFor(role) {
  const callbackUrl = `${baseUrl}/${Deno.pid}/${role}`;
  const client = new PlivoClient({ authId: "id", authToken: "token", baseUrl, callbackUrl });
  return new Outbox(inbox, { client, from: "Acme" });
}

async function drainForever() {
  while (true) {
    await outboxFor("drain").drain({ concurrency: concurrency.loop });
    await sleep(POLL_MS);
  }
}

if (loop === "drain") drainForever();
else outboxFor("work").work({ concurrency: concurrency.loop, pollIntervalMs: POLL_MS });

const outbox = outboxFor("send");
await Promise.all(Array.from({ length: concurrency.send }, async () => {
  for (let next; (next = messages.pop());) {
    await outbox.send({ ...next, sendAt: next.scheduled ? sendAt : undefined }).catch(() => {});
  }
}));
console.log("Finished");
