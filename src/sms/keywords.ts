/** What a keyword asks for. */
export type Keyword = "opt-out" | "opt-in" | "help";

const KEYWORDS: ReadonlyArray<[Keyword, RegExp]> = [
  ["opt-out", /^(STOP|STOP ?ALL|UNSUBSCRIBE|CANCEL|END|QUIT|REVOKE|OPT ?OUT)$/],
  ["opt-in", /^(START|UNSTOP)$/],
  ["help", /^(HELP|INFO)$/],
];

/**
 * Tells whether a whole message is one of the carriers' English keywords, ignoring letter case and
 * the spaces, punctuation and emoji around it. A sentence that merely contains one is not.
 *
 * - `opt-out`: STOP, STOPALL, UNSUBSCRIBE, CANCEL, END, QUIT, REVOKE, OPT OUT
 * - `opt-in`: START, UNSTOP
 * - `help`: HELP, INFO
 *
 * @example
 * ```ts
 * import { classifyKeyword } from "@messaging/sdk/sms";
 *
 * console.log(classifyKeyword(" STOP! ")); // opt-out
 * console.log(classifyKeyword("Where is the bus stop?")); // undefined
 * ```
 */
export function classifyKeyword(content: string | undefined): Keyword | undefined {
  // Symbols go first, since normalising would turn some of them, such as "™", into letters.
  const plain = content?.replace(/\p{Cf}/gu, "").replace(/\p{So}/gu, " ").normalize("NFKC");
  const words = plain?.toUpperCase().match(/[\p{L}\p{N}]+/gu)?.join(" ") ?? "";
  return KEYWORDS.find(([, pattern]) => pattern.test(words))?.[0];
}
