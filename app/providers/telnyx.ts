import type { TelnyxOptions, TelnyxWebhooksOptions } from "@messaging/sdk/telnyx";
import { integer, secret, setting, text, url } from "../setting.ts";
import type { ClientSetup, ProviderSetup, SourceSetup } from "./setup.ts";

const TELNYX = {
  TELNYX_API_KEY: setting(secret, "For telnyx"),
  TELNYX_BASE_URL: setting(url, "Replaces the provider's address"),
  TELNYX_MESSAGING_PROFILE_ID: setting(text, "For telnyx, to send from a name"),
  TELNYX_PUBLIC_KEY: setting(secret, "Turns on Telnyx's route"),
  TELNYX_PUBLIC_KEY_PREVIOUS: setting(secret, "The old one, during a rotation"),
  TELNYX_WEBHOOK_TOLERANCE_MS: setting(integer(0), "How far off a signed time may be"),
};

const source: SourceSetup<typeof TELNYX, TelnyxWebhooksOptions> = {
  listed: ["TELNYX_PUBLIC_KEY"],
  options(settings) {
    const publicKey = settings.secrets("TELNYX_PUBLIC_KEY");
    const toleranceMs = settings.get("TELNYX_WEBHOOK_TOLERANCE_MS");
    return publicKey && { publicKey, toleranceMs };
  },
  create: async (options) => (await import("@messaging/sdk/telnyx")).telnyxWebhooks(options),
};

const client: ClientSetup<typeof TELNYX, TelnyxOptions> = {
  listed: ["TELNYX_API_KEY", "TELNYX_MESSAGING_PROFILE_ID"],
  urlSetting: "TELNYX_BASE_URL",
  host: () => "api.telnyx.com",
  credentials: "TELNYX_API_KEY",
  options: (settings) => ({
    apiKey: settings.required("TELNYX_API_KEY"),
    messagingProfileId: settings.get("TELNYX_MESSAGING_PROFILE_ID"),
    callbackUrl: settings.routeUrl("/webhooks/telnyx"),
  }),
  create: async (options) => new (await import("@messaging/sdk/telnyx")).TelnyxClient(options),
};

/** Telnyx. */
export const telnyx: ProviderSetup<typeof TELNYX> = {
  settings: TELNYX,
  source,
  client,
  simulator: {
    ids: ["TELNYX_MESSAGING_PROFILE_ID"],
    token: "TELNYX_API_KEY",
    publicKey: "TELNYX_PUBLIC_KEY",
  },
};
