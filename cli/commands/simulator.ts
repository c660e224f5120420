import type { Command } from "commander";
import { createSimulator } from "@messaging/sdk/testing";
import { listen } from "../../webhook/listen.ts";
import { stopSignal, untilAborted } from "../command.ts";
import { addExamples, addSettings } from "../help.ts";
import { Settings } from "../settings.ts";
import { SIMULATOR } from "../settings_help.ts";
import { say } from "../terminal.ts";

/** `messaging simulator`: serves the simulated Messaging API on a port. */
export function define(command: Command): void {
  command
    .description("Takes sends as the Messaging API does, and posts a signed webhook for each.")
    .action(simulate);
  addExamples(command, "simulator");
  addSettings(command, SIMULATOR);
}

async function simulate(): Promise<void> {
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
    portName: "PORT",
  }, (request) => simulator.fetch(request));
  say(`Listening on ${server.url} as the Messaging API`);

  await untilAborted(stop);
  await simulator.close();
}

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
