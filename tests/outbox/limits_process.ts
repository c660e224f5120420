// One of the processes of limits.test.ts that race for one limit.

import { Outbox } from "@messaging/sdk/outbox";
import { PlivoClient } from "@messaging/sdk/plivo";
import { openDatabase } from "../../app/database.ts";

const { url, baseUrl, limits, recipients } = JSON.parse(Deno.args[0]);
const { inbox } = await openDatabase(url.startsWith("sqlite:") ? { path: url.slice(7) } : { url });
const client = new PlivoClient({ authId: "id", authToken: "token", baseUrl });
const outbox = new Outbox(inbox, { client, from: "Acme", limits });
// The test answers once every process has asked.
await (await fetch(`${baseUrl}/ready`)).text();
await Promise.all([0, 1, 2, 3].map(async () => {
  for (let to; (to = recipients.shift());) {
    await outbox.send({ key: crypto.randomUUID(), to, content: "Hi" });
  }
}));
Deno.exit();
