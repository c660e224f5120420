// How people ask to be left alone. All of it is in lower case, with no accents or apostrophes, and
// one space between words. tests/fixtures/replies.tsv has examples on both sides.

const any = (list: string): string => `(?:${list.split(", ").join("|")})`;

/** The keywords. */
export const WORDS = {
  /** These mean nothing else as a clause of their own. */
  sure: "stop, stopall, stop all, unsubscribe, unsub, unsuscribe, unsubcribe, opt out, optout, " +
    "arret, desabonner, desabonnement, stopp, abmelden, afmelden, стоп, 退订, 配信停止",
  /** These are ordinary words too, so they need a line of their own. */
  alsoOrdinary: "cancel, end, quit, revoke, remove, arrete, arreter, arretez, baja, alto, basta, " +
    "parar, pare, detener, cancelar, sair, stoppen",
  start: "start, unstop",
  help: "help, info, aide, ayuda",
};

/** What may stand around a keyword without changing it. */
export const COURTESIES = any(
  "please, pls, plz, kindly, thanks, thank you, thx, ty, now, just, ok, okay, hi, hello, hey, " +
    "i said, already, immediately, asap, fucking, ffs, por favor, gracias, merci, svp, " +
    "sil vous plait, bitte, danke",
);

/** After STOP, these make a sentence, where another word would be the sender's name. */
export const NOT_A_NAME = any(
  "\\w+ing, by, in, at, on, over, off, for, to, round, around, here, there, when, where, first, " +
    "later, soon, today, tonight, tomorrow, signs?, lights?, watch, loss, payments?, orders?, " +
    "deliver(?:y|ies), times?, number, \\d\\d?, de, du",
);

const TEXTS = any(
  "texts?, txts?, text messages?, messages?, msgs?, sms, notifications?, alerts?, reminders?, " +
    "promotions?, promos?, ads, offers, marketing, spam, communications?",
);
const WHICH = any(
  "the, these, those, this, that, your, my, all, any, more, further, future, with, of, stupid, damn",
);
const OUR_TEXTS = `(?:${WHICH} )*${TEXTS}`;
const ME = any("me, us, my (?:phone |cell |mobile )?number, my phone, this (?:phone )?number");
const LIST = `(?:${WHICH} )*(?:(?:mailing|contact|texting|calling|distribution|${TEXTS}) )?` +
  any(`lists?, database, system, contacts, ${TEXTS}`);
const END = `(?: ${any(`${COURTESIES}, again, ever, anymore, any more`)})*(?:$| and\\b| or\\b)`;
/** "Don't stop", "I didn't mean to unsubscribe", "he won't stop". */
const NOT_NEGATED =
  `(?<!\\b${any("dont, not, never, didnt, no need, (?<!you |why )wont, did (?:you|they)")}` +
  `(?: ${any("ever, you, to, want, wish, mean, need, say, send, text, ask")})* )`;

/** A clause that asks in so many words. */
export const REQUESTS = new RegExp(
  `${NOT_NEGATED}\\b` + any([
    "unsubscribe",
    `opt(?: ${ME})? out(?:${END}| of ${LIST})`,
    `(?:stop|quit|cease) (?:\\w+ing and )?(?:fucking )?(?:texting|txting|messaging|contacting|spamming|bothering|harassing)`,
    `(?:stop|quit) (?:sending|writing)(?: to)?(?: ${ME})?(?: ${OUR_TEXTS}|(?: ${WHICH}| stuff| crap| shit| junk)*${END})`,
    `(?:stop|cancel|end|no more|enough|turn off) ${OUR_TEXTS}`,
    `stop (?:it|this|these|that|them|everything)${END}`,
    `(?:make (?:it|this|them|these)|(?:can|could|will|would) you(?: please| just)?|i want (?:you |this |these )?to) stop${END}`,
    `(?:dont|do not|never)(?: ever)? (?:call or )?(?:text|txt|message|msg|contact|write)(?: to)?(?: ${ME})?${END}`,
    `(?:dont|do not|never) send(?: ${ME})? (?:${OUR_TEXTS}|any more|anymore|anything|anything else)${END}`,
    `(?:dont|do not|no longer) (?:want|wish)(?: to (?:receive|get))? (?:${OUR_TEXTS}|these|any more|anymore)(?:${END}| from you)`,
    `(?:dont|do not|no longer) (?:want|wish) to (?:be (?:contacted|texted)|hear from you)${END}`,
    `(?:remove|delete|erase|drop|lose) ${ME}(?: (?:from|off|off of) ${LIST}\\b|${END})`,
    `(?:take|get) ${ME} (?:off|out)(?:(?: of| from)? ${LIST}\\b|${END})`,
    `be (?:removed|taken off)(?: (?:from|of))? ${LIST}`,
    "leave me alone",
    "(?:revoke|withdraw) (?:my )?consent",
    "no (?:me )?(?:mande|envie)n? mas (?:mensajes|sms)|no (?:quiero )?mas mensajes|d[ae](?:r|n)?me de baja",
    "arretez de (?:mecrire|menvoyer)|ne (?:mecrivez|me contactez) plus",
  ].join("|")) + "\\b",
);

/** Beside the keywords, what makes a message worth a person's look. */
export const DOUBTS = any(
  "wrong number, not interested, no more, spam\\w*, go away, who is this, harass\\w*, fuck off, " +
    "(?:dont|do not) (?:text|message|contact|send|call), take me off, blocked, blocking, report\\w* you",
);

/** A footer such as our own, which someone may send back with their answer. */
export const FOOTER = /\b(?:reply|text|txt|send)(?: with)? ["“']?stop["”']? (?:to|2|for)\b.*/g;

/**
 * A passage in the quotation marks of any language. Phones cut long ones off, without the last
 * mark.
 */
export const QUOTATION = new RegExp(
  [
    /“(?:[^“”]|“[^“”]*”)*(?:”|$)/,
    /„(?:[^„“”]|“[^“”„]*”|„[^„“”]*[“”])*[“”]/,
    /«(?:[^«»]|«[^«»]*»)*(?:»|$)/,
    /»[^«»]*[«»]|”[^”]*”|「[^」]*」|『[^』]*』/,
    // Straight marks do not show which ones open, so the mark that ends a line is preferred.
    /"[^]*?"(?=[^\S\n]*(?:\n|$))|"[^"]*"/,
    // A single mark inside a word is an apostrophe.
    /(?<=^|\s)['‘‚][^]*?['’‘](?![\p{L}\p{N}])/u,
  ].map(({ source }) => source).join("|"),
  "gu",
);
