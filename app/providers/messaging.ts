import type { MessagingClientOptions } from "@messaging/sdk";
import { type ClientSetup, type ProviderSetup, settingNames } from "./setup.ts";

const client: ClientSetup<MessagingClientOptions> = {
  help: { MESSAGING_API_KEY: "For messaging, with MESSAGING_BASE_URL" },
  urlSetting: "MESSAGING_BASE_URL",
  host: () => "localhost:3000",
  credentials: "MESSAGING_API_KEY",
  options: (settings) => ({ apiKey: settings.secret("MESSAGING_API_KEY") ?? "there-is-no-key" }),
  create: async (options) => new (await import("@messaging/sdk")).MessagingClient(options),
};

/** The Messaging API. Its events come to the server's own route, `/webhooks`. */
export const messaging: ProviderSetup = {
  settings: settingNames("MESSAGING_", "API_KEY BASE_URL"),
  client,
};
