import type { OutboxOptions, RateLimit, SendLimits } from "@messaging/sdk/outbox";
import { DAY_MS, HOUR_MS } from "./durations.ts";
import type { Settings } from "./settings.ts";
import { UserError } from "./user_error.ts";

const UNITS_MS: Readonly<Record<string, number>> = {
  d: DAY_MS,
  h: HOUR_MS,
  m: 60_000,
  s: 1_000,
};

/** The limits that the settings give. The outbox checks the countries. */
export function readLimits(settings: Settings): SendLimits {
  return {
    countries: settings.list("SEND_COUNTRIES"),
    perRecipient: readRate(settings, "SEND_LIMIT_PER_RECIPIENT"),
    total: readRate(settings, "SEND_LIMIT_TOTAL"),
  };
}

/** Which opt-outs bar a message, as the settings say. */
export function readOptOutScope(settings: Settings): OutboxOptions["optOutScope"] {
  const scope = settings.text("SEND_OPT_OUT_SCOPE")?.trim().toLowerCase();
  if (scope === undefined || scope === "all" || scope === "sender") return scope;
  throw new UserError("SEND_OPT_OUT_SCOPE must be all or sender");
}

/** The limits in words, which is empty if there are none. */
export function describeLimits({ countries, perRecipient, total }: SendLimits): string {
  return [
    countries && `only to ${countries.join(", ")}`,
    perRecipient && `${describeRate(perRecipient)} to each recipient`,
    total && `${describeRate(total)} in all`,
  ].filter(Boolean).join("; ");
}

function readRate(settings: Settings, name: string): RateLimit | undefined {
  const text = settings.text(name)?.trim();
  if (text === undefined) return undefined;
  const [, count, length = "1", unit] = /^([1-9]\d*) *\/ *([1-9]\d*)?([dhms])$/.exec(text) ?? [];
  if (!unit) {
    throw new UserError(`${name} must be a count and a time in s, m, h or d, such as 5/1h`);
  }
  return { count: Number(count), windowMs: Number(length) * UNITS_MS[unit]! };
}

function describeRate({ count, windowMs }: RateLimit): string {
  const [unit, ms] = Object.entries(UNITS_MS).find(([, ms]) => windowMs % ms === 0)!;
  return `${count} in ${windowMs / ms}${unit}`;
}
