import process from "node:process";
import { Inbox } from "@messaging/sdk/inbox";
import { Outbox } from "@messaging/sdk/outbox";
import { openSqliteStore } from "@messaging/sdk/sqlite";
import { TwilioClient } from "@messaging/sdk/twilio";

const { path, baseUrl, from } = JSON.parse(Deno.args[0]);
const client = new TwilioClient({ accountSid: "AC1", authToken: "token", baseUrl });
const outbox = new Outbox(new Inbox(await openSqliteStore(path)), { client, from });
const started = performance.now();
const { statuses } = await outbox.reconcile();
const seconds = (performance.now() - started) / 1000;
console.log(
  JSON.stringify({ seconds, statuses, "peak MB": process.resourceUsage().maxRSS / 1024 }),
);
