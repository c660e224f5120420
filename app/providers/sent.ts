import type { StandardWebhooksOptions } from "@messaging/sdk/standard-webhooks";
import { signedRoute, signedSettings } from "./credentials.ts";
import type { ProviderSetup, SourceSetup } from "./setup.ts";

const WEBHOOK = "SENT_WEBHOOK_";
const SENT = signedSettings(WEBHOOK);

const source: SourceSetup<typeof SENT, StandardWebhooksOptions> = {
  listed: ["SENT_WEBHOOK_SECRET"],
  options: (settings) => signedRoute(settings, WEBHOOK),
  create: async (options) => (await import("@messaging/sdk/sent")).sentWebhooks(options),
};

/** Sent, from which the server only receives. */
export const sent: ProviderSetup<typeof SENT> = { settings: SENT, source };
