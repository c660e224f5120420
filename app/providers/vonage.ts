import type { VonageOptions, VonageWebhooksOptions } from "@messaging/sdk/vonage";
import { UserError } from "../user_error.ts";
import { SIGNED, signedRoute } from "./credentials.ts";
import { type ClientSetup, type ProviderSetup, settingNames, type SourceSetup } from "./setup.ts";

const WEBHOOK = "VONAGE_WEBHOOK_";
const CREDENTIALS =
  "VONAGE_APPLICATION_ID and VONAGE_PRIVATE_KEY, or VONAGE_API_KEY and VONAGE_API_SECRET";

const source: SourceSetup<VonageWebhooksOptions> = {
  help: { VONAGE_WEBHOOK_SECRET: "The account's signature secret, which turns on Vonage's route" },
  options: (settings) => signedRoute(settings, WEBHOOK),
  create: async (options) => (await import("@messaging/sdk/vonage")).vonageWebhooks(options),
};

const client: ClientSetup<VonageOptions> = {
  help: {
    VONAGE_PRIVATE_KEY: "For vonage, with VONAGE_APPLICATION_ID",
    VONAGE_API_SECRET: "For vonage, with VONAGE_API_KEY, beside those or in their place",
    VONAGE_PAID_LOOK_UPS: "Lets reconciling use Vonage's Reports API, which costs money (false)",
  },
  urlSetting: "VONAGE_BASE_URL",
  host: () => "api.nexmo.com",
  credentials: CREDENTIALS,
  options(settings) {
    const credentials = {
      applicationId: settings.text("VONAGE_APPLICATION_ID"),
      privateKey: settings.text("VONAGE_PRIVATE_KEY"),
      apiKey: settings.text("VONAGE_API_KEY"),
      apiSecret: settings.text("VONAGE_API_SECRET"),
    };
    if (!Object.values(credentials).some(Boolean)) throw new UserError(`Set ${CREDENTIALS}`);
    return {
      ...credentials,
      paidLookUps: settings.flag("VONAGE_PAID_LOOK_UPS"),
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
export const vonage: ProviderSetup = {
  settings: [
    ...settingNames(WEBHOOK, SIGNED),
    ...settingNames(
      "VONAGE_",
      "API_KEY API_SECRET APPLICATION_ID BASE_URL PAID_LOOK_UPS PRIVATE_KEY",
    ),
  ],
  source,
  client,
  simulator: {
    ids: ["VONAGE_API_KEY"],
    token: "VONAGE_API_SECRET",
    signer: "VONAGE_WEBHOOK_SECRET",
  },
};
