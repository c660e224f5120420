import { toE164 } from "@messaging/sdk/sms";
import { UserError } from "./command.ts";

/** Makes a function that converts numbers to E.164, taking national ones as those of `region`. */
export async function phoneReader(region: string | undefined): Promise<(phone: string) => string> {
  const { isPossiblePhoneNumber, isSupportedCountry, parsePhoneNumberFromString } = await import(
    "libphonenumber-js/max"
  );
  const code = region?.toUpperCase() ?? "";
  const country = isSupportedCountry(code) ? code : undefined;
  if (region !== undefined && !country) {
    throw new UserError("--region must be a country's two-letter code, such as US or GB");
  }

  function parseNational(text: string): string {
    if (!country) {
      throw new UserError(
        `"${text}" has no country code: start it with + and the code, or use --region`,
      );
    }
    const national = parsePhoneNumberFromString(text, { defaultCountry: country, extract: false });
    // Unless it is written as a national number, it may be a foreign one whose "+" a spreadsheet
    // has dropped. The right length is then not enough.
    const written = /^[0(]/.test(text);
    if (!national || !(written ? national.isPossible() : national.isValid())) {
      throw new UserError(
        `"${text}" is not a number in ${country}: if it is foreign, start it with +`,
      );
    }
    // Where national numbers start with 0, this one has lost either that or its "+".
    if (!written && national.formatNational().startsWith("0")) {
      const foreign = parsePhoneNumberFromString(`+${text}`);
      const plausible = foreign?.isValid() || foreign?.isPossible() && foreign.number.length > 11;
      if (plausible) requireOneReading(text, national.number, foreign?.number);
    }
    return national.number;
  }

  // The check is slow, and depends only on how a number starts and on its length.
  const possible = new Set<string>();
  return (phone) => {
    const number = toE164(phone, { parseNational });
    // Some countries dial out with a longer code that also starts with 00.
    const dialled = country && phone.startsWith("00") && parsePhoneNumberFromString(phone, country);
    if (dialled && dialled.isValid()) requireOneReading(phone, number, dialled.number);
    const shape = `${number.slice(0, 6)} ${number.length}`;
    if (possible.has(shape) || isPossiblePhoneNumber(number) && possible.add(shape)) return number;
    throw new UserError(
      `"${phone}" has an unknown country code, or the wrong length for its country`,
    );
  };
}

function requireOneReading(text: string, one: string, other: string | undefined): void {
  if (one !== other) throw new UserError(`"${text}" could be ${one} or ${other}: write it with +`);
}
