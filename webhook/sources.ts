import type { WebhookHandlerOptions, WebhookSource } from "@messaging/sdk";
import { infobipWebhooks, type InfobipWebhooksOptions } from "@messaging/sdk/infobip";
import { neetoWebhooks, type WebhookCredentials } from "@messaging/sdk/neeto";
import { plivoWebhooks } from "@messaging/sdk/plivo";
import { sentWebhooks } from "@messaging/sdk/sent";
import { sinchConversationWebhooks, sinchSmsWebhooks } from "@messaging/sdk/sinch";
import { standardWebhooks, type StandardWebhooksOptions } from "@messaging/sdk/standard-webhooks";
import { describe, UserError } from "../cli/command.ts";
import type { Settings } from "../cli/settings.ts";

/** The sample server's secret, which anybody can look up. */
const SAMPLE_SECRET = "mySecret";

/** How the requests to each path are authenticated. */
export type Sources = Map<string, Pick<WebhookHandlerOptions, "secret" | "source">>;

/** Builds a provider's source, or gives `undefined` if the settings do not turn it on. */
type Configure = (settings: Settings, routeUrl: string | undefined) => WebhookSource | undefined;

const PROVIDERS: Readonly<Record<string, Configure>> = {
  "sinch-sms": mayNotSign("SINCH_SMS_WEBHOOK", sinchSmsWebhooks),
  "sinch-conversation": mayNotSign("SINCH_CONVERSATION_WEBHOOK", sinchConversationWebhooks),
  plivo(settings, routeUrl) {
    const publicUrl = settings.url("PLIVO_WEBHOOK_URL") ?? routeUrl;
    const secret = settings.secrets("PLIVO_AUTH_TOKEN");
    return secret && plivoWebhooks({ secret, publicUrl, v3Only: settings.flag("PLIVO_V3_ONLY") });
  },
  infobip: mayNotSign("INFOBIP_WEBHOOK", (credentials, settings) =>
    infobipWebhooks({
      ...credentials,
      signatureHeader: settings.text("INFOBIP_WEBHOOK_SIGNATURE_HEADER"),
      algorithm: settings.text("INFOBIP_WEBHOOK_ALGORITHM") as InfobipWebhooksOptions["algorithm"],
    })),
  sent: alwaysSigns("SENT_WEBHOOK", sentWebhooks),
  neeto: mayNotSign("NEETO_WEBHOOK", neetoWebhooks),
  "standard-webhooks": alwaysSigns("STANDARD_WEBHOOK", standardWebhooks),
};

/** Works out the webhook routes from the settings, with a note on each weak spot. */
export function configureSources(
  settings: Settings,
  host: string,
): { sources: Sources; notes: string[] } {
  const sources: Sources = new Map();
  const notes: string[] = [];
  // A server with a public address is not private, even though a tunnel reaches it on loopback.
  const isPrivate = /^(localhost|::1|127(\.\d{1,3}){3})$/i.test(host) &&
    !settings.text("PUBLIC_URL");
  const secret = settings.secrets("WEBHOOK_SECRET") ?? (isPrivate ? [SAMPLE_SECRET] : undefined);
  if (secret) sources.set("/webhooks", { secret });
  if (secret?.includes(SAMPLE_SECRET)) {
    notes.push(
      "warning: /webhooks accepts the public sample secret: set WEBHOOK_SECRET before you expose it",
    );
  }

  for (const [provider, configure] of Object.entries(PROVIDERS)) {
    const path = `/webhooks/${provider}`;
    const routeUrl = settings.routeUrl(path);
    try {
      const source = configure(settings, routeUrl);
      if (source) sources.set(path, { source });
    } catch (error) {
      throw new UserError(`Cannot set up ${path}: ${describe(error)}`);
    }
  }
  if (!sources.size) {
    throw new UserError("WEBHOOK_SECRET must be set with PUBLIC_URL, or a HOST beyond loopback");
  }
  return { sources, notes };
}

function alwaysSigns(
  prefix: string,
  create: (options: StandardWebhooksOptions) => WebhookSource,
): Configure {
  return (settings) => {
    const secret = settings.secrets(`${prefix}_SECRET`);
    return secret && create({ secret, toleranceMs: settings.integer(`${prefix}_TOLERANCE_MS`, 0) });
  };
}

function mayNotSign(
  prefix: string,
  create: (
    options: WebhookCredentials & { toleranceMs?: number },
    settings: Settings,
  ) => WebhookSource,
): Configure {
  return (settings) => {
    const basic = pair(settings, `${prefix}_BASIC_AUTH`, "username:password");
    const header = pair(settings, `${prefix}_HEADER`, "Name: value");
    const credentials = {
      secret: settings.secrets(`${prefix}_SECRET`),
      basicAuth: basic && { username: basic[0], password: basic[1] },
      header: header && { name: header[0].trim(), value: header[1] },
      urlToken: settings.secret(`${prefix}_URL_TOKEN`),
    };
    if (!Object.values(credentials).some(Boolean)) return undefined;
    const toleranceMs = settings.integer(`${prefix}_TOLERANCE_MS`, 0);
    return create({ ...credentials, toleranceMs }, settings);
  };
}

/** Splits a setting at its first colon. */
function pair(settings: Settings, name: string, form: string): [string, string] | undefined {
  const text = settings.secret(name);
  if (text === undefined) return undefined;
  const colon = text.indexOf(":");
  if (colon < 1) throw new UserError(`${name} must have the form "${form}"`);
  return [text.slice(0, colon), text.slice(colon + 1)];
}
