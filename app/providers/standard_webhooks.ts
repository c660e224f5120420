import type { StandardWebhooksOptions } from "@messaging/sdk/standard-webhooks";
import { signedRoute, signedSettings } from "./credentials.ts";
import type { ProviderSetup, SourceSetup } from "./setup.ts";

const WEBHOOK = "STANDARD_WEBHOOK_";
const STANDARD = signedSettings(WEBHOOK);

const source: SourceSetup<typeof STANDARD, StandardWebhooksOptions> = {
  listed: ["STANDARD_WEBHOOK_SECRET"],
  options: (settings) => signedRoute(settings, WEBHOOK),
  create: async (options) =>
    (await import("@messaging/sdk/standard-webhooks")).standardWebhooks(options),
};

/** Any service that signs by the Standard Webhooks specification. */
export const standardWebhooks: ProviderSetup<typeof STANDARD> = { settings: STANDARD, source };
