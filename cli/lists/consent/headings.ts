// What the name of a column says about consent. Its direction is certain only if we know every word
// of it, since one unknown word, such as "keine" or "exclude", can turn the rest round. Patterns
// match `wordsOf(name)`.

import { isEnglishSentence, isOrdinaryName } from "../english.ts";
import { longPattern, wordSet } from "../patterns.ts";
import { agrees, mainWords, NEGATION } from "./sentences.ts";

/** What a broadcast goes by. */
export type Channel = "sms" | "whatsapp";

/** The words for each way of reaching someone. */
export const CHANNELS = {
  sms:
    /(?<!i)sms|\b(texts?|texting|texted|txt|mms)\b|\btexto|tekstiviest|textmeddel|смс|短信|簡訊|문자/,
  whatsapp: /whats ?app/,
  calls: /\b(call|calls|calling|called|voice|appeler|llamar)\b/,
  other:
    /mail|newsletter|courriel|correo|sahkopost|\b(post|postal|fax|faxes|push|cookies?|photos?|track|tracking)\b/,
};

/** The words that withhold consent. */
export const FORBIDS = longPattern(String.raw`
    \b(do ?n(o)?t (allow|call|contact|text|sms|disturb|message|send|phone|market|solicit)|
    donot(call|contact|text|sms)|dn[cdt]|opt(ed|s)? ?out|unsub(scribed?)?|black ?list(ed)?|
    block(ed| ?list)?|suppress(ed)?|revoked|withdr[ae]wn?|no (sms|texts?|contact|marketing|
    calls?)|stop(ped)?|deceased|abgemeldet|gesperrt|sperre|werbesperre|widerspruch|
    nicht kontaktieren|desinscrit|desabonne|ne pas (contacter|appeler)|baja|no (contactar|
    llamar)|nao contatar|afgemeld)\b|^(отписан|отписался|退订|退訂|配信停止)$`);
/** The words that give consent. */
export const PERMITS = longPattern(
  String.raw`
    \b(consent(s|ed)?|opt(ed|s)? ?in|accepts?|accepted|allows?|allowed|subscribed?|
    subscriber|permission|agreed?|contactable|textable|marketing|ok|okay|can|wants?|enabled|
    einwilligung|zustimmung|einverstanden|erlaubnis|erlaubt|consentement|consentimiento|
    consentimento|consenso|acepta|aceita|accepte|autorisation|autorizacion|toestemming)\b|
    ^(согласие|同意)$`,
  "g",
);
/** Words that change nothing beside those. */
const NEUTRAL = wordSet(`
  sms text texts texting txt mms whats app whatsapp call calls phone mobile cell msg message
  messages messaging contact marketing promotional promotions campaign campaigns transactional
  reminder reminders alerts notifications updates receive is has to for of from by via and or
  the all given status flag list c gdpr tcpa date time timestamp at on y n yes email e mail`);
const PURPOSE = /marketing|promotion|campaign/;
const NARROW_PURPOSE = /transactional|reminder|alerts|notifications|updates/;
/** The column tells how or where consent was given, and not whether. */
const DETAIL = /\b(ip|source|method|id|reason|version|url|level|count|cost|credits|template|body)$/;

/**
 * Beginnings of words about consent, in the languages that we know of. They only ever lead to a
 * question.
 */
const SUGGESTS = longPattern(String.raw`
    consen[ts]|\bopt(ed)?(in|out|\b)|unsub|subscribed|einwillig|zustimm|einverst|abmeld|
    abgemeld|widerspr|werbe|desinscri|desabonn|refus|opposition|autori[sz]|\bbaja\b|
    disiscri|descadastr|toestemming|afmeld|afgemeld|samtyk|samtyck|avregistr|suostum|kielto|
    zgod[ay]|rezygn|souhlas|hozzajarul|соглас|отпис|同意|退订|退訂|配信|수신`);
/** The English words for being contacted. */
export const ABOUT_CONTACT = longPattern(String.raw`
    \b(contact\w*|hear|touch|reach\w*|receiv\w*|send|sent|messag\w*|notif\w*|remind\w*|
    alerts?|updates?|updated|informed|posted|news|offers?|promo\w*|marketing|communicat\w*|
    phone|number|list|loop|follow|alone|bother\w*|disturb|remove\w*|exclude\w*|stop|sign)\b`);

