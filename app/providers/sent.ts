import type { StandardWebhooksOptions } from "@messaging/sdk/standard-webhooks";
import { SIGNED, signedRoute } from "./credentials.ts";
import { type ProviderSetup, settingNames, type SourceSetup } from "./setup.ts";

const WEBHOOK = "SENT_WEBHOOK_";

const source: SourceSetup<StandardWebhooksOptions> = {
  help: { SENT_WEBHOOK_SECRET: "Turns on Sent's route" },
  options: (settings) => signedRoute(settings, WEBHOOK),
  create: async (options) => (await import("@messaging/sdk/sent")).sentWebhooks(options),
};

/** Sent, from which the server only receives. */
export const sent: ProviderSetup = { settings: settingNames(WEBHOOK, SIGNED), source };
