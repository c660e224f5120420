import type { WebhookCredentials } from "@messaging/sdk/neeto";
import { guardedRoute, guardedSettings } from "./credentials.ts";
import type { ProviderSetup, SourceSetup } from "./setup.ts";

const WEBHOOK = "NEETO_WEBHOOK_";
const NEETO = guardedSettings(WEBHOOK);

const source: SourceSetup<typeof NEETO, WebhookCredentials> = {
  listed: ["NEETO_WEBHOOK_SECRET"],
  options: (settings) => guardedRoute(settings, WEBHOOK),
  create: async (options) => (await import("@messaging/sdk/neeto")).neetoWebhooks(options),
};

/** Neeto, from which the server only receives. */
export const neeto: ProviderSetup<typeof NEETO> = { settings: NEETO, source };
