import type { TwilioOptions, TwilioWebhooksOptions } from "@messaging/sdk/twilio";
import { secret, setting, text, url } from "../setting.ts";
import type { SettingReader } from "../setting_reader.ts";
import type { ClientSetup, ProviderSetup, SourceSetup } from "./setup.ts";

const TWILIO = {
  TWILIO_ACCOUNT_SID: setting(text, "For twilio"),
  TWILIO_AUTH_TOKEN: setting(
    secret,
    "Turns on the route, and sends. Subaccounts' tokens follow, between commas",
  ),
  TWILIO_AUTH_TOKEN_PREVIOUS: setting(secret, "The old one, during a rotation"),
  TWILIO_BASE_URL: setting(url, "Replaces the provider's address"),
  TWILIO_EDGE: setting(text, "The edge location to send through"),
  TWILIO_KEY_ID: setting(text, "An API key, to send with in place of the token"),
  TWILIO_KEY_SECRET: setting(secret, "That key's secret"),
  TWILIO_REGION: setting(text, "The account's region"),
  TWILIO_WEBHOOK_SHARED_KEY: setting(secret, "A shared key that signs webhooks"),
  TWILIO_WEBHOOK_SHARED_KEY_PREVIOUS: setting(secret, "The old one, during a rotation"),
  TWILIO_WEBHOOK_URL: setting(url, "The route's whole address, if a proxy renames it"),
};

const source: SourceSetup<typeof TWILIO, TwilioWebhooksOptions> = {
  listed: ["TWILIO_AUTH_TOKEN"],
  options(settings) {
    const tokens = settings.secrets("TWILIO_AUTH_TOKEN")?.flatMap(splitTokens);
    const sharedKey = settings.secrets("TWILIO_WEBHOOK_SHARED_KEY");
    const secret = tokens ?? sharedKey;
    const accountSid = settings.get("TWILIO_ACCOUNT_SID");
    return secret && { secret, sharedKey, accountSid, publicUrl: webhookUrl(settings) };
  },
  create: async (options) => (await import("@messaging/sdk/twilio")).twilioWebhooks(options),
};

const client: ClientSetup<typeof TWILIO, TwilioOptions> = {
  listed: ["TWILIO_ACCOUNT_SID", "TWILIO_AUTH_TOKEN"],
  urlSetting: "TWILIO_BASE_URL",
  host(settings) {
    const edge = settings.get("TWILIO_EDGE");
    return `api.${edge ? `${edge}.${settings.get("TWILIO_REGION") ?? "us1"}.` : ""}twilio.com`;
  },
  credentials: "TWILIO_ACCOUNT_SID, and TWILIO_AUTH_TOKEN or TWILIO_KEY_SECRET",
  options: (settings) => ({
    accountSid: settings.required("TWILIO_ACCOUNT_SID"),
    ...settings.get("TWILIO_KEY_ID")
      ? {
        keyId: settings.required("TWILIO_KEY_ID"),
        keySecret: settings.required("TWILIO_KEY_SECRET"),
      }
      : { authToken: splitTokens(settings.required("TWILIO_AUTH_TOKEN"))[0]! },
    region: settings.get("TWILIO_REGION"),
    edge: settings.get("TWILIO_EDGE"),
    callbackUrl: webhookUrl(settings),
  }),
  create: async (options) => new (await import("@messaging/sdk/twilio")).TwilioClient(options),
};

/** Twilio. */
export const twilio: ProviderSetup<typeof TWILIO> = {
  settings: TWILIO,
  source,
  client,
  simulator: { ids: ["TWILIO_ACCOUNT_SID"], token: "TWILIO_AUTH_TOKEN" },
};

function webhookUrl(settings: SettingReader<typeof TWILIO>): string | undefined {
  return settings.get("TWILIO_WEBHOOK_URL") ?? settings.routeUrl("/webhooks/twilio");
}

/** Each subaccount signs with a token of its own. The first token is the one that sends. */
function splitTokens(text: string): string[] {
  return text.split(/\s*,\s*/).filter(Boolean);
}
