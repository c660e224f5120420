import type { PlivoOptions, PlivoWebhooksOptions } from "@messaging/sdk/plivo";
import { flag, secret, setting, text, url } from "../setting.ts";
import type { SettingReader } from "../setting_reader.ts";
import type { ClientSetup, ProviderSetup, SourceSetup } from "./setup.ts";

const PLIVO = {
  PLIVO_AUTH_ID: setting(text, "For plivo"),
  PLIVO_AUTH_TOKEN: setting(secret, "For plivo. It also turns on the route"),
  PLIVO_AUTH_TOKEN_PREVIOUS: setting(secret, "The old one, during a rotation"),
  PLIVO_BASE_URL: setting(url, "Replaces the provider's address"),
  PLIVO_V3_ONLY: setting(flag, "Refuses Plivo's older signatures"),
  PLIVO_WEBHOOK_URL: setting(url, "The route's whole address, if a proxy renames it"),
};

const source: SourceSetup<typeof PLIVO, PlivoWebhooksOptions> = {
  listed: ["PLIVO_AUTH_TOKEN"],
  options(settings) {
    const secret = settings.secrets("PLIVO_AUTH_TOKEN");
    const publicUrl = webhookUrl(settings);
    return secret && { secret, publicUrl, v3Only: settings.get("PLIVO_V3_ONLY") };
  },
  create: async (options) => (await import("@messaging/sdk/plivo")).plivoWebhooks(options),
};

const client: ClientSetup<typeof PLIVO, PlivoOptions> = {
  listed: ["PLIVO_AUTH_ID", "PLIVO_AUTH_TOKEN"],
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
export const plivo: ProviderSetup<typeof PLIVO> = {
  settings: PLIVO,
  source,
  client,
  simulator: { ids: ["PLIVO_AUTH_ID"], token: "PLIVO_AUTH_TOKEN" },
};

function webhookUrl(settings: SettingReader<typeof PLIVO>): string | undefined {
  return settings.get("PLIVO_WEBHOOK_URL") ?? settings.routeUrl("/webhooks/plivo");
}
