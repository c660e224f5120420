// What the name of a column says about consent. Its direction is certain only if we know every word
// of it, since one unknown word, such as "keine" or "exclude", can turn the rest round. Patterns
// match `wordsOf(name)`.

import { isEnglishSentence, isOrdinaryName } from "../english.ts";
import { longPattern, wordSet } from "../patterns.ts";
import { agrees, mainWords } from "./sentences.ts";

/** The words for each way of reaching someone. */
export const CHANNELS = {
  sms: /sms|\b(texts?|texting|texted|txt|mms)\b|texto|tekstiviest|textmeddel|смс|短信|簡訊|문자/,
  whatsapp: /whats ?app/,
  calls: /\b(call|calls|calling|called|voice|appeler|llamar)\b/,
  other:
    /mail|newsletter|courriel|correo|sahkopost|\b(post|postal|fax|faxes|push|cookies?|photos?|track|tracking)\b/,
};

const FORBIDS = longPattern(String.raw`
    \b(do ?n(o)?t (allow|call|contact|text|sms|disturb|message|send|phone|market|solicit)|
    donot(call|contact|text|sms)|dn[cdt]|opt(ed|s)? ?out|unsub(scribed?)?|black ?list(ed)?|
    block(ed| ?list)?|suppress(ed)?|revoked|withdr[ae]wn?|no (sms|texts?|contact|marketing|
    calls?)|stop(ped)?|deceased|abgemeldet|gesperrt|sperre|werbesperre|widerspruch|
    nicht kontaktieren|desinscrit|desabonne|ne pas (contacter|appeler)|baja|no (contactar|
    llamar)|nao contatar|afgemeld)\b|^(отписан|отписался|退订|退訂|配信停止)$`);
const PERMITS = longPattern(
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
  sms text texts texting txt mms whats app whatsapp call calls phone mobile cell message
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
const ABOUT_CONTACT = longPattern(String.raw`
    \b(contact\w*|hear|touch|reach\w*|receiv\w*|send|sent|messag\w*|notif\w*|remind\w*|
    alerts?|updates?|updated|informed|posted|news|offers?|promo\w*|marketing|communicat\w*|
    phone|number|list|loop|follow|alone|bother|disturb|remove\w*|exclude\w*|stop|sign)\b`);

/** What a name says. */
export interface Heading {
  /** What a yes under it means, if that is certain. */
  direction?: "permits" | "forbids";
  /**
   * `suggests` if it speaks of texts or consent, `unrelated` if it certainly is about something
   * else, and `unread` if only its values could tell.
   */
  topic: "suggests" | "unrelated" | "unread";
  /**
   * `own` is the channel of this broadcast, `narrow` one purpose on it, and `related` another
   * channel or purpose.
   */
  scope: "own" | "narrow" | "general" | "related" | "other";
}

/** Reads the name of a column, for a broadcast on this channel. */
export function readHeading(name: string, channel: "sms" | "whatsapp"): Heading {
  const words = mainWords(name);
  const scope = scopeOf(words, channel);
  if (scope === "other") return { scope, topic: "unrelated" };
  const namesChannel = CHANNELS.sms.test(words) || CHANNELS.whatsapp.test(words);
  const direction = directionOf(words, namesChannel);
  if (direction) return { scope, direction, topic: "suggests" };
  if (isEnglishSentence(name)) {
    const isRelated = namesChannel || ABOUT_CONTACT.test(words) || /\bopt|subscri/.test(words);
    // A form with small print about STOP is about texts, whatever else it says.
    return {
      scope,
      topic: namesChannel || /\bSTOP\b/.test(name)
        ? "suggests"
        : isRelated
        ? "unread"
        : "unrelated",
    };
  }
  if (isOrdinaryName(name)) return { scope, topic: "unrelated" };
  return {
    scope,
    topic: (namesChannel || SUGGESTS.test(words)) && !DETAIL.test(words) ? "suggests" : "unread",
  };
}

function scopeOf(words: string, channel: "sms" | "whatsapp"): Heading["scope"] {
  if (CHANNELS[channel].test(words)) {
    return NARROW_PURPOSE.test(words) && !PURPOSE.test(words) ? "narrow" : "own";
  }
  const byPhone = [CHANNELS.sms, CHANNELS.whatsapp, CHANNELS.calls, /phone|mobil/].some((pattern) =>
    pattern.test(words)
  );
  if (!byPhone && CHANNELS.other.test(words)) return "other";
  return byPhone || PURPOSE.test(words) ? "related" : "general";
}

function directionOf(words: string, namesChannel: boolean): Heading["direction"] {
  const isUnderstood = (rest: string): boolean =>
    rest.split(" ").every((word) => !word || NEUTRAL.has(word));
  const withoutHint = words.replace(/ yes no$/, "");
  // "Opt-in/opt-out" names both directions, while "Consent withdrawn" names one.
  if (FORBIDS.test(withoutHint)) {
    return isUnderstood(withoutHint.replace(FORBIDS, "").replace(/^(sms )?consent /, ""))
      ? "forbids"
      : undefined;
  }
  const rest = withoutHint.replace(PERMITS, "");
  if (
    isUnderstood(rest) &&
    (rest !== withoutHint || /^(sms|texts?|texting|whats ?app)( status)?$/.test(withoutHint))
  ) return "permits";
  return agrees(withoutHint) && (namesChannel || /\b(contact(ed)?|messages)\b/.test(words))
    ? "permits"
    : undefined;
}
