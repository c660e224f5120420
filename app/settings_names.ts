import { closest, distance } from "fastest-levenshtein";
import { PROVIDERS } from "./providers/mod.ts";
import { settingNames } from "./providers/setup.ts";

/** The name of every setting. */
const NAMES = Object.entries({
  "": "PORT HOST PUBLIC_URL LOG_FORMAT DELIVERY_DELAY_MS RECONCILE_INTERVAL_MS HELP_REPLY " +
    "STOP_REPLY HELP_KEYWORDS IGNORED_KEYWORDS OPT_IN_KEYWORDS OPT_OUT_KEYWORDS " +
    "PROVIDER_ANSWERS_KEYWORDS",
  CONSOLE_: "HOST PORT TOKEN URL USER_HEADER",
  DATABASE_: "URL SCHEMA POOL_SIZE TIMEOUT_MS",
  INBOX_: "MAX_WAITING RETENTION_DAYS HISTORY_DAYS",
  METRICS_: "HOST PORT",
  SEND_: "PROVIDER FROM QUEUE RATE COUNTRIES LIMIT_PER_RECIPIENT LIMIT_TOTAL OPT_OUT_SCOPE",
  WEBHOOK_: "SECRET SECRET_PREVIOUS HANDLER URL",
  WORKER_: "CONCURRENCY LEASE_MS MAX_ATTEMPTS RETRY_DELAY_MS TIMEOUT_MS",
}).flatMap(([start, ends]) => settingNames(start, ends))
  .concat(Object.values(PROVIDERS).flatMap(({ settings }) => settings));

/** Whether this is the name of a setting. */
export function isSetting(name: string): boolean {
  return NAMES.includes(name);
}

/** The setting that `name` nearly is. Other names are the application's own. */
export function meantSetting(name: string): string | undefined {
  if (isSetting(name)) return undefined;
  const upper = name.toUpperCase();
  const nearest = closest(upper, NAMES);
  // Many short words are one letter from PORT or HOST.
  return distance(upper, nearest) <= (nearest.length > 4 ? 2 : 0) ? nearest : undefined;
}
