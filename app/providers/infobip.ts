import type { InfobipOptions, InfobipWebhooksOptions } from "@messaging/sdk/infobip";
import { GUARDED, guardedCallbackUrl, guardedRoute } from "./credentials.ts";
import { type ClientSetup, type ProviderSetup, settingNames, type SourceSetup } from "./setup.ts";

const WEBHOOK = "INFOBIP_WEBHOOK_";

const source: SourceSetup<InfobipWebhooksOptions> = {
  help: {
    INFOBIP_WEBHOOK_SECRET: "Turns on Infobip's route, as do _URL_TOKEN, _BASIC_AUTH and _HEADER",
  },
  options(settings) {
    const credentials = guardedRoute(settings, WEBHOOK);
    return credentials && {
      ...credentials,
      signatureHeader: settings.text("INFOBIP_WEBHOOK_SIGNATURE_HEADER"),
      algorithm: settings.text("INFOBIP_WEBHOOK_ALGORITHM") as InfobipWebhooksOptions["algorithm"],
    };
  },
  create: async (options) => (await import("@messaging/sdk/infobip")).infobipWebhooks(options),
};

const client: ClientSetup<InfobipOptions> = {
  help: { INFOBIP_API_KEY: "For infobip, with INFOBIP_BASE_URL" },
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
export const infobip: ProviderSetup = {
  settings: [
    ...settingNames("INFOBIP_", "API_KEY BASE_URL"),
    ...settingNames(WEBHOOK, `${GUARDED} ALGORITHM SIGNATURE_HEADER`),
  ],
  source,
  client,
  simulator: { ids: [], token: "INFOBIP_API_KEY", signer: "INFOBIP_WEBHOOK_SECRET" },
};
