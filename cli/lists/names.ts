// What the names of columns say about the numbers under them. Patterns match `wordsOf(name)`.

import { wordsOf } from "./cells.ts";
import { longPattern } from "./patterns.ts";

const MOBILE = longPattern(String.raw`
    mobi|movil|telemovel|wireless|matkapuh|\bcell|\bcel\b|celular|handy|portable|\bmob\b|
    \bgsm\b|\bsms\b|\btext\b.*\bnumber|whats ?app|msisdn|iphone|komork|\bcep\b|мобил|сотов|
    手机|手機|携帯|휴대|جوال`);
const PHONE = longPattern(String.raw`
    phone|telefo|\b(tel|tlf|ph|fone?|e 164)\b|rufnummer|^contact( number| no)?$|^(to|
    recipients?|destination)$|телефон|电话|電話|전화|هاتف`);
const LANDLINE = longPattern(String.raw`
    \b(home|work|office|business|address|billing|shipping|other|alt|alternate|secondary|old|
    previous|fixe?|fij[oa]|fixo|fisso|casa|vast)\b|land ?line|festnetz|buro|bureau|domicile|
    домашн|рабоч|座机|固定`);
const SOMEBODY_ELSES = longPattern(String.raw`
    spouse|partner|husband|wife|conjoint|conyuge|parent|guardian|mother|father|eltern|
    mutter|vater|madre|padre|tutor|manager|supervisor|assistant|doctor|physician|referr|
    reference|employer|company|firma|empresa|entreprise|\b(ice|kin|gp|from|sender|owner|
    agent|rep|store|branch)\b`);
/** Numbers that are not used unasked, even when there are no others. */
const NEVER = /fax|pager|\bid\b|emergenc|notfall|urgenc|\bnood|экстрен|紧急|緊急/;
const NO_PHONE = longPattern(String.raw`
    \b(id|zip|postal|order|invoice|account|customer|member|amount|total|balance|date|time|
    timestamp|ssn|sku|tracking|code|ref)\b|(kunden|konto|bestell)n`);

/** From worst to best. */
export const Rank = {
  none: -2,
  somebodyElses: -1,
  unknown: 0,
  landline: 1,
  phone: 2,
  mobile: 3,
} as const;

/** Whether a name says that its column holds phone numbers, whoever's they are. */
export function namesPhone(name: string): boolean {
  const words = wordsOf(name);
  return MOBILE.test(words) || PHONE.test(words);
}

/** How likely the number under a name or a label is the one that the row's person gets texts on. */
export function rankOf(name: string): number {
  const words = wordsOf(name);
  const phone = namesPhone(name);
  if (NEVER.test(words) || !phone && NO_PHONE.test(words)) return Rank.none;
  if (SOMEBODY_ELSES.test(words)) return Rank.somebodyElses;
  // A work mobile is still a mobile, but comes after a plain one.
  if (MOBILE.test(words)) return LANDLINE.test(words) ? Rank.phone : Rank.mobile;
  return LANDLINE.test(words) ? Rank.landline : phone ? Rank.phone : Rank.unknown;
}

/** Whether a name is that of somebody else's mobile, such as a parent's. */
export function namesOthersMobile(name: string): boolean {
  return rankOf(name) === Rank.somebodyElses && MOBILE.test(wordsOf(name));
}

/** Whether a column is about somebody other than the row's person. */
export function namesOthers(name: string): boolean {
  return [SOMEBODY_ELSES, NEVER].some((pattern) => pattern.test(wordsOf(name)));
}

const OWN_NUMBER = longPattern(String.raw`
    ^((phone|telephone|tel|mobile|cell|cellphone|sms|whats ?app|home|work|business|other|
    alt|alternate|primary|secondary|personal|contact|customer|number|no|value|telefon|
    telefono|telefone|handy|mobil|festnetz|portable|fixe|movil|fijo|celular|\d+)( |$))+$`);

/** Whether a name can only mean a number of the row's own person, and never a sender's. */
export function namesOwnNumber(name: string): boolean {
  return OWN_NUMBER.test(wordsOf(name));
}

/** Whether a name is that of one end of a message, as in a provider's log. */
export function namesParty(name: string): boolean {
  return /^(from|to|src|dst|source|sender|recipient|destination)( |$)/.test(wordsOf(name));
}
