import type { RateLimit, SendLimits } from "@messaging/sdk/outbox";
import { DAY_MS, HOUR_MS } from "./durations.ts";
import { UserError } from "./user_error.ts";

const UNITS_MS: Readonly<Record<string, number>> = {
  d: DAY_MS,
  h: HOUR_MS,
  m: 60_000,
  s: 1_000,
};

/** The limits in words, which is empty if there are none. */
export function describeLimits({ countries, perRecipient, total }: SendLimits): string {
  return [
    countries && `only to ${countries.join(", ")}`,
    perRecipient && `${describeRate(perRecipient)} to each recipient`,
    total && `${describeRate(total)} in all`,
  ].filter(Boolean).join("; ");
}

/** Parses a setting such as `5/1h`. */
export function rateLimit(text: string, name: string): RateLimit {
  const [, count, length = "1", unit] = /^\s*([1-9]\d*) *\/ *([1-9]\d*)?([dhms])\s*$/.exec(text) ??
    [];
  if (!unit) {
    throw new UserError(`${name} must be a count and a time in s, m, h or d, such as 5/1h`);
  }
  return { count: Number(count), windowMs: Number(length) * UNITS_MS[unit]! };
}

function describeRate({ count, windowMs }: RateLimit): string {
  const [unit, ms] = Object.entries(UNITS_MS).find(([, ms]) => windowMs % ms === 0)!;
  return `${count} in ${windowMs / ms}${unit}`;
}
