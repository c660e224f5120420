import { ValidationError } from "../core/errors.ts";
import { check } from "../core/validate.ts";

const MAX_LENGTH = 60;
/**
 * Numbers that are certainly right as they are: of a usual length, and with no 0 after any code.
 */
const PLAIN = /^\+(?:[17][1-9]\d{9}|[2-689]\d[1-9][1-9]\d{3,11})$/;
/** The calling codes of one and two digits. All others have three. */
const CALLING_CODE = /^(?:[17]|2[07]|3[0-469]|4[013-9]|5[1-8]|6[0-6]|8[1246]|9[0-58]|\d{3})/;
/**
 * Where a leading 0 belongs to the number: Italy, San Marino, Côte d'Ivoire, Benin, Gabon, Congo.
 */
const KEEPS_ZERO = ["39", "378", "225", "229", "241", "242"];

/** What a spreadsheet does to a phone number that it takes for a quantity, a sum or a date. */
const DAMAGE: ReadonlyArray<[RegExp, string]> = [
  [/^\+?\d+([.,]\d+)?e[+-]?\d+$/i, "is in scientific notation, which has lost digits"],
  [
    /^\+?\d{7,}[.,]\d\d$|^[^.,]{7,}[.,]\d$|^\+?\d{1,3}(,\d{3})+(\.\d+)?$/,
    "was formatted as a quantity",
  ],
  [/^[1-9]\d{5,}0{5}$/, "ends in zeros, and was probably rounded"],
  [/^[-=#]/, "was calculated as a formula"],
  [/^(\d{4}-\d\d-\d\d|\d\d?([./])\d\d?\2\d{4})( |$)/, "was turned into a date"],
];

/** "x12", "(2)" or "/ 68" at the end. Joined to the number, they would make a different one. */
const EXTRA_DIGITS = /\d ?(x|ext\.?|#) ?\d+$|\d ?\(\d+\)$|^[^/]{9,}\/ ?\d{1,3}$/i;

/** Options for {@link toE164}. */
export interface PhoneOptions {
  /**
   * Converts a number that has no country code, for example with libphonenumber-js. It gets text
   * that is free of damage and invisible characters, and returns the E.164 form or throws. Without
   * it, such a number is refused.
   */
  parseNational?: (text: string) => string;
}

/**
 * Rewrites an international number, as people write it, in E.164 form. It checks the form and not
 * whether the number exists, and never guesses.
 *
 * @example
 * ```ts
 * import { toE164 } from "@messaging/sdk/sms";
 *
 * console.log(toE164("+44 (0)7700 900123")); // +447700900123
 * console.log(toE164("0044 7700 900123")); // +447700900123
 * ```
 *
 * @throws {ValidationError} Naming the cause: no country code, a spreadsheet's damage, an
 * extension.
 */
export function toE164(phone: string, { parseNational }: PhoneOptions = {}): string {
  check(
    typeof phone === "string",
    "A phone number must be a string: a number loses its + and zeros",
  );
  // A list's numbers come through here several times, and nearly all are in this form by then.
  if (PLAIN.test(phone)) return phone;
  const text = clean(phone);
  check(text, "The phone number is empty");
  const refuse = (cause: string): never => {
    throw new ValidationError(`${JSON.stringify(text.slice(0, 40))} ${cause}`);
  };

  if (text.length > MAX_LENGTH) refuse("is not one phone number");
  const damage = DAMAGE.find(([pattern]) => pattern.test(text))?.[1];
  if (damage) refuse(`${damage}. Format the spreadsheet's column as text, and enter it again`);
  if (EXTRA_DIGITS.test(text)) refuse("has an extension, or other digits after the number");
  if (!/^\(?\+?[\d ()./-]+$/.test(text)) refuse("is not one phone number");
  if (!/^\(?(\+|00)/.test(text)) {
    // Few national numbers are this long without a leading 0.
    const mayHaveCode = /^[1-9]\d{10}/.test(text.replace(/\D/g, ""));
    const lack = mayHaveCode ? "lacks the +" : "has no country code";
    return parseNational?.(text) ?? refuse(`${lack}: start it with + and the country's code`);
  }

  const digits = text.replace(/^\(?(\+|00)/, "").replace(/\( ?0 ?\)/, "o").replace(/[^\do]/g, "");
  const code = CALLING_CODE.exec(digits)?.[0] ?? "";
  // "(0)" marks the zero that is dialled only inside the country.
  const national = digits.slice(code.length).replace(/^o/, KEEPS_ZERO.includes(code) ? "0" : "");
  if (!/^[1-9]/.test(code) || national.includes("o")) refuse("has no valid country code");
  if (national.startsWith("0") && !KEEPS_ZERO.includes(code)) {
    refuse("has a 0 after its country code: leave it out");
  }
  const [fewest, most] = code.length === 1 ? [11, 11] : [7, 15];
  const { length } = code + national;
  if (length < fewest || length > most) refuse(`has too ${length > most ? "many" : "few"} digits`);
  return `+${code}${national}`;
}

/**
 * Rewrites a sender's number without its spaces and punctuation. A name, an id, and a number that
 * {@link toE164} would refuse keep their form, since only the provider can judge those.
 *
 * @example
 * ```ts
 * import { tidySender } from "@messaging/sdk/sms";
 *
 * console.log(tidySender("whatsapp:+1 202 555 0199")); // whatsapp:+12025550199
 * console.log(tidySender("Acme Shop")); // Acme Shop
 * ```
 */
export function tidySender(from: string): string {
  const [, channel = "", address = ""] = /^(whatsapp:)?(.*)$/is.exec(from.trim())!;
  try {
    return channel + toE164(address, { parseNational: (text) => text.replace(/\D/g, "") });
  } catch {
    return from.trim();
  }
}

/** Whether a sender is a North American toll-free number, on which carriers act on STOP. */
export function isTollFree(sender = ""): boolean {
  return /^\+?18(00|33|44|55|66|77|88)\d{7}$/.test(sender);
}

/** Undoes what copying, keyboards and spreadsheets add without changing the number. */
function clean(phone: string): string {
  return phone
    .replace(/[\p{Cf}\p{Default_Ignorable_Code_Point}]/gu, "")
    .replace(/(?!\d)\p{Nd}/gu, toAsciiDigit)
    .replace(/[＋（）．]/g, (wide) => wide.normalize("NFKC"))
    .replace(/[\p{Pd}−]/gu, "-")
    .replace(/\s+/g, " ")
    .trim()
    // A link, and a spreadsheet's two ways to keep a number as text.
    .replace(/^tel: ?|^'|^="(.*)"$/i, "$1");
}

/**
 * Unicode keeps each script's digits together, from 0 to 9, and such runs may follow each other.
 */
function toAsciiDigit(digit: string): string {
  const code = digit.codePointAt(0)!;
  let zero = code;
  while (/\p{Nd}/u.test(String.fromCodePoint(zero - 1))) zero--;
  return String((code - zero) % 10);
}
