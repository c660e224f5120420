// Every rule for reading an address is here. Choose by where the address came from:
//
// - a person typed it: `typedAddress`, or `givenAddress` if it may also be copied from an event;
// - a provider wrote it: `toAddress`, or `echoedNumber` in the reply to a send;
// - a program gave it to a provider's client: `requireNumber`.
//
// To tell whether two addresses reach the same person, compare their `personOf`.

import { textOf } from "../core/json.ts";
import { checkField, requireText } from "../core/validate.ts";
import { toE164 } from "../sms/phone.ts";

/**
 * Countries in which one mobile has two spellings, each rewritten to the one that is stored.
 * WhatsApp keeps the spelling under which someone signed up. The results are stored data, so a new
 * row needs a migration.
 */
const SPELLINGS: ReadonlyArray<[RegExp, string]> = [
  [/^\+521(\d{10})$/, "+52$1"], // Mexico has dropped the 1
  [/^\+549(\d{10})$/, "+54$1"], // Argentina's 9 is for calls, and often left out of texts
  [/^\+55(\d\d)([6-9]\d{7})$/, "+55$19$2"], // Brazil has added a 9
  [/^\+229(\d{8})$/, "+22901$1"], // Benin has added 01
  // Côte d'Ivoire has added two digits that depend on the operator.
  [/^\+225([04-9][0-3]\d{6})$/, "+22501$1"],
  [/^\+225([04-9][4-6]\d{6})$/, "+22505$1"],
  [/^\+225([04-9][7-9]\d{6})$/, "+22507$1"],
];

/** Channels that reach the subscriber of a phone number. */
const CHANNEL_PREFIX = /^(whatsapp|rcs):/i;

const PHONE_CHANNEL = /^(sms|mms|rcs|whatsapp|viber(_?bm)?|kakaotalk|channel_unspecified)$/;

/**
 * Tidies an address that a provider wrote. The digits of an international number get their `+`.
 * Short codes, names and WhatsApp user ids stay as they are. An id on a network that has no phone
 * numbers gets that network's name before it, as in `telegram:123`.
 */
export function toAddress(value: unknown, channel?: unknown): string | undefined {
  const address = textOf(value);
  const network = textOf(channel)?.toLowerCase() ?? "sms";
  if (!address || !/^\d+$/.test(address)) return address;
  if (!PHONE_CHANNEL.test(network)) return `${network}:${address}`;
  return address.replace(/^(?:00)?([1-9]\d{7,14})$/, "+$1");
}

/** An address in the form that the keys of events have. Those are stored, so never change this. */
export function toKeyAddress(value: unknown): string | undefined {
  return textOf(value)?.replace(/^\d{8,15}$/, "+$&");
}

/**
 * Gives the same text for every address that reaches one person, such as `+521…` and
 * `whatsapp:+52…`. Compare and look up by it, but send to the address itself.
 */
export function personOf(address: string): string {
  // This is a short cut for the usual case: a plain number of a country that is not in SPELLINGS.
  if (/^\+[1346-9]\d+$/.test(address)) return address;
  const number = address.replace(CHANNEL_PREFIX, "").replace(/^\+?(?:00)?([1-9]\d{7,14})$/, "+$1")
    // Format 1 put a "+" before a national number too.
    .replace(/^\+(?=0)/, "");
  const spelling = SPELLINGS.find(([pattern]) => pattern.test(number));
  return spelling ? number.replace(...spelling) : number;
}

/**
 * Tidies an address that a person typed. A number must convert to E.164, or it would silently match
 * nobody. Short codes and ids such as WhatsApp's stay as they are.
 */
export function typedAddress(name: string, value: unknown): string {
  const text = requireText(name, value).trim();
  const [prefix = ""] = CHANNEL_PREFIX.exec(text) ?? [];
  const rest = text.slice(prefix.length);
  const isShortCodeOrId = /^\d{3,6}$|^(?!tel:)[a-z]/i.test(rest);
  return prefix.toLowerCase() + (isShortCodeOrId ? rest : toE164(rest));
}

/**
 * Like {@link typedAddress}, but also takes the digits that an event gave, such as a national
 * number, which `typedAddress` would refuse. Use it to look somebody up, and never to send.
 */
export function givenAddress(name: string, value: string): string {
  return /^(\+\d+|0\d+|\d{7}|\d{11,15})$/.test(value) ? value : typedAddress(name, value);
}

/** Whether an address is a number with a leading 0 in place of its country code. */
export function isNationalNumber(address: string): boolean {
  return /^\+?0[1-9]\d+$/.test(address);
}

/**
 * A number in E.164 form. Providers write one with `+`, with `00` or with neither. With neither,
 * ten digits are more likely a national number, which would reach a stranger in another country.
 */
export function requireNumber(name: string, value: unknown): string {
  const digits = /^(?:\+|00|(?=\d{11}))([1-9]\d{6,14})$/.exec(requireText(name, value))?.[1];
  checkField(name, digits, "must be a number with its country code, such as +12025550101");
  return `+${digits}`;
}

/** A number from a provider's reply, with or without its `+`, in the form in which it was sent. */
export function echoedNumber(value: unknown): string {
  return `+${String(value).replace("+", "")}`;
}

/**
 * Whether an address is a WhatsApp user id: a country's code, a dot, and then letters and digits.
 */
export function isUserId(address: string): boolean {
  return /^[A-Z]{2}\.[\w.]+$/.test(address);
}

/** The channel that is written before an address, as in `whatsapp:+12025550101`. */
export function prefixedChannel(address: string): string | undefined {
  return /^(whatsapp|rcs|messenger):/i.exec(address)?.[1]?.toLowerCase();
}

/** The only channel on which an address can be reached, if it is no plain number. */
export function impliedChannel(address: string): string | undefined {
  return isUserId(address) ? "whatsapp" : prefixedChannel(address);
}

/** An address without the name of a channel that reaches a number's subscriber. */
export function withoutChannel(address: string): string {
  return address.replace(CHANNEL_PREFIX, "");
}

/** An address after a channel's name, as in `whatsapp:+12025550101`. SMS has no such prefix. */
export function withChannel(address: string, channel = "sms"): string {
  return channel === "sms" ? address : `${channel}:${address.replace(/^\w+:/, "")}`;
}

/** A number as most providers write it, with no channel and no `+`. */
export function bareNumber(address: string): string {
  return withoutChannel(address).replace("+", "");
}

/** Whether people can write to this sender: it is a number or a short code, and not a name. */
export function takesReplies(sender: string): boolean {
  return /^\+?\d+$/.test(withoutChannel(sender));
}

/** Whether a tidied address has a form that messages can come from. A person's name has not. */
export function isAddress(address: string): boolean {
  // A number or a short code; an id after its network's name; an e-mail address; a long, bare id.
  const forms = /^(\+?\d+|[a-z][\w-]*:\S+|\S+@\S+\.\S+|(?=.*\d)\S{12,})$/i;
  return forms.test(address) || isUserId(address);
}
