// What the commands need to know about a provider. Options are plain data, so that they can cross
// threads, and a provider's code is loaded only by the thread that uses it.

import type { MessagingClient, WebhookSource } from "@messaging/sdk";
import type { Sender } from "@messaging/sdk/outbox";
import type { SettingTable } from "../setting.ts";
import type { NameIn, SettingReader, TextNameIn } from "../setting_reader.ts";

/** How settings become the source behind `/webhooks/<provider>`. */
export interface SourceSetup<Table extends SettingTable, Options = unknown> {
  /** The settings that `webhook --help` lists. */
  listed: readonly NameIn<Table>[];
  /** Reads the settings. With no options, the route is off. */
  options(settings: SettingReader<Table>): Options | undefined;
  create(options: Options): Promise<WebhookSource>;
}

/** How settings become a client. */
export interface ClientSetup<
  Table extends SettingTable,
  Options extends { baseUrl?: string } = { baseUrl?: string },
> {
  /** The settings that `send --help` lists. */
  listed: readonly NameIn<Table>[];
  /** The setting that replaces the provider's address. */
  urlSetting: TextNameIn<Table>;
  /** The host that it has otherwise. */
  host(settings: SettingReader<Table>): string;
  /** The settings to check when the provider refuses the account. */
  credentials: string;
  options(settings: SettingReader<Table>): Options;
  create(options: Options): Promise<MessagingClient | Sender>;
  /** What `doctor` cannot vouch for with these options, under the name of each check. */
  caveats?(options: Options): Readonly<Record<string, string>>;
}

/** One provider, as far as it receives, sends and can be simulated. */
export interface ProviderSetup<Table extends SettingTable> {
  /** Its part of the table, in which the SDK's errors find the setting to name. */
  settings: Table;
  source?: SourceSetup<Table>;
  client?: ClientSetup<Table>;
  /**
   * The settings that hold the account's ids, its token, and the secret that signs its callbacks.
   * A provider that signs with a private key has `publicKey` in place of the last.
   */
  simulator?: {
    ids: readonly TextNameIn<Table>[];
    token: TextNameIn<Table>;
    signer?: TextNameIn<Table>;
    publicKey?: TextNameIn<Table>;
  };
}
