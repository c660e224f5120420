// What free text says about being texted. Only a plain refusal decides anything: whatever else may
// be one is for a person to judge.

import { wordsOf } from "../cells.ts";
import { longPattern } from "../patterns.ts";
import { ABOUT_CONTACT, type Channel, CHANNELS, FORBIDS, isNeutral, PERMITS } from "./headings.ts";
import { mainWords, NEGATION } from "./sentences.ts";

/** E-mail addresses, links and ids, whose letters may spell anything. */
const ADDRESS =
  /(?<![^\s,;])(?:[^\s,;@]+@[^\s,;]+|https?:\S+|(?=[a-z]*\d+[a-z])[a-z\d]{12,}(?!\S))/gi;
const CLAUSE_END = /[,;.!?|()\n]|\s\p{Pd}+\s/u;

// These match `wordsOf(text)`.
const NO_TEXTS = /\b(do ?no?t ?(contact|text|sms|message|disturb)|no (sms|texts?))\b/;
const OPTED_OUT = /\b(opt(ed)? ?out|unsub\w*|(not|never|non) ?subscribed|dnc)\b/;
const STATUS = /^(stop(ped)?|blocked|blacklisted|suppressed|deceased)$/;
const FOREIGN = longPattern(String.raw`
    abgemeld|gesperrt|widerspr|desinscri|desabonn|^(dado de )?baja$|descadastr|disiscri|afgemeld|
    uitgeschreven|avregistr|afmeld|wypisan|отпис|退订|退訂|配信停止|
    \b(keine?|nicht|pas|plus|nao|non?) (\w+ ){0,3}(kontakt|nachricht|werb|contac?t(ar|er|ee?)\b|mensa[jg])`);
const HARMLESS = /\bbus stop|\bstop by\b|^stop \d+$|^withdrawn$|\bnot (yet )?(contacted|sent)\b/g;
const PREFERS = /\b(only|prefer\w*|instead|rather)\b/g;

/** Whether a cell refuses texts, or may. */
export function readNote(cell: string, channel: Channel): "refusal" | "doubt" | undefined {
  const text = cell.replace(ADDRESS, " ");
  if (!/\p{L}/u.test(text)) return undefined;
  const words = wordsOf(text);
  const clauses = CLAUSE_END.test(text) ? text.split(CLAUSE_END).map(wordsOf) : [words];
  const mentionsTexts = CHANNELS.sms.test(words) || CHANNELS[channel].test(words);
  const isAboutMail = CHANNELS.other.test(words) && !mentionsTexts;
  if (STATUS.test(words) || clauses.some((clause) => isRefusal(clause, isAboutMail))) {
    return "refusal";
  }
  if (!mentionsTexts) return /\bSTOP\b/.test(text) || clauses.some(mayRefuse) ? "doubt" : undefined;
  const agrees = /^(yes )?i (agree|consent)\b/.test(words) && !NEGATION.test(mainWords(text));
  const isWelcome = isChannelList(words.replace(PERMITS, "")) && !isNeutral(words);
  return (agrees || isWelcome) && CHANNELS[channel].test(words) ? undefined : "doubt";
}

/** Whether these words only name ways of being reached, as `email or text` does. */
export function isChannelList(words: string): boolean {
  const rest = words.replace(PREFERS, "").replace(CHANNELS.other, "");
  return isNeutral(rest) && !/\bn\b/.test(rest) && namesChannel(words);
}

/** Whether these words speak of opting out, in any language that we know of. */
export function mentionsOptOut(words: string): boolean {
  return OPTED_OUT.test(words) || FOREIGN.test(words);
}

function namesChannel(words: string): boolean {
  return /phone|land ?line/.test(words) ||
    Object.values(CHANNELS).some((pattern) => pattern.test(words));
}

/** What follows may narrow a refusal, as in "before 9am" or "of the dental plan". */
function isRefusal(clause: string, isAboutMail: boolean): boolean {
  const plain = NO_TEXTS.exec(clause);
  const found = plain ?? OPTED_OUT.exec(clause);
  if (!found || !plain && isAboutMail) return false;
  const before = clause.slice(0, found.index);
  const after = clause.slice(found.index + found[0].length);
  const rest = (plain ? after : before + after)
    .replace(/\b(\d+|please|me|her|him|them|this|number|again|ever|customer)\b/g, "");
  return isNeutral(rest) && !NEGATION.test(before) &&
    (CHANNELS.sms.test(clause) || !CHANNELS.other.test(clause));
}

function mayRefuse(clause: string): boolean {
  if (clause.search(PREFERS) >= 0 && namesChannel(clause)) return true;
  const isOnlyMail = !/phone|call|every|\b(all|use|contact(ed)?)\b/.test(clause);
  if (isOnlyMail && CHANNELS.other.test(clause)) return false;
  if (/^(please )?(contact|use) /.test(clause) && CHANNELS.other.test(clause)) return true;
  const words = clause.replace(HARMLESS, "");
  const isAboutContact = [ABOUT_CONTACT, CHANNELS.calls, /consent/].some((one) => one.test(words));
  return mentionsOptOut(words) || FORBIDS.test(words) || isAboutContact && NEGATION.test(words);
}
