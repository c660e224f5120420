import type { Secret, WebhookHandlerOptions, WebhookSource } from "@messaging/sdk";
import type { InfobipWebhooksOptions } from "@messaging/sdk/infobip";
import type { WebhookCredentials } from "@messaging/sdk/neeto";
import type { PlivoWebhooksOptions } from "@messaging/sdk/plivo";
import type { SinchWebhooksOptions } from "@messaging/sdk/sinch";
import type { StandardWebhooksOptions } from "@messaging/sdk/standard-webhooks";
import type { TwilioWebhooksOptions } from "@messaging/sdk/twilio";
import { describe } from "./text.ts";

/** The options of each provider's source. They are plain data, so they can cross threads. */
export interface ProviderOptions {
  "sinch-sms": SinchWebhooksOptions;
  "sinch-conversation": SinchWebhooksOptions;
  plivo: PlivoWebhooksOptions;
  infobip: InfobipWebhooksOptions;
  twilio: TwilioWebhooksOptions;
  sent: StandardWebhooksOptions;
  neeto: WebhookCredentials;
  "standard-webhooks": StandardWebhooksOptions;
}

/** The routes to serve: `/webhooks` for `secret`, and `/webhooks/<provider>` for each provider. */
export interface RouteOptions extends Partial<ProviderOptions> {
  secret?: Secret;
}

/** How the requests to each path are authenticated. */
export type Sources = Map<string, Pick<WebhookHandlerOptions, "secret" | "source">>;

type Name = keyof ProviderOptions;

/** Only the providers in use are loaded. */
const SOURCES: { [P in Name]: () => Promise<(options: ProviderOptions[P]) => WebhookSource> } = {
  "sinch-sms": async () => (await import("@messaging/sdk/sinch")).sinchSmsWebhooks,
  "sinch-conversation": async () =>
    (await import("@messaging/sdk/sinch")).sinchConversationWebhooks,
  plivo: async () => (await import("@messaging/sdk/plivo")).plivoWebhooks,
  infobip: async () => (await import("@messaging/sdk/infobip")).infobipWebhooks,
  twilio: async () => (await import("@messaging/sdk/twilio")).twilioWebhooks,
  sent: async () => (await import("@messaging/sdk/sent")).sentWebhooks,
  neeto: async () => (await import("@messaging/sdk/neeto")).neetoWebhooks,
  "standard-webhooks": async () =>
    (await import("@messaging/sdk/standard-webhooks")).standardWebhooks,
};

/** Builds the source of each route. */
export async function loadSources({ secret, ...providers }: RouteOptions): Promise<Sources> {
  const sources: Sources = new Map(secret ? [["/webhooks", { secret }]] : []);
  async function mount<P extends Name>(name: P, options?: ProviderOptions[P]): Promise<void> {
    const path = `/webhooks/${name}`;
    try {
      if (options) sources.set(path, { source: (await SOURCES[name]())(options) });
    } catch (error) {
      throw new Error(`Cannot set up ${path}: ${describe(error)}`);
    }
  }
  for (const name of Object.keys(SOURCES) as Name[]) await mount(name, providers[name]);
  return sources;
}
