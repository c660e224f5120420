import { MessagingClient } from "@messaging/sdk";
import type { Sender } from "@messaging/sdk/broadcast";
import { InfobipClient } from "@messaging/sdk/infobip";
import { PlivoClient } from "@messaging/sdk/plivo";
import { SinchSmsClient, type SinchSmsOptions } from "@messaging/sdk/sinch";
import { describe } from "../webhook/text.ts";
import { UserError } from "./command.ts";
import type { Settings } from "./settings.ts";

/** What the commands know about a provider that they can send through. */
interface Provider {
  /** The setting that replaces its address. */
  urlSetting: string;
  /** The host that it has otherwise. */
  host(settings: Settings): string;
  /** The settings to check when it refuses the account. */
  credentials: string;
  create(settings: Settings, baseUrl: string | undefined): MessagingClient | Sender;
}

const PROVIDERS: Readonly<Record<string, Provider>> = {
  messaging: {
    urlSetting: "MESSAGING_BASE_URL",
    host: () => "localhost:3000",
    credentials: "MESSAGING_API_KEY",
    create: (settings, baseUrl) =>
      new MessagingClient({
        apiKey: settings.secret("MESSAGING_API_KEY") ?? "there-is-no-key",
        baseUrl,
      }),
  },
  "sinch-sms": {
    urlSetting: "SINCH_SMS_BASE_URL",
    host: (settings) =>
      `${usesProjectKey(settings) ? "zt." : ""}${settings.text("SINCH_REGION") ?? "us"}` +
      ".sms.api.sinch.com",
    credentials: "SINCH_REGION, and SINCH_API_TOKEN or SINCH_KEY_SECRET",
    create: (settings, baseUrl) =>
      new SinchSmsClient({
        ...usesProjectKey(settings)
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
        baseUrl,
        callbackUrl: callbackUrl(settings, "sinch-sms", "SINCH_SMS_WEBHOOK_URL_TOKEN"),
      }),
  },
  plivo: {
    urlSetting: "PLIVO_BASE_URL",
    host: () => "api.plivo.com",
    credentials: "PLIVO_AUTH_ID and PLIVO_AUTH_TOKEN",
    create: (settings, baseUrl) =>
      new PlivoClient({
        authId: settings.required("PLIVO_AUTH_ID"),
        authToken: settings.required("PLIVO_AUTH_TOKEN"),
        baseUrl,
        callbackUrl: settings.url("PLIVO_WEBHOOK_URL") ?? settings.routeUrl("/webhooks/plivo"),
      }),
  },
  infobip: {
    urlSetting: "INFOBIP_BASE_URL",
    host: (settings) => settings.required("INFOBIP_BASE_URL"),
    credentials: "INFOBIP_API_KEY",
    create: (settings) =>
      new InfobipClient({
        apiKey: settings.required("INFOBIP_API_KEY"),
        baseUrl: settings.required("INFOBIP_BASE_URL"),
        callbackUrl: callbackUrl(settings, "infobip", "INFOBIP_WEBHOOK_URL_TOKEN"),
      }),
  },
};

/** The values that `--provider` takes. */
export const PROVIDER_NAMES = Object.keys(PROVIDERS).join(", ");

/** A provider's client, with what a person needs to be told about it. */
export interface Connection {
  client: MessagingClient | Sender;
  /** The provider and its host. */
  label: string;
  /** An error of the client, with the setting that would put it right. */
  explain(error: unknown): string;
}

/** Returns `name` if it is a provider's. */
export function providerName(name: string): string {
  if (Object.hasOwn(PROVIDERS, name)) return name;
  throw new UserError(`--provider must be one of ${PROVIDER_NAMES}`);
}

/** Builds a provider's client from the settings. */
export function connect(settings: Settings, name: string): Connection {
  const { urlSetting, credentials, create, ...provider } = PROVIDERS[name]!;
  // Infobip's portal shows the address without a scheme.
  const baseUrl = name === "infobip" ? settings.text(urlSetting) : settings.url(urlSetting);
  const client = create(settings, baseUrl);
  const host = URL.parse(baseUrl ?? "")?.host || provider.host(settings);
  const simulator = name === "messaging" ? "start it with `messaging simulator`, or " : "";
  return {
    client,
    label: `${name} (${host})`,
    explain(error): string {
      const { code, outcomeUnknown } = Object(error);
      if (code === "authentication") return `${describe(error)}. Check ${credentials}`;
      if (code === "not_found") return `${describe(error)}. Check ${urlSetting}`;
      if (code !== "connection" || outcomeUnknown) return describe(error);
      const cause = /certificate|tls|ssl/i.test(describe(error))
        ? "has a TLS certificate that is not trusted: name its authority in DENO_CERT, or "
        : `cannot be reached: ${simulator}`;
      return `The API at ${host} ${cause}check ${urlSetting}`;
    },
  };
}

function usesProjectKey(settings: Settings): boolean {
  return Boolean(settings.text("SINCH_PROJECT_ID")) && !settings.text("SINCH_SERVICE_PLAN_ID");
}

/** The webhook server's route for a provider, so that delivery statuses reach the inbox. */
function callbackUrl(
  settings: Settings,
  provider: string,
  tokenSetting: string,
): string | undefined {
  const url = settings.routeUrl(`/webhooks/${provider}`);
  const token = settings.secret(tokenSetting);
  return url && token ? `${url}?token=${encodeURIComponent(token)}` : url;
}
