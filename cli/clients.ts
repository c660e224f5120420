import { MessagingClient } from "@messaging/sdk";
import type { Sender } from "@messaging/sdk/broadcast";
import { InfobipClient } from "@messaging/sdk/infobip";
import { PlivoClient } from "@messaging/sdk/plivo";
import { SinchSmsClient, type SinchSmsOptions } from "@messaging/sdk/sinch";
import type { Settings } from "./settings.ts";

/** Builds a client for each value of `--provider`. */
export const CLIENTS = new Map<string, (settings: Settings) => MessagingClient | Sender>([
  ["messaging", (settings) =>
    new MessagingClient({
      apiKey: settings.secret("MESSAGING_API_KEY") ?? "there-is-no-key",
      baseUrl: settings.url("MESSAGING_BASE_URL"),
    })],

  ["sinch-sms", (settings) =>
    new SinchSmsClient({
      ...settings.text("SINCH_PROJECT_ID") && !settings.text("SINCH_SERVICE_PLAN_ID")
        ? {
          projectId: settings.required("SINCH_PROJECT_ID"),
          keyId: settings.required("SINCH_KEY_ID"),
          keySecret: settings.required("SINCH_KEY_SECRET"),
        }
        : {
          servicePlanId: settings.required("SINCH_SERVICE_PLAN_ID"),
          apiToken: settings.required("SINCH_API_TOKEN"),
        },
      region: settings.text("SINCH_REGION") as SinchSmsOptions["region"],
      baseUrl: settings.url("SINCH_SMS_BASE_URL"),
      callbackUrl: callbackUrl(
        settings,
        "sinch-sms",
        settings.secret("SINCH_SMS_WEBHOOK_URL_TOKEN"),
      ),
    })],

  ["plivo", (settings) =>
    new PlivoClient({
      authId: settings.required("PLIVO_AUTH_ID"),
      authToken: settings.required("PLIVO_AUTH_TOKEN"),
      baseUrl: settings.url("PLIVO_BASE_URL"),
      callbackUrl: settings.url("PLIVO_WEBHOOK_URL") ?? callbackUrl(settings, "plivo"),
    })],

  ["infobip", (settings) =>
    new InfobipClient({
      apiKey: settings.required("INFOBIP_API_KEY"),
      baseUrl: settings.required("INFOBIP_BASE_URL"),
      callbackUrl: callbackUrl(settings, "infobip", settings.secret("INFOBIP_WEBHOOK_URL_TOKEN")),
    })],
]);

/** The webhook server's route for a provider, so that delivery statuses reach the inbox. */
function callbackUrl(settings: Settings, provider: string, token?: string): string | undefined {
  const url = settings.routeUrl(`/webhooks/${provider}`);
  return url && token ? `${url}?token=${encodeURIComponent(token)}` : url;
}
