// `deno task simulator`: serves the simulated Messaging API on a port.

import { once } from "node:events";
import { createSimulator } from "@messaging/sdk/testing";
import { runCommand, stopSignal, UserError } from "../command.ts";
import { listen } from "../../webhook/listen.ts";
import { Settings } from "../settings.ts";
import { say } from "../terminal.ts";

/** Posts a delivery event and says how that went, since a failed message has no other trace. */
async function post(request: Request): Promise<Response> {
  try {
    const response = await fetch(request);
    say(`The receiver answered ${response.status}`);
    return response;
  } catch (error) {
    say(`No answer from ${new URL(request.url).host} (WEBHOOK_URL), so the message failed`);
    throw error;
  }
}

await runCommand(async () => {
  if (Deno.args.length) {
    throw new UserError("It takes settings, not arguments: see docs/testing.md");
  }
  const stop = stopSignal();
  const settings = Settings.load();
  const simulator = createSimulator({
    apiKey: settings.secret("MESSAGING_API_KEY"),
    webhookUrl: settings.url("WEBHOOK_URL"),
    webhookSecret: settings.secret("WEBHOOK_SECRET"),
    webhookHandler: post,
    deliveryDelayMs: settings.duration("DELIVERY_DELAY_MS", 0),
  });
  await using server = listen({
    host: settings.text("HOST") ?? "127.0.0.1",
    port: settings.port("PORT") ?? 3000,
    portSetting: "PORT",
  }, (request) => simulator.fetch(request));
  say(`Listening on ${server.url} as the Messaging API`);

  if (!stop.aborted) await once(stop, "abort");
  await simulator.close();
});