/** What a name says. */
export interface Heading {
  /** What a yes under it means, if that is certain. */
  direction?: "permits" | "forbids";
  /** `unrelated` is certainly about something else, and for `unread` only its values could tell. */
  topic: "texts" | "consent" | "unrelated" | "unread";
  /** Whether a yes under it may well be a refusal, as under "Email only". */
  mayForbid: boolean;
  channel: Channel;
  /**
   * `own` is the channel of this broadcast, `narrow` one purpose on it, and `related` another
   * channel or purpose.
   */
  scope: "own" | "narrow" | "general" | "related" | "other";
}

/** Reads the name of a column, for a broadcast on this channel. */
export function readHeading(name: string, channel: Channel): Heading {
  const words = mainWords(name);
  const scope = scopeOf(words, channel);
  const namesChannel = CHANNELS.sms.test(words) || CHANNELS.whatsapp.test(words);
  const isAboutContact = [ABOUT_CONTACT, CHANNELS.calls, CHANNELS.other, /\bopt|subscri/]
    .some((pattern) => pattern.test(words));
  const mayForbid = FORBIDS.test(words) || /^(no|not|do not|nicht|keine?|ne) /.test(words) ||
    (NEGATION.test(words) || /\bprefers\b/.test(words)) && (isAboutContact || SUGGESTS.test(words));
  const heading = { scope, channel, mayForbid };
  if (scope === "other") return { ...heading, topic: "unrelated" };
  const direction = directionOf(words, namesChannel);
  if (direction) return { ...heading, direction, topic: "consent" };
  if (isEnglishSentence(name)) {
    // A form with small print about STOP is about texts, whatever else it says.
    if (namesChannel || /\bSTOP\b/.test(name)) return { ...heading, topic: "texts" };
    return { ...heading, topic: isAboutContact ? "unread" : "unrelated" };
  }
  if (isOrdinaryName(name)) return { ...heading, topic: "unrelated" };
  if (DETAIL.test(words)) return { ...heading, topic: "unread" };
  return {
    ...heading,
    topic: namesChannel ? "texts" : SUGGESTS.test(words) ? "consent" : "unread",
  };
}

/** Whether all these words are ones that change nothing beside a yes or a no to texts. */
export function isNeutral(words: string): boolean {
  return words.split(" ").every((word) => !word || NEUTRAL.has(word));
}

function scopeOf(words: string, channel: Channel): Heading["scope"] {
  if (CHANNELS[channel].test(words)) {
    return NARROW_PURPOSE.test(words) && !PURPOSE.test(words) ? "narrow" : "own";
  }
  const byPhone = [CHANNELS.sms, CHANNELS.whatsapp, CHANNELS.calls, /phone|mobil/].some((pattern) =>
    pattern.test(words)
  );
  // To want only e-mail, or only calls, is to refuse texts.
  if (/\b(only|prefers|instead)\b/.test(words)) return "general";
  if (!byPhone && CHANNELS.other.test(words)) return "other";
  return byPhone || PURPOSE.test(words) ? "related" : "general";
}

function directionOf(words: string, namesChannel: boolean): Heading["direction"] {
  const withoutHint = words.replace(/ yes no$/, "");
  // "Opt-in/opt-out" names both directions, while "Consent withdrawn" names one.
  if (FORBIDS.test(withoutHint)) {
    return isNeutral(withoutHint.replace(FORBIDS, "").replace(/^(sms )?consent /, ""))
      ? "forbids"
      : undefined;
  }
  const rest = withoutHint.replace(PERMITS, "");
  if (
    isNeutral(rest) &&
    (rest !== withoutHint || /^(sms|texts?|texting|whats ?app)( status)?$/.test(withoutHint))
  ) return "permits";
  return agrees(withoutHint) && (namesChannel || /\b(contact(ed)?|messages)\b/.test(words))
    ? "permits"
    : undefined;
}
