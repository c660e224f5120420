import type { SendLimits } from "@messaging/sdk/outbox";
import { tidySender } from "@messaging/sdk/sms";
import type { SendingConfig } from "./outbox.ts";
import { CLIENTS } from "./providers/mod.ts";
import type { Settings } from "./settings.ts";
import { errorText } from "./text.ts";
import { UserError } from "./user_error.ts";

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
  const name = flag ?? settings.get("SEND_PROVIDER");
  if (isProvider(name)) return name;
  throw new UserError(`${flag ? "--provider" : "SEND_PROVIDER"} must be one of ${PROVIDER_NAMES}`);
}

/** Reads a provider's settings. */
export function configureProvider(settings: Settings, provider: string): ConfiguredProvider {
  const { urlSetting, credentials, ...known } = CLIENTS.get(provider)!;
  const options = known.options(settings);
  const baseUrl = options.baseUrl ??= settings.get(urlSetting);
  const host = URL.parse(baseUrl ?? "")?.host || known.host(settings);
  const simulator = provider === "messaging" ? "start it with `messaging simulator`, or " : "";
  const requestsPerSecond = settings.get("SEND_RATE");
  return {
    sending: {
      provider,
      options,
      from: tidySender(settings.get("SEND_FROM") ?? "") || undefined,
      queue: settings.get("SEND_QUEUE"),
      requestsPerSecond,
      limits: readLimits(settings),
      optOutScope: settings.get("SEND_OPT_OUT_SCOPE"),
      providerAnswersKeywords: settings.get("PROVIDER_ANSWERS_KEYWORDS"),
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

/** The limits that the settings give. The outbox checks the countries. */
export function readLimits(settings: Settings): SendLimits {
  return {
    countries: settings.get("SEND_COUNTRIES"),
    perRecipient: settings.get("SEND_LIMIT_PER_RECIPIENT"),
    total: settings.get("SEND_LIMIT_TOTAL"),
  };
}
