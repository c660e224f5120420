import type { VonageOptions, VonageWebhooksOptions } from "@messaging/sdk/vonage";
import { flag, secret, setting, text, url } from "../setting.ts";
import { UserError } from "../user_error.ts";
import { signedRoute, signedSettings } from "./credentials.ts";
import type { ClientSetup, ProviderSetup, SourceSetup } from "./setup.ts";

const WEBHOOK = "VONAGE_WEBHOOK_";
const CREDENTIALS =
  "VONAGE_APPLICATION_ID and VONAGE_PRIVATE_KEY, or VONAGE_API_KEY and VONAGE_API_SECRET";

const VONAGE = {
  ...signedSettings(WEBHOOK),
  VONAGE_API_KEY: setting(text, "For vonage, beside an application or in its place"),
  VONAGE_API_SECRET: setting(secret, "That key's secret"),
  VONAGE_APPLICATION_ID: setting(text, "For vonage"),
  VONAGE_BASE_URL: setting(url, "Replaces the provider's address"),
  VONAGE_PAID_LOOK_UPS: setting(flag, "Lets reconciling ask Vonage, which costs money", false),
  VONAGE_PRIVATE_KEY: setting(text, "That application's private key"),
};

const source: SourceSetup<typeof VONAGE, VonageWebhooksOptions> = {
  listed: ["VONAGE_WEBHOOK_SECRET"],
  options: (settings) => signedRoute(settings, WEBHOOK),
  create: async (options) => (await import("@messaging/sdk/vonage")).vonageWebhooks(options),
};

const client: ClientSetup<typeof VONAGE, VonageOptions> = {
  listed: ["VONAGE_APPLICATION_ID", "VONAGE_PRIVATE_KEY", "VONAGE_API_KEY", "VONAGE_API_SECRET"],
  urlSetting: "VONAGE_BASE_URL",
  host: () => "api.nexmo.com",
  credentials: CREDENTIALS,
  options(settings) {
    const credentials = {
      applicationId: settings.get("VONAGE_APPLICATION_ID"),
      privateKey: settings.get("VONAGE_PRIVATE_KEY"),
      apiKey: settings.get("VONAGE_API_KEY"),
      apiSecret: settings.text("VONAGE_API_SECRET"),
    };
    if (!Object.values(credentials).some(Boolean)) throw new UserError(`Set ${CREDENTIALS}`);
    return {
      ...credentials,
      paidLookUps: settings.get("VONAGE_PAID_LOOK_UPS"),
      callbackUrl: settings.routeUrl("/webhooks/vonage"),
    };
  },
  create: async (options) => new (await import("@messaging/sdk/vonage")).VonageClient(options),
  caveats: ({ applicationId, paidLookUps }) => ({
    ...applicationId && {
      "private key": "Only a send shows whether Vonage accepts it. The other checks use " +
        "VONAGE_API_KEY and VONAGE_API_SECRET",
    },
    ...!paidLookUps && {
      "missed STOPs": "Vonage charges for look-ups, so they are off. It repeats a webhook for 24 " +
        "hours, but a STOP that is missed for longer, or refused with 401, is never found. To " +
        "recover those, set VONAGE_PAID_LOOK_UPS=true",
    },
  }),
};

/** Vonage. */
export const vonage: ProviderSetup<typeof VONAGE> = {
  settings: VONAGE,
  source,
  client,
  simulator: {
    ids: ["VONAGE_API_KEY"],
    token: "VONAGE_API_SECRET",
    signer: "VONAGE_WEBHOOK_SECRET",
  },
};
