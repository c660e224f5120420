// `deno task demo`: the simulator, the webhook server and the client, over real sockets.

import { MessagingClient } from "@messaging/sdk";
import { createSimulator } from "@messaging/sdk/testing";
import { runCommand } from "../command.ts";
import { listen } from "../../webhook/listen.ts";
import { Settings } from "../settings.ts";
import { startServer } from "../../webhook/server.ts";

await runCommand(async () => {
  // Free ports and settings of its own, so that the demo runs beside a real server and ignores
  // .env.
  const webhookSecret = crypto.randomUUID();
  await using receiver = await startServer(
    new Settings({ PORT: "0", WEBHOOK_SECRET: webhookSecret, DATABASE_URL: "sqlite::memory:" }),
  );
  const simulator = createSimulator({ webhookUrl: `${receiver.url}/webhooks`, webhookSecret });
  await using api = listen(
    { host: "127.0.0.1", port: 0, portSetting: "PORT" },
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
  return status === "delivered" ? 0 : 1;
});
