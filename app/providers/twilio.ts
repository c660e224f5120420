import type { TwilioOptions, TwilioWebhooksOptions } from "@messaging/sdk/twilio";
import type { Settings } from "../settings.ts";
import { type ClientSetup, type ProviderSetup, settingNames, type SourceSetup } from "./setup.ts";

const source: SourceSetup<TwilioWebhooksOptions> = {
  help: {
    TWILIO_AUTH_TOKEN: "Turns on Twilio's route. Subaccounts' tokens follow, between commas",
  },
  options(settings) {
    const tokens = settings.secrets("TWILIO_AUTH_TOKEN")?.flatMap(splitTokens);
    const sharedKey = settings.secrets("TWILIO_WEBHOOK_SHARED_KEY");
    const secret = tokens ?? sharedKey;
    const accountSid = settings.text("TWILIO_ACCOUNT_SID");
    return secret && { secret, sharedKey, accountSid, publicUrl: webhookUrl(settings) };
  },
  create: async (options) => (await import("@messaging/sdk/twilio")).twilioWebhooks(options),
};

const client: ClientSetup<TwilioOptions> = {
  help: { TWILIO_AUTH_TOKEN: "For twilio, with TWILIO_ACCOUNT_SID" },
  urlSetting: "TWILIO_BASE_URL",
  host(settings) {
    const edge = settings.text("TWILIO_EDGE");
    return `api.${edge ? `${edge}.${settings.text("TWILIO_REGION") ?? "us1"}.` : ""}twilio.com`;
  },
  credentials: "TWILIO_ACCOUNT_SID, and TWILIO_AUTH_TOKEN or TWILIO_KEY_SECRET",
  options: (settings) => ({
    accountSid: settings.required("TWILIO_ACCOUNT_SID"),
    ...settings.text("TWILIO_KEY_ID")
      ? {
        keyId: settings.required("TWILIO_KEY_ID"),
        keySecret: settings.required("TWILIO_KEY_SECRET"),
      }
      : { authToken: splitTokens(settings.required("TWILIO_AUTH_TOKEN"))[0]! },
    region: settings.text("TWILIO_REGION"),
    edge: settings.text("TWILIO_EDGE"),
    callbackUrl: webhookUrl(settings),
  }),
  create: async (options) => new (await import("@messaging/sdk/twilio")).TwilioClient(options),
};

/** Twilio. */
export const twilio: ProviderSetup = {
  settings: settingNames(
    "TWILIO_",
    "ACCOUNT_SID AUTH_TOKEN AUTH_TOKEN_PREVIOUS BASE_URL EDGE KEY_ID KEY_SECRET REGION " +
      "WEBHOOK_SHARED_KEY WEBHOOK_SHARED_KEY_PREVIOUS WEBHOOK_URL",
  ),
  source,
  client,
  simulator: { ids: ["TWILIO_ACCOUNT_SID"], token: "TWILIO_AUTH_TOKEN" },
};

function webhookUrl(settings: Settings): string | undefined {
  return settings.url("TWILIO_WEBHOOK_URL") ?? settings.routeUrl("/webhooks/twilio");
}

/** Each subaccount signs with a token of its own. The first token is the one that sends. */
function splitTokens(text: string): string[] {
  return text.split(/\s*,\s*/).filter(Boolean);
}
