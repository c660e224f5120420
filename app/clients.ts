import type { WebhookCredentials } from "@messaging/sdk/sinch";
import type { ClientOptions, Sending, SendProvider } from "./outbox.ts";
import { routeOptions } from "./routes.ts";
import type { Settings } from "./settings.ts";
import { describe } from "./text.ts";
import { UserError } from "./user_error.ts";

const DEFAULT_RATE = 30;

/** What the commands know about a provider that they can send through. */
interface Provider<Options> {
  /** The setting that replaces its address. */
  urlSetting: string;
  /** The host that it has otherwise. */
  host(settings: Settings): string;
  /** The settings to check when it refuses the account. */
  credentials: string;
  options(settings: Settings): Options;
}

const PROVIDERS: { [P in SendProvider]: Provider<ClientOptions[P]> } = {
  messaging: {
    urlSetting: "MESSAGING_BASE_URL",
    host: () => "localhost:3000",
    credentials: "MESSAGING_API_KEY",
    options: (settings) => ({ apiKey: settings.secret("MESSAGING_API_KEY") ?? "there-is-no-key" }),
  },
  "sinch-sms": {
    urlSetting: "SINCH_SMS_BASE_URL",
    host: (settings) =>
      `${usesProjectKey(settings) ? "zt." : ""}${sinchRegion(settings)}.sms.api.sinch.com`,
    credentials: "SINCH_REGION, and SINCH_API_TOKEN or SINCH_KEY_SECRET",
    options: (settings) => ({
      ...usesProjectKey(settings) ? projectKey(settings) : {
        servicePlanId: settings.required("SINCH_SERVICE_PLAN_ID"),
        apiToken: settings.required("SINCH_API_TOKEN"),
      },
      region: sinchRegion(settings),
      callbackUrl: callbackUrl(settings, "sinch-sms", "with Basic"),
    }),
  },
  "sinch-conversation": {
    urlSetting: "SINCH_CONVERSATION_BASE_URL",
    host: (settings) => `${sinchRegion(settings)}.conversation.api.sinch.com`,
    credentials: "SINCH_REGION, SINCH_KEY_ID and SINCH_KEY_SECRET",
    // Reports go to the app's webhook. A URL of the send's own would be signed with another secret.
    options: (settings) => ({
      ...projectKey(settings),
      appId: settings.required("SINCH_APP_ID"),
      region: sinchRegion(settings),
    }),
  },
  plivo: {
    urlSetting: "PLIVO_BASE_URL",
    host: () => "api.plivo.com",
    credentials: "PLIVO_AUTH_ID and PLIVO_AUTH_TOKEN",
    options: (settings) => ({
      authId: settings.required("PLIVO_AUTH_ID"),
      authToken: settings.required("PLIVO_AUTH_TOKEN"),
      callbackUrl: settings.url("PLIVO_WEBHOOK_URL") ?? settings.routeUrl("/webhooks/plivo"),
    }),
  },
  infobip: {
    urlSetting: "INFOBIP_BASE_URL",
    host: (settings) => settings.required("INFOBIP_BASE_URL").replace(/^\w+:\/\/|\/.*/g, ""),
    credentials: "INFOBIP_API_KEY",
    options: (settings) => ({
      apiKey: settings.required("INFOBIP_API_KEY"),
      baseUrl: settings.required("INFOBIP_BASE_URL"),
      callbackUrl: callbackUrl(settings, "infobip"),
    }),
  },
  twilio: {
    urlSetting: "TWILIO_BASE_URL",
    host: (settings) => {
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
        : { authToken: settings.required("TWILIO_AUTH_TOKEN") },
      region: settings.text("TWILIO_REGION"),
      edge: settings.text("TWILIO_EDGE"),
      callbackUrl: settings.url("TWILIO_WEBHOOK_URL") ?? settings.routeUrl("/webhooks/twilio"),
    }),
  },
};

/** The values that `--provider` takes. */
export const PROVIDER_NAMES = Object.keys(PROVIDERS).join(", ");

/** What to send with, and what a person needs to be told about it. */
export interface Connection {
  sending: Sending;
  /** The provider and its host. */
  label: string;
  /** An error of the client, with the setting that would put it right. */
  explain(error: unknown): string;
}

/** Whether the commands can send through a provider of this name. */
export function isProvider(name: string | undefined): name is SendProvider {
  return Object.hasOwn(PROVIDERS, name ?? "");
}

/** The provider that `--provider` names, or else the settings. */
export function chooseProvider(settings: Settings, flag?: string): SendProvider {
  const name = flag ?? settings.text("SEND_PROVIDER") ?? "messaging";
  if (isProvider(name)) return name;
  throw new UserError(`${flag ? "--provider" : "SEND_PROVIDER"} must be one of ${PROVIDER_NAMES}`);
}

/** Reads a provider's settings. */
export function connect(settings: Settings, provider: SendProvider): Connection {
  const { urlSetting, credentials, ...known } = PROVIDERS[provider];
  const options = known.options(settings);
  const baseUrl = options.baseUrl ??= settings.url(urlSetting);
  const host = URL.parse(baseUrl ?? "")?.host || known.host(settings);
  const simulator = provider === "messaging" ? "start it with `messaging simulator`, or " : "";
  const requestsPerSecond = settings.integer("SEND_RATE", 1) ?? DEFAULT_RATE;
  return {
    sending: {
      provider,
      options,
      from: settings.text("SEND_FROM"),
      queue: settings.text("SEND_QUEUE"),
      requestsPerSecond,
    },
    label: `${provider} (${host})`,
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

function projectKey(settings: Settings): { projectId: string; keyId: string; keySecret: string } {
  return {
    projectId: settings.required("SINCH_PROJECT_ID"),
    keyId: settings.required("SINCH_KEY_ID"),
    keySecret: settings.required("SINCH_KEY_SECRET"),
  };
}

/** The client checks it, and names the regions. */
function sinchRegion(settings: Settings): "us" {
  return (settings.text("SINCH_REGION") ?? "us") as "us";
}

/**
 * The webhook server's route for a provider, with the credentials that it wants. A provider adds
 * none to a send's own URL, and only some take Basic ones from the URL itself.
 */
function callbackUrl(
  settings: Settings,
  provider: "sinch-sms" | "infobip",
  basic?: "with Basic",
): string | undefined {
  const route = settings.routeUrl(`/webhooks/${provider}`);
  if (!route) return undefined;
  const { urlToken, basicAuth, header, secret }: WebhookCredentials =
    routeOptions(settings)[provider] ?? {};
  if (urlToken) return `${route}?token=${encodeURIComponent(urlToken)}`;
  if (basicAuth && basic) {
    const user = [basicAuth.username, basicAuth.password].map(encodeURIComponent).join(":");
    return route.replace("://", () => `://${user}@`);
  }
  if (secret || !basicAuth && !header) return route;
  const setting = `${provider.toUpperCase().replace("-", "_")}_WEBHOOK_URL_TOKEN`;
  throw new UserError(
    `Reports to PUBLIC_URL would get 401, since ${provider} cannot add the route's credentials to ` +
      `them. Set ${setting} to a long random text, here and for the server`,
  );
}
