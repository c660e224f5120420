import { tidySender } from "@messaging/sdk/sms";
import { readLimits, readOptOutScope } from "./limits.ts";
import type { SendingConfig } from "./outbox.ts";
import { CLIENTS } from "./providers/mod.ts";
import type { Settings } from "./settings.ts";
import { errorText } from "./text.ts";
import { UserError } from "./user_error.ts";

const DEFAULT_RATE = 30;

/** The values that `--provider` takes. */
export const PROVIDER_NAMES = [...CLIENTS.keys()].join(", ");

/** What to send with, and what a person needs to be told about it. */
export interface ConfiguredProvider {
  sending: SendingConfig;
  /** The provider and its host. */
  label: string;
  /** An error of the client, with the setting that would put it right. */
  explain(error: unknown): string;
}

/** Whether the commands can send through a provider of this name. */
export function isProvider(name: string | undefined): boolean {
  return CLIENTS.has(name ?? "");
}

/** The provider that `--provider` names, or else the settings. */
export function chooseProvider(settings: Settings, flag?: string): string {
  const name = flag ?? settings.text("SEND_PROVIDER") ?? "messaging";
  if (isProvider(name)) return name;
  throw new UserError(`${flag ? "--provider" : "SEND_PROVIDER"} must be one of ${PROVIDER_NAMES}`);
}

/** Reads a provider's settings. */
export function configureProvider(settings: Settings, provider: string): ConfiguredProvider {
  const { urlSetting, credentials, ...known } = CLIENTS.get(provider)!;
  const options = known.options(settings);
  const baseUrl = options.baseUrl ??= settings.url(urlSetting);
  const host = URL.parse(baseUrl ?? "")?.host || known.host(settings);
  const simulator = provider === "messaging" ? "start it with `messaging simulator`, or " : "";
  const requestsPerSecond = settings.integer("SEND_RATE", 1) ?? DEFAULT_RATE;
  return {
    sending: {
      provider,
      options,
      from: tidySender(settings.text("SEND_FROM") ?? "") || undefined,
      queue: settings.text("SEND_QUEUE"),
      requestsPerSecond,
      limits: readLimits(settings),
      optOutScope: readOptOutScope(settings),
      providerAnswersKeywords: settings.flag("PROVIDER_ANSWERS_KEYWORDS"),
    },
    label: `${provider} (${host})`,
    explain(error): string {
      const { code, outcomeUnknown, cause }: Record<string, unknown> = Object(error);
      if (code === "authentication") return `${errorText(error)}. Check ${credentials}`;
      if (code === "not_found") return `${errorText(error)}. Check ${urlSetting}`;
      if (code !== "connection" || outcomeUnknown) return errorText(error);
      // Runtimes tell of a certificate only in words, and some do so in the cause of their error.
      const advice = /certificate|tls|ssl/i.test(errorText(Object(cause).cause ?? cause))
        ? "has a TLS certificate that is not trusted: name its authority in DENO_CERT, or "
        : `cannot be reached: ${simulator}`;
      return `The API at ${host} ${advice}check ${urlSetting}`;
    },
  };
}
