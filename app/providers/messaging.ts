import type { MessagingClientOptions } from "@messaging/sdk";
import { secret, setting, url } from "../setting.ts";
import type { ClientSetup, ProviderSetup } from "./setup.ts";

const MESSAGING = {
  MESSAGING_API_KEY: setting(secret, "The Messaging API's key", "there-is-no-key"),
  MESSAGING_BASE_URL: setting(url, "Replaces its address"),
};

const client: ClientSetup<typeof MESSAGING, MessagingClientOptions> = {
  listed: ["MESSAGING_API_KEY", "MESSAGING_BASE_URL"],
  urlSetting: "MESSAGING_BASE_URL",
  host: () => "localhost:3000",
  credentials: "MESSAGING_API_KEY",
  options: (settings) => ({ apiKey: settings.get("MESSAGING_API_KEY") }),
  create: async (options) => new (await import("@messaging/sdk")).MessagingClient(options),
};

/** The Messaging API. Its events come to the server's own route, `/webhooks`. */
export const messaging: ProviderSetup<typeof MESSAGING> = {
  settings: MESSAGING,
  client,
};
