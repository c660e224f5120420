// What `--help` says of each setting. docs/ has the details.

import { CLIENTS, SOURCES } from "./providers/mod.ts";
import type { SettingsHelp } from "./providers/setup.ts";

export const DATABASE: SettingsHelp = {
  DATABASE_URL: "sqlite:data/inbox.db by default, or postgres://…",
  DATABASE_SCHEMA: "PostgreSQL's schema for the tables",
  DATABASE_POOL_SIZE: "The most connections to PostgreSQL (10)",
  DATABASE_TIMEOUT_MS: "The longest wait for one of its answers (10000)",
};

export const RETENTION: SettingsHelp = {
  INBOX_RETENTION_DAYS: "How long handled events are kept (30)",
  INBOX_HISTORY_DAYS: "How long status histories are kept (400)",
};

export const SERVER: SettingsHelp = {
  "PORT, HOST": "Where to listen (3010, 127.0.0.1)",
  PUBLIC_URL: "The server's address as providers see it",
  WEBHOOK_SECRET: "The Messaging API's secret (mySecret, on loopback only)",
  WEBHOOK_HANDLER: "A module whose default export handles each event, in place of printing it",
  ...helpOf(SOURCES),
  OPT_OUT_KEYWORDS: "More keywords, between commas. So are OPT_IN_KEYWORDS and HELP_KEYWORDS",
  IGNORED_KEYWORDS: "Built-in keywords to turn off, such as CANCEL",
  SEND_PROVIDER: "Turns on the outbox's worker, and lets handlers send. See `send --help`",
  RECONCILE_INTERVAL_MS:
    "How often to ask the provider for missed webhooks (900000). 0 turns it off",
  HELP_REPLY: "The answer to HELP, if any",
  STOP_REPLY: "The one confirmation of a STOP, if any",
  PROVIDER_ANSWERS_KEYWORDS: "Whether the provider answers STOP and HELP itself: true or false",
  WORKER_CONCURRENCY: "How many events are handled at once (32, or 256 when printing)",
  WORKER_MAX_ATTEMPTS: "How many tries an event gets (15)",
  WORKER_TIMEOUT_MS: "The handler's deadline (60000)",
  METRICS_PORT: "Serves /metrics there, and the health routes",
  LOG_FORMAT: "text or json (text)",
};

export const CONSOLE: SettingsHelp = {
  CONSOLE_PORT: "Where to listen (3011), with CONSOLE_HOST (127.0.0.1)",
  CONSOLE_TOKEN: "Opens the pages and the API (a random one, printed in a link)",
  CONSOLE_URL: "The console's address behind a proxy",
  CONSOLE_USER_HEADER: "The header in which a proxy that signs people in names the user",
};

export const SIMULATOR: SettingsHelp = {
  "PORT, HOST": "Where to listen (3000, 127.0.0.1)",
  WEBHOOK_URL: "Where to post events (the provider's route on localhost:3010)",
  WEBHOOK_SECRET: "Signs the events (mySecret)",
  DELIVERY_DELAY_MS: "The time from a send to its event (100)",
  MESSAGING_API_KEY: "The key to accept (there-is-no-key). " +
    "Other providers take the settings that `send` and `webhook` read",
};

export const SENDING: SettingsHelp = {
  SEND_PROVIDER: "The default for --provider (messaging)",
  SEND_FROM: "The default for --from",
  SEND_QUEUE: "Keeps one account's messages from the workers of another",
  SEND_RATE: "The most requests a second (30)",
  SEND_COUNTRIES: "The only countries to send to, such as US,CA",
  SEND_LIMIT_PER_RECIPIENT: "The most messages to one person, such as 5/1h",
  SEND_LIMIT_TOTAL: "The most messages in all, such as 10000/1d",
  SEND_OPT_OUT_SCOPE: "Whose STOPs bar a message: those to all senders, or to its sender (all)",
  PUBLIC_URL: "The webhook server's address, to which providers report",
  ...helpOf(CLIENTS),
};

function helpOf(providers: ReadonlyMap<string, { help?: SettingsHelp }>): SettingsHelp {
  return Object.fromEntries(
    [...providers.values()].flatMap(({ help = {} }) => Object.entries(help)),
  );
}
