import type { Command } from "commander";
import { MessagingClient } from "@messaging/sdk";
import { createSimulator } from "@messaging/sdk/testing";
import { listen } from "../../webhook/listen.ts";
import { startServer } from "../../webhook/server.ts";
import { addExamples } from "../help.ts";

/** A free port, so that the demo runs beside a real server. */
const ADDRESS = { host: "127.0.0.1", port: 0, portName: "PORT" };

/** `messaging demo`: the simulator, the webhook server and the client, over real sockets. */
export function define(command: Command): void {
  command
    .description(
      "Sends a message to a simulated provider, and verifies its delivery webhook. It reads no " +
        "settings, and keeps nothing.",
    )
    .action(demo);
  addExamples(command, "demo");
}

async function demo(): Promise<void> {
  const webhookSecret = crypto.randomUUID();
  await using receiver = await startServer({
    database: { path: ":memory:" },
    receiver: { address: ADDRESS, routes: { secret: webhookSecret } },
  });
  const simulator = createSimulator({ webhookUrl: `${receiver.url}/webhooks`, webhookSecret });
  await using api = listen(
    ADDRESS,
    (request) => simulator.fetch(request),
  );

  const client = new MessagingClient({ apiKey: "there-is-no-key", baseUrl: api.url });
  const ada = await client.contacts.create({ name: "Ada", phone: "+12025550101" });
  console.log(`1. Created the contact ${ada.name}, ${ada.phone}`);

  const sent = await client.messages.send({ from: "+12025550199", to: ada, content: "Hi, Ada!" });
  console.log(`2. Sent message ${sent.id}, which is ${sent.status}`);

  console.log("3. The webhook server verifies the delivery event, stores it and prints it:");
  const { status } = await client.messages.waitForDelivery(sent.id, { timeoutMs: 15_000 });
  console.log(`4. The message is ${status}`);
  if (status !== "delivered") Deno.exitCode = 1;
}
