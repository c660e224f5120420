import type { InfobipWebhooksOptions } from "@messaging/sdk/infobip";
import type { SinchWebhooksOptions } from "@messaging/sdk/sinch";
import type { StandardWebhooksOptions } from "@messaging/sdk/standard-webhooks";
import type { Settings } from "./settings.ts";
import type { RouteOptions } from "./sources.ts";
import { UserError } from "./user_error.ts";

/** The routes that the settings turn on, each with its credentials. */
export function routeOptions(settings: Settings): RouteOptions {
  const plivo = settings.secrets("PLIVO_AUTH_TOKEN");
  const plivoUrl = settings.url("PLIVO_WEBHOOK_URL") ?? settings.routeUrl("/webhooks/plivo");
  const twilio = settings.secrets("TWILIO_AUTH_TOKEN");
  const sharedKey = settings.secrets("TWILIO_WEBHOOK_SHARED_KEY");
  const infobip = mayNotSign(settings, "INFOBIP_WEBHOOK");
  return {
    secret: settings.secrets("WEBHOOK_SECRET"),
    "sinch-sms": mayNotSign(settings, "SINCH_SMS_WEBHOOK"),
    "sinch-conversation": mayNotSign(settings, "SINCH_CONVERSATION_WEBHOOK"),
    plivo: plivo && { secret: plivo, publicUrl: plivoUrl, v3Only: settings.flag("PLIVO_V3_ONLY") },
    infobip: infobip && {
      ...infobip,
      signatureHeader: settings.text("INFOBIP_WEBHOOK_SIGNATURE_HEADER"),
      algorithm: settings.text("INFOBIP_WEBHOOK_ALGORITHM") as InfobipWebhooksOptions["algorithm"],
    },
    twilio: (twilio ?? sharedKey) && {
      secret: twilio ?? sharedKey!,
      sharedKey,
      publicUrl: settings.url("TWILIO_WEBHOOK_URL") ?? settings.routeUrl("/webhooks/twilio"),
    },
    sent: alwaysSigns(settings, "SENT_WEBHOOK"),
    neeto: mayNotSign(settings, "NEETO_WEBHOOK"),
    "standard-webhooks": alwaysSigns(settings, "STANDARD_WEBHOOK"),
  };
}

function alwaysSigns(settings: Settings, prefix: string): StandardWebhooksOptions | undefined {
  const secret = settings.secrets(`${prefix}_SECRET`);
  return secret && { secret, toleranceMs: settings.integer(`${prefix}_TOLERANCE_MS`, 0) };
}

function mayNotSign(settings: Settings, prefix: string): SinchWebhooksOptions | undefined {
  const basic = pair(settings, `${prefix}_BASIC_AUTH`, "username:password");
  const header = pair(settings, `${prefix}_HEADER`, "Name: value");
  const credentials = {
    secret: settings.secrets(`${prefix}_SECRET`),
    basicAuth: basic && { username: basic[0], password: basic[1] },
    header: header && { name: header[0].trim(), value: header[1] },
    urlToken: settings.secret(`${prefix}_URL_TOKEN`),
  };
  if (!Object.values(credentials).some(Boolean)) return undefined;
  return { ...credentials, toleranceMs: settings.integer(`${prefix}_TOLERANCE_MS`, 0) };
}

/** Splits a setting at its first colon. */
function pair(settings: Settings, name: string, form: string): [string, string] | undefined {
  const text = settings.secret(name);
  if (text === undefined) return undefined;
  const colon = text.indexOf(":");
  if (colon < 1) throw new UserError(`${name} must have the form "${form}"`);
  return [text.slice(0, colon), text.slice(colon + 1)];
}
