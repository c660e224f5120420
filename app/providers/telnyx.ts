import type { TelnyxOptions, TelnyxWebhooksOptions } from "@messaging/sdk/telnyx";
import { type ClientSetup, type ProviderSetup, settingNames, type SourceSetup } from "./setup.ts";

const source: SourceSetup<TelnyxWebhooksOptions> = {
  help: { TELNYX_PUBLIC_KEY: "Turns on Telnyx's route" },
  options(settings) {
    const publicKey = settings.secrets("TELNYX_PUBLIC_KEY");
    const toleranceMs = settings.integer("TELNYX_WEBHOOK_TOLERANCE_MS", 0);
    return publicKey && { publicKey, toleranceMs };
  },
  create: async (options) => (await import("@messaging/sdk/telnyx")).telnyxWebhooks(options),
};

const client: ClientSetup<TelnyxOptions> = {
  help: { TELNYX_API_KEY: "For telnyx. Sending from a name needs TELNYX_MESSAGING_PROFILE_ID" },
  urlSetting: "TELNYX_BASE_URL",
  host: () => "api.telnyx.com",
  credentials: "TELNYX_API_KEY",
  options: (settings) => ({
    apiKey: settings.required("TELNYX_API_KEY"),
    messagingProfileId: settings.text("TELNYX_MESSAGING_PROFILE_ID"),
    callbackUrl: settings.routeUrl("/webhooks/telnyx"),
  }),
  create: async (options) => new (await import("@messaging/sdk/telnyx")).TelnyxClient(options),
};

/** Telnyx. */
export const telnyx: ProviderSetup = {
  settings: settingNames(
    "TELNYX_",
    "API_KEY BASE_URL MESSAGING_PROFILE_ID PUBLIC_KEY PUBLIC_KEY_PREVIOUS WEBHOOK_TOLERANCE_MS",
  ),
  source,
  client,
  simulator: {
    ids: ["TELNYX_MESSAGING_PROFILE_ID"],
    token: "TELNYX_API_KEY",
    publicKey: "TELNYX_PUBLIC_KEY",
  },
};
