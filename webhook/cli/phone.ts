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
    const parsed = parsePhoneNumberFromString(text, { defaultCountry: country, extract: false });
    // Unless it is written as a national number, it may be a foreign one whose "+" a spreadsheet has
    // dropped. The right length is then not enough.
    if (parsed && (/^[0(]/.test(text) ? parsed.isPossible() : parsed.isValid())) {
      return parsed.number;
    }
    throw new UserError(
      `"${text}" is not a number in ${country}: if it is foreign, start it with +`,
    );
  }

  return (phone) => {
    const number = toE164(phone, { parseNational });
    if (isPossiblePhoneNumber(number)) return number;
    throw new UserError(
      `"${phone}" has an unknown country code, or the wrong length for its country`,
    );
  };
}
