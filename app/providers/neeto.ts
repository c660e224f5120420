import type { WebhookCredentials } from "@messaging/sdk/neeto";
import { GUARDED, guardedRoute } from "./credentials.ts";
import { type ProviderSetup, settingNames, type SourceSetup } from "./setup.ts";

const WEBHOOK = "NEETO_WEBHOOK_";

const source: SourceSetup<WebhookCredentials> = {
  help: {
    NEETO_WEBHOOK_SECRET: "Turns on Neeto's route, as do _URL_TOKEN, _BASIC_AUTH and _HEADER",
  },
  options: (settings) => guardedRoute(settings, WEBHOOK),
  create: async (options) => (await import("@messaging/sdk/neeto")).neetoWebhooks(options),
};

/** Neeto, from which the server only receives. */
export const neeto: ProviderSetup = { settings: settingNames(WEBHOOK, GUARDED), source };
