import { check } from "../core/validate.ts";
import { COURTESIES, DOUBTS, FOOTER, NOT_A_NAME, QUOTATION, REQUESTS, WORDS } from "./wording.ts";

/** What a keyword asks for. */
export type Keyword = "opt-out" | "opt-in" | "help";

/** Changes to the built-in keywords. Letter case, accents and punctuation do not count. */
export interface KeywordOptions {
  /** More words or phrases that opt out. */
  optOut?: readonly string[];
  /** More that opt in again. */
  optIn?: readonly string[];
  /** More that ask for help. */
  help?: readonly string[];
  /** Built-in ones to turn off, such as `"CANCEL"` where that cancels an appointment. */
  ignore?: readonly string[];
}

/** Reads a message. `"doubtful"` is one that may be an opt-out, for a person to judge. */
export type KeywordReader = (content: string | undefined) => Keyword | "doubtful" | undefined;

/**
 * Only this much of a message is read. An opt-out is at its start, and a stranger must not be able
 * to make the patterns slow.
 */
const MAX_LENGTH = 2_000;

/** Stands where a quotation was. It ends a clause, and keeps the line from being a bare keyword. */
const QUOTE_MARK = ". quotation .";
const ONLY_COURTESIES = new RegExp(`^(?:${COURTESIES}(?: |$))*$`);

let standard: KeywordReader | undefined;

/**
 * Tells whether a message asks to stop, to start again, or for help.
 *
 * - `opt-out`: STOP, UNSUBSCRIBE, CANCEL, END, QUIT, REVOKE, OPT OUT and their like in several
 *   languages, also with a courtesy or a signature, and English requests such as "stop texting me".
 * - `opt-in`: START or UNSTOP, alone.
 * - `help`: HELP, INFO, AIDE or AYUDA, alone.
 *
 * @example
 * ```ts
 * import { classifyKeyword } from "@messaging/sdk/sms";
 *
 * console.log(classifyKeyword("Please stop texting me")); // opt-out
 * console.log(classifyKeyword("Where is the bus stop?")); // undefined
 * console.log(classifyKeyword("Cancel", { ignore: ["CANCEL"] })); // undefined
 * ```
 */
export function classifyKeyword(
  content: string | undefined,
  options?: KeywordOptions,
): Keyword | undefined {
  const reading = keywordReader(options)(content);
  return reading === "doubtful" ? undefined : reading;
}

/**
 * Whether a text is nothing but one of the words on which carriers and providers act themselves.
 */
export function isCarrierStop(content: string | undefined): boolean {
  return /^(stop|stopall|unsubscribe|cancel|end|quit|revoke|optout)$/i.test(content?.trim() ?? "");
}

/** Whether a text is nothing but one of the words that a provider may answer itself. */
export function isCarrierKeyword(content: string | undefined): boolean {
  return isCarrierStop(content) || /^(help|info)$/i.test(content?.trim() ?? "");
}

/** Builds the reader for a set of keywords. */
export function keywordReader(options?: KeywordOptions): KeywordReader {
  // `texts.map(classifyKeyword)` passes an index.
  if (typeof options !== "object") return standard ??= keywordReader({});
  const own = (name: keyof KeywordOptions): string[] => {
    const list = options?.[name] ?? [];
    const valid = Array.isArray(list) &&
      list.every((word) => typeof word === "string" && joinWords(plain(word)));
    check(valid, `keywords.${name} must be a list of words`);
    return list.map((word) => joinWords(plain(word)));
  };
  const taken = new Set((["optOut", "optIn", "help", "ignore"] as const).flatMap(own));
  const anyOf = (known: string, ...more: string[]): string =>
    // The last choice matches nothing, for when every word is turned off.
    `(?:${[...known.split(", ").filter((word) => !taken.has(word)), ...more, "(?!)"].join("|")})`;

  const sure = anyOf(WORDS.sure);
  const stop = `(?:${sure}|${anyOf(WORDS.alsoOrdinary, ...own("optOut"))})`;
  const only = (words: string): RegExp =>
    new RegExp(`^(?:${COURTESIES} )*${words}(?: (?:${words}|${COURTESIES}))*$`);
  const [onlyStop, onlySure] = [only(stop), only(sure)];
  const onlyHelp = only(anyOf(WORDS.help, ...own("help")));
  const onlyStart = new RegExp(`^${anyOf(WORDS.start, ...own("optIn"))}$`);
  const named = new RegExp(
    `^(?:${COURTESIES} )*${sure} (?!${NOT_A_NAME}\\b)\\S+(?: ${COURTESIES})*$`,
  );
  const mention = new RegExp(`\\b(?:${stop}|${DOUBTS})\\b`);

  return (content) => {
    const written = content?.slice(0, MAX_LENGTH) ?? "";
    const whole = joinWords(plain(written));
    if (onlyStart.test(whole)) return "opt-in";
    if (onlyHelp.test(whole)) return "help";
    // "S T O P" and "stoooop".
    if (onlyStop.test(whole) || onlySure.test(whole.replace(/ |(.)(?=\1)/g, ""))) return "opt-out";

    const { own, quotes } = splitQuotes(written);
    const ownText = plain(own).replace(FOOTER, "\n");
    // A keyword may stand above a signature, or below a subject.
    if (ownText.split("\n").some((line) => onlyStop.test(joinWords(line)))) return "opt-out";
    const clauses = ownText.split(/[\n.,;:!?()]| -+ |[–—]/).map(joinWords);
    if (clauses.some((clause) => onlySure.test(clause) || REQUESTS.test(clause))) return "opt-out";
    // "STOP ACME" names the sender.
    if (named.test(clauses[0]!) && !ownText.includes("?")) return "opt-out";
    // Someone may quote their own request, and a text of ours would hardly start with one.
    const quotesRequest = quotes.map((quote) => joinWords(plain(quote).split(/[\n.,;:!?]/)[0]!))
      .some((start) => onlyStop.test(start) || start.search(REQUESTS) === 0);
    return quotesRequest || mention.test(joinWords(ownText)) ? "doubtful" : undefined;
  };
}

/**
 * Separates quoted passages from the writer's own words. A phone sends a reaction as a few words or
 * an emoji beside the quoted text, and our own "Reply STOP" in that quotation is no opt-out. A
 * quotation that stands alone, or is one word, counts as the writer's own.
 */
function splitQuotes(text: string): { own: string; quotes: string[] } {
  const quotes: string[] = [];
  const own = text.replace(QUOTATION, (quote) => {
    if (!joinWords(quote).includes(" ")) return quote;
    quotes.push(quote);
    return QUOTE_MARK;
  });
  const outside = own.replaceAll(QUOTE_MARK, " ");
  const hasFrame = /\p{So}/u.test(outside) || !ONLY_COURTESIES.test(joinWords(plain(outside)));
  return hasFrame ? { own, quotes } : { own: text, quotes: [] };
}

/** Lower case, with no accents, symbols or invisible characters. */
function plain(text: string): string {
  // Symbols go first, since normalising would turn some of them, such as "™", into letters.
  return text.replace(/\p{Cf}/gu, "").replace(/\p{So}/gu, " ").normalize("NFKD")
    .replace(/\p{M}/gu, "").replace(/\r/g, "\n").toLowerCase();
}

function joinWords(text: string): string {
  return text.replace(/(?<=\p{L})['’](?=\p{L})/gu, "").match(/[\p{L}\p{N}]+/gu)?.join(" ") ?? "";
}
