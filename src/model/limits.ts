// Limits on whom an outbox sends to, and how often.

import { compact, fieldsOf } from "../core/json.ts";
import { check, checkField, requireCount } from "../core/validate.ts";
import { countryOf, isCountry } from "../sms/countries.ts";
import { impliedChannel, isUserId, personOf } from "./address.ts";

/** The most messages in any stretch of time of one length. */
export interface RateLimit {
  /** How many messages. */
  count: number;
  /** The length of the stretch. */
  windowMs: number;
}

/**
 * Caps what an outbox can spend. The counts are kept in the database for each queue, so they hold
 * across processes. A message counts if it went out, or may have.
 */
export interface SendLimits {
  /** The countries to send to, such as `["US", "CA"]`. A premium-rate number belongs to none. */
  countries?: readonly string[];
  /** The most messages to one person, however their number is spelt. */
  perRecipient?: RateLimit;
  /** The most messages to everybody together. */
  total?: RateLimit;
}

/** The name of one limit. */
export type LimitName = keyof SendLimits;

/** The reason that a message gets when it is over each limit. */
export const OVER_LIMIT: Readonly<Record<LimitName, string>> = {
  countries: "over a limit: not in the allowed countries",
  perRecipient: "over a limit: perRecipient, too many messages to this recipient",
  total: "over a limit: total, too many messages in all",
};

/**
 * Checks limits. An unknown name is refused, since a misspelt limit would otherwise limit nothing.
 * It gives `undefined` if there are none.
 */
export function checkedLimits(limits: SendLimits = {}): SendLimits | undefined {
  check(typeof limits === "object" && limits !== null, "limits must be an object");
  for (const name of Object.keys(limits)) {
    check(
      Object.hasOwn(OVER_LIMIT, name),
      `limits.${name} is not one of countries, perRecipient and total`,
    );
  }
  const { countries, perRecipient, total } = limits;
  checkField(
    "limits.countries",
    countries === undefined || Array.isArray(countries) && countries.length > 0,
    'must be a list with at least one country, such as ["US"]',
  );
  if (!countries && perRecipient === undefined && total === undefined) return undefined;
  return compact({
    countries: countries?.map(checkedCountry),
    perRecipient: checkedRate("limits.perRecipient", perRecipient),
    total: checkedRate("limits.total", total),
  });
}

/**
 * Whether an address is outside the listed countries. An id on Messenger never is, since it has no
 * country and costs nothing to write to.
 */
export function isOutside(countries: SendLimits["countries"], address: string): boolean {
  if (!countries || impliedChannel(address) === "messenger") return false;
  const person = personOf(address);
  return !countries.includes(isUserId(person) ? person.slice(0, 2) : countryOf(person) ?? "");
}

function checkedCountry(given: string): string {
  const code = `${given}`.toUpperCase();
  const hint = code === "UK" ? ": use GB" : "";
  checkField(
    "limits.countries",
    isCountry(code),
    `has ${JSON.stringify(given)}, which is no country's two-letter code${hint}`,
  );
  return code;
}

function checkedRate(name: string, rate: RateLimit | undefined): RateLimit | undefined {
  if (rate === undefined) return undefined;
  const { count, windowMs } = fieldsOf(rate);
  return {
    count: requireCount(`${name}.count`, count as number),
    windowMs: requireCount(`${name}.windowMs`, windowMs as number),
  };
}
