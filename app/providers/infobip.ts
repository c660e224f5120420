import type { InfobipOptions, InfobipWebhooksOptions } from "@messaging/sdk/infobip";
import { secret, setting, text } from "../setting.ts";
import { guardedCallbackUrl, guardedRoute, guardedSettings } from "./credentials.ts";
import type { ClientSetup, ProviderSetup, SourceSetup } from "./setup.ts";

const WEBHOOK = "INFOBIP_WEBHOOK_";

const INFOBIP = {
  INFOBIP_API_KEY: setting(secret, "For infobip"),
  INFOBIP_BASE_URL: setting(text, "The account's own address, which infobip needs"),
  ...guardedSettings(WEBHOOK),
  INFOBIP_WEBHOOK_ALGORITHM: setting(text, "The signature's hash"),
  INFOBIP_WEBHOOK_SIGNATURE_HEADER: setting(text, "The header that has the signature"),
};

const source: SourceSetup<typeof INFOBIP, InfobipWebhooksOptions> = {
  listed: ["INFOBIP_WEBHOOK_SECRET"],
  options(settings) {
    const credentials = guardedRoute(settings, WEBHOOK);
    return credentials && {
      ...credentials,
      signatureHeader: settings.get("INFOBIP_WEBHOOK_SIGNATURE_HEADER"),
      algorithm: settings.get("INFOBIP_WEBHOOK_ALGORITHM") as InfobipWebhooksOptions["algorithm"],
    };
  },
  create: async (options) => (await import("@messaging/sdk/infobip")).infobipWebhooks(options),
};

const client: ClientSetup<typeof INFOBIP, InfobipOptions> = {
  listed: ["INFOBIP_API_KEY", "INFOBIP_BASE_URL"],
  urlSetting: "INFOBIP_BASE_URL",
  host: (settings) => settings.required("INFOBIP_BASE_URL").replace(/^\w+:\/\/|\/.*/g, ""),
  credentials: "INFOBIP_API_KEY",
  options: (settings) => ({
    apiKey: settings.required("INFOBIP_API_KEY"),
    baseUrl: settings.required("INFOBIP_BASE_URL"),
    callbackUrl: guardedCallbackUrl(settings, { provider: "infobip", prefix: WEBHOOK }),
  }),
  create: async (options) => new (await import("@messaging/sdk/infobip")).InfobipClient(options),
};

/** Infobip. */
export const infobip: ProviderSetup<typeof INFOBIP> = {
  settings: INFOBIP,
  source,
  client,
  simulator: { ids: [], token: "INFOBIP_API_KEY", signer: "INFOBIP_WEBHOOK_SECRET" },
};
