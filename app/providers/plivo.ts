import type { PlivoOptions, PlivoWebhooksOptions } from "@messaging/sdk/plivo";
import type { Settings } from "../settings.ts";
import { type ClientSetup, type ProviderSetup, settingNames, type SourceSetup } from "./setup.ts";

const source: SourceSetup<PlivoWebhooksOptions> = {
  help: { PLIVO_AUTH_TOKEN: "Turns on Plivo's route" },
  options(settings) {
    const secret = settings.secrets("PLIVO_AUTH_TOKEN");
    const publicUrl = webhookUrl(settings);
    return secret && { secret, publicUrl, v3Only: settings.flag("PLIVO_V3_ONLY") };
  },
  create: async (options) => (await import("@messaging/sdk/plivo")).plivoWebhooks(options),
};

const client: ClientSetup<PlivoOptions> = {
  help: { PLIVO_AUTH_TOKEN: "For plivo, with PLIVO_AUTH_ID" },
  urlSetting: "PLIVO_BASE_URL",
  host: () => "api.plivo.com",
  credentials: "PLIVO_AUTH_ID and PLIVO_AUTH_TOKEN",
  options: (settings) => ({
    authId: settings.required("PLIVO_AUTH_ID"),
    authToken: settings.required("PLIVO_AUTH_TOKEN"),
    callbackUrl: webhookUrl(settings),
  }),
  create: async (options) => new (await import("@messaging/sdk/plivo")).PlivoClient(options),
};

/** Plivo. */
export const plivo: ProviderSetup = {
  settings: settingNames(
    "PLIVO_",
    "AUTH_ID AUTH_TOKEN AUTH_TOKEN_PREVIOUS BASE_URL V3_ONLY WEBHOOK_URL",
  ),
  source,
  client,
  simulator: { ids: ["PLIVO_AUTH_ID"], token: "PLIVO_AUTH_TOKEN" },
};

function webhookUrl(settings: Settings): string | undefined {
  return settings.url("PLIVO_WEBHOOK_URL") ?? settings.routeUrl("/webhooks/plivo");
}
