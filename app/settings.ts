// Every setting, grouped as `--help` lists them. Each provider's part is in its own file.

import { rateLimit } from "./limits.ts";
import { PROVIDER_SETTINGS } from "./providers/mod.ts";
import {
  duration,
  flag,
  integer,
  list,
  oneOf,
  port,
  secret,
  setting,
  text,
  url,
} from "./setting.ts";
import { PUBLIC, SettingReader } from "./setting_reader.ts";

/** The sample server's secret, which anybody can look up. */
export const SAMPLE_SECRET = "mySecret";
/**
 * How many events are printed at once. It is enough for a whole commit, since events that are left
 * over need a second commit to be claimed.
 */
export const PRINTED_AT_ONCE = 256;

const LOOPBACK = "127.0.0.1";
const days = integer(0, 36_500);
const scope = (text: string, name: string): "all" | "sender" =>
  oneOf("all", "sender")(text.trim().toLowerCase(), name);

/** Where the inbox is. */
export const DATABASE = {
  DATABASE_URL: setting(text, "sqlite:<path> or postgres://…", "sqlite:data/inbox.db"),
  DATABASE_SCHEMA: setting(text, "PostgreSQL's schema for the tables"),
  DATABASE_POOL_SIZE: setting(integer(1), "The most connections to PostgreSQL", 10),
  DATABASE_TIMEOUT_MS: setting(duration(1), "The longest wait for one of its answers", 10_000),
};

/** How long the inbox keeps things. */
export const RETENTION = {
  INBOX_RETENTION_DAYS: setting(days, "How long handled events are kept", 30),
  INBOX_HISTORY_DAYS: setting(days, "How long status histories are kept", 400),
};

/** The webhook server's own settings. */
export const SERVER = {
  HOST: setting(text, "The address to listen on", LOOPBACK),
  PORT: setting(port, "The port to listen on", 3010),
  ...PUBLIC,
  WEBHOOK_SECRET: setting(
    secret,
    `The Messaging API's secret (${SAMPLE_SECRET}, on loopback only)`,
  ),
  WEBHOOK_SECRET_PREVIOUS: setting(secret, "The old secret, during a rotation"),
  WEBHOOK_HANDLER: setting(text, "A module whose default export handles each event"),
  INBOX_MAX_WAITING: setting(integer(1), "How many requests may wait for the database", 1_000),
  OPT_OUT_KEYWORDS: setting(list, "More keywords like STOP, between commas"),
  OPT_IN_KEYWORDS: setting(list, "More keywords like START"),
  HELP_KEYWORDS: setting(list, "More keywords like HELP"),
  IGNORED_KEYWORDS: setting(list, "Built-in keywords to turn off, such as CANCEL"),
  RECONCILE_INTERVAL_MS: setting(duration(0), "How often to reconcile. 0 turns it off", 900_000),
  HELP_REPLY: setting(text, "The answer to HELP, if any"),
  STOP_REPLY: setting(text, "The one confirmation of a STOP, if any"),
  PROVIDER_ANSWERS_KEYWORDS: setting(flag, "Whether the provider answers STOP and HELP itself"),
  WORKER_CONCURRENCY: setting(integer(1), `Events at once, or ${PRINTED_AT_ONCE} if printing`, 32),
  WORKER_MAX_ATTEMPTS: setting(integer(1), "How many tries an event gets", 15),
  WORKER_RETRY_DELAY_MS: setting(duration(0), "The wait before the second try", 1_000),
  WORKER_TIMEOUT_MS: setting(duration(1), "The handler's deadline", 60_000),
  WORKER_LEASE_MS: setting(duration(100), "How long a dead worker keeps its events", 15_000),
  METRICS_HOST: setting(text, "The address for METRICS_PORT", LOOPBACK),
  METRICS_PORT: setting(port, "Serves /metrics there, and the health routes"),
  LOG_FORMAT: setting(oneOf("text", "json"), "text or json", "text"),
};

/** The console's own settings. */
export const CONSOLE = {
  CONSOLE_HOST: setting(text, "The address that the console listens on", LOOPBACK),
  CONSOLE_PORT: setting(port, "The console's port", 3011),
  CONSOLE_TOKEN: setting(secret, "Opens the pages and the API (a random one, printed in a link)"),
  CONSOLE_URL: setting(url, "The console's address behind a proxy"),
  CONSOLE_USER_HEADER: setting(text, "The header in which a proxy names the signed-in user"),
};

/** The simulator's settings. It has a default port of its own. */
export const SIMULATOR = {
  PORT: { ...SERVER.PORT, default: 3000 },
  WEBHOOK_URL: setting(url, "Where the simulator posts events (the provider's route on localhost)"),
  DELIVERY_DELAY_MS: setting(duration(0), "The time from a simulated send to its event", 100),
};

/** How to send, whatever the provider. */
export const SENDING = {
  SEND_PROVIDER: setting(text, "The provider. Servers send only if it is set", "messaging"),
  SEND_FROM: setting(text, "The sender, unless a message names its own"),
  SEND_QUEUE: setting(text, "Keeps one account's messages from the workers of another"),
  SEND_RATE: setting(integer(1), "The most requests a second", 30),
  SEND_COUNTRIES: setting(list, "The only countries to send to, such as US,CA"),
  SEND_LIMIT_PER_RECIPIENT: setting(rateLimit, "The most messages to one person, such as 5/1h"),
  SEND_LIMIT_TOTAL: setting(rateLimit, "The most messages in all, such as 10000/1d"),
  SEND_OPT_OUT_SCOPE: setting(scope, "Whose STOPs bar a message: all, or sender", "all"),
};

/** The whole table. `SERVER` follows `SIMULATOR`, so that `PORT` has the server's default. */
export const SETTINGS = {
  ...SIMULATOR,
  ...SERVER,
  ...DATABASE,
  ...RETENTION,
  ...CONSOLE,
  ...SENDING,
  ...PROVIDER_SETTINGS,
};

/** The name of a setting. */
export type SettingName = keyof typeof SETTINGS;

/** The value of every setting. */
export class Settings extends SettingReader<typeof SETTINGS> {
  constructor(values: Readonly<Record<string, string | undefined>>) {
    super(SETTINGS, values);
  }
}
