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
const peak = /VmHWM:\s*(\d+)/.exec(Deno.readTextFileSync("/proc/self/status"))[1] / 1024;
console.log(
  JSON.stringify({ seconds, statuses, "peak MB": peak }),
);
