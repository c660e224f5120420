// What the commands need to know about a provider. Options are plain data, so that they can cross
// threads, and a provider's code is loaded only by the thread that uses it.

import type { MessagingClient, WebhookSource } from "@messaging/sdk";
import type { Sender } from "@messaging/sdk/outbox";
import type { Settings } from "../settings.ts";

/** Settings by name, each with what it means. */
export type SettingsHelp = Readonly<Record<string, string>>;

/** How settings become the source behind `/webhooks/<provider>`. */
export interface SourceSetup<Options = unknown> {
  /** What `webhook --help` says. */
  help?: SettingsHelp;
  /** Reads the settings. With no options, the route is off. */
  options(settings: Settings): Options | undefined;
  create(options: Options): Promise<WebhookSource>;
}

/** How settings become a client. */
export interface ClientSetup<Options extends { baseUrl?: string } = { baseUrl?: string }> {
  /** What `send --help` says. */
  help: SettingsHelp;
  /** The setting that replaces the provider's address. */
  urlSetting: string;
  /** The host that it has otherwise. */
  host(settings: Settings): string;
  /** The settings to check when the provider refuses the account. */
  credentials: string;
  options(settings: Settings): Options;
  create(options: Options): Promise<MessagingClient | Sender>;
  /** What `doctor` cannot vouch for with these options, under the name of each check. */
  caveats?(options: Options): Readonly<Record<string, string>>;
}

/** One provider, as far as it receives, sends and can be simulated. */
export interface ProviderSetup {
  /** The name of every setting that it reads, so that a misspelt one is noticed. */
  settings: readonly string[];
  source?: SourceSetup;
  client?: ClientSetup;
  /**
   * The settings that hold the account's ids, its token, and the secret that signs its callbacks.
   * A provider that signs with a private key has `publicKey` in place of the last.
   */
  simulator?: { ids: readonly string[]; token: string; signer?: string; publicKey?: string };
}

/** The names of settings that share a first part. `ends` has the rest of each, between spaces. */
export function settingNames(start: string, ends: string): string[] {
  return ends.split(" ").map((end) => start + end);
}
