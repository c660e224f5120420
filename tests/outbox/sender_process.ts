// One of the competing processes of chaos.test.ts: it sends these keys, and works on what is due.

import { PlivoClient } from "@messaging/sdk/plivo";
import { Outbox } from "@messaging/sdk/outbox";
import { openDatabase } from "../../app/database.ts";

const { url, baseUrl, messages, sendAt } = JSON.parse(Deno.args[0]);
const { inbox } = await openDatabase(url.startsWith("sqlite:") ? { path: url.slice(7) } : { url });
const client = new PlivoClient({ authId: "id", authToken: "token", baseUrl, callbackUrl: baseUrl });
const outbox = new Outbox(inbox, { client, from: "Acme" });
outbox.work({ pollIntervalMs: 20 });
await Promise.all([0, 1, 2].map(async () => {
  for (let next; (next = messages.pop());) {
    await outbox.send({ ...next, sendAt: next.scheduled ? sendAt : undefined }).catch(() => {});
  }
}));
console.log("Finished");
