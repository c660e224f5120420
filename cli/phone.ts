import type { CountryCode } from "libphonenumber-js/max";
import { toE164 } from "@messaging/sdk/sms";
import { UserError } from "../app/user_error.ts";

/** Where a national number is from: one or the other. */
export interface NumberOrigin {
  defaultCountry?: CountryCode;
  defaultCallingCode?: string;
}

/** Converts a number to E.164. `placeOf` is asked about a national one. */
export type PhoneReader = (phone: string, originOf?: () => NumberOrigin | undefined) => string;

/** Makes a reader that takes a national number with no place of its own as one of `region`. */
export async function phoneReader(region: string | undefined): Promise<PhoneReader> {
  const { isPossiblePhoneNumber, isSupportedCountry, parsePhoneNumberFromString } = await import(
    "libphonenumber-js/max"
  );
  const code = region?.toUpperCase() ?? "";
  const country = isSupportedCountry(code) ? code : undefined;
  if (region !== undefined && !country) {
    throw new UserError("--region must be a country's two-letter code, such as US or GB");
  }

  function parseNational(text: string, origin: NumberOrigin = { defaultCountry: country }): string {
    const code = origin.defaultCallingCode;
    if (!origin.defaultCountry && !code) {
      throw new UserError(
        `"${text}" has no country code: start it with + and the code, or use --region`,
      );
    }
    const national = parsePhoneNumberFromString(text, { ...origin, extract: false });
    // Unless it is written as a national number, it may be a foreign one whose "+" a spreadsheet
    // has dropped. The right length is then not enough.
    const written = /^[0(]/.test(text);
    if (!national || !(written ? national.isPossible() : national.isValid())) {
      const where = origin.defaultCountry ?? `+${code}`;
      throw new UserError(
        `"${text}" is not a number in ${where}: if it is foreign, start it with +`,
      );
    }
    // Where national numbers start with 0, this one has lost either that or its "+".
    if (!written && national.formatNational().startsWith("0") && text.startsWith(code ?? "")) {
      const foreign = parsePhoneNumberFromString(`+${text}`);
      const plausible = foreign?.isValid() || foreign?.isPossible() && foreign.number.length > 11;
      if (plausible) requireOneReading(text, national.number, foreign?.number);
    }
    return national.number;
  }

  // The check is slow, and depends only on how a number starts and on its length.
  const possible = new Set<string>();
  return (phone, originOf) => {
    const number = toE164(phone, { parseNational: (text) => parseNational(text, originOf?.()) });
    // Some countries dial out with a longer code that also starts with 00.
    const dialled = country && phone.startsWith("00") && parsePhoneNumberFromString(phone, country);
    if (dialled && dialled.isValid()) requireOneReading(phone, number, dialled.number);
    const shape = `${number.slice(0, 6)} ${number.length}`;
    if (!possible.has(shape) && isPossiblePhoneNumber(number)) possible.add(shape);
    if (possible.has(shape)) return number;
    throw new UserError(
      `"${phone}" has an unknown country code, or the wrong length for its country`,
    );
  };
}

/** The number in E.164, or `undefined` if it cannot be read as one of that origin. */
export function tryReading(
  read: PhoneReader,
  phone: string,
  origin?: NumberOrigin,
): string | undefined {
  try {
    return read(phone, () => origin);
  } catch {
    return undefined;
  }
}

function requireOneReading(text: string, one: string, other: string | undefined): void {
  if (one !== other) throw new UserError(`"${text}" could be ${one} or ${other}: write it with +`);
}

/** Makes a reader that also takes an address that is no number, such as a WhatsApp user id. */
export async function addressReader(
  region: string | undefined,
): Promise<(address: string) => string> {
  const readPhone = await phoneReader(region);
  return (address) => isOtherAddress(address) ? address.trim() : readPhone(address);
}

/**
 * Whether text is a WhatsApp user id, or an address after its network's name. The SDK checks the
 * rest.
 */
export function isOtherAddress(text: string): boolean {
  return /^([A-Z]{2}\.\w*\d[\w.]*|[A-Z]{2}\.ENT\.\w+|(?!tel:)[a-z][\w-]+:\S+)$/.test(text.trim());
}

/** Whether text that names no message is meant as a phone number. */
export function looksLikeNumber(text: string): boolean {
  return /^\(?\+?[\d ().-]{7,}$/.test(text.trim());
}
