import type { StandardWebhooksOptions } from "@messaging/sdk/standard-webhooks";
import { SIGNED, signedRoute } from "./credentials.ts";
import { type ProviderSetup, settingNames, type SourceSetup } from "./setup.ts";

const WEBHOOK = "STANDARD_WEBHOOK_";

const source: SourceSetup<StandardWebhooksOptions> = {
  help: { STANDARD_WEBHOOK_SECRET: "Turns on the route for Standard Webhooks" },
  options: (settings) => signedRoute(settings, WEBHOOK),
  create: async (options) =>
    (await import("@messaging/sdk/standard-webhooks")).standardWebhooks(options),
};

/** Any service that signs by the Standard Webhooks specification. */
export const standardWebhooks: ProviderSetup = { settings: settingNames(WEBHOOK, SIGNED), source };
