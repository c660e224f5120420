import type { Command } from "commander";
import { MessagingClient } from "@messaging/sdk";
import { Outbox } from "@messaging/sdk/outbox";
import { createSimulator } from "@messaging/sdk/testing";
import { openDatabase, temporaryPath } from "../../app/database.ts";
import { listen } from "../../app/listen.ts";
import { Settings } from "../../app/settings.ts";
import { startServer } from "../../webhook/server.ts";
import { counted } from "../../app/text.ts";
import { addExamples } from "../help.ts";
import { serverOptions } from "../server_options.ts";

/** A free port, so that the demo runs beside a real server. */
const ADDRESS = { host: "127.0.0.1", port: 0, portName: "PORT" };

/** `messaging demo`: the simulator, the webhook server and the client, over real sockets. */
export function define(command: Command): void {
  command
    .description(
      "Sends a message to a simulated provider, and verifies its delivery webhook. It reads no " +
        "settings, and keeps nothing.",
    )
    .option("--console", "Stay open, with simulated traffic to explore in a browser")
    .action(async (flags: { console?: boolean }) =>
      await (flags.console ? (await import("./demo_console.ts")).demoConsole(ADDRESS) : demo())
    );
  addExamples(command, "demo", "demo --console");
}

async function demo(): Promise<void> {
  await using parts = new AsyncDisposableStack();
  const database = { path: temporaryPath(parts) };
  const webhookSecret = crypto.randomUUID();
  const options = serverOptions(new Settings({ PORT: "0", WEBHOOK_SECRET: webhookSecret }));
  const server = parts.use(await startServer({ ...options, database }));
  const simulator = createSimulator({ webhookUrl: `${server.url}/webhooks`, webhookSecret });
  const api = parts.use(listen(ADDRESS, (request) => simulator.fetch(request)));

  const client = new MessagingClient({ apiKey: "there-is-no-key", baseUrl: api.url });
  const { inbox } = parts.use(await openDatabase(database));
  const outbox = new Outbox(inbox, { client, from: "Acme" });
  const reminder = { key: "reminder:42", to: "+12025550101", content: "See you at 9" };

  await outbox.send(reminder);
  console.log(
    `1. Sent "${reminder.content}" under the key ${reminder.key}, and the API has it queued`,
  );
  const { earlier } = await outbox.send(reminder);
  const { items } = await client.messages.list();
  const repeat = earlier ? "sent nothing" : "sent again";
  console.log(`2. A repeat of that key ${repeat}: the API has ${counted(items.length, "message")}`);

  console.log("3. The webhook server verifies the delivery event, stores it and prints it:");
  await simulator.settled();
  await inbox.idle();
  const { delivery = "without a report" } = (await outbox.get(reminder.key))!;
  console.log(`4. The message is ${delivery}`);
  if (delivery !== "delivered") Deno.exitCode = 1;
}
