// What a cell of a consent column says. Patterns match `wordsOf(cell)`.

import { isDate } from "../cells.ts";
import { longPattern, wordSet } from "../patterns.ts";
import { CHANNELS } from "./headings.ts";
import { agrees, mainWords, NEGATION } from "./sentences.ts";

/**
 * `yes`, `no` and `date` answer the column's question, whichever way that is put. `granted` and
 * `refused` mean the same under any name. `unsure` is an answer that settles nothing, and `unread`
 * one that we cannot read.
 */
export type CellAnswer =
  | "blank"
  | "yes"
  | "no"
  | "date"
  | "granted"
  | "refused"
  | "unsure"
  | "unread";

const YES = wordSet(`
  yes y true t 1 x on ok okay checked ticked yep yeah sure absolutely active granted given agree
  agreed accept accepted confirmed enabled ja j wahr oui vrai si verdadero sim verdadeiro vero
  waar sant kylla tosi tak prawda igen evet ano da taip jah ya co да так истина ναι כן نعم 是 はい
  예 네 ใช่ हाँ`);
const NO = wordSet(`
  no n false f 0 off unchecked none never nope disabled nein falsch non faux falso nao nee
  onwaar nej nei falskt ei epatosi nie fałsz nem hayır hayir ne nu tidak khong нет ні ложь οχι
  לא لا 否 いいえ 아니요 아니오 ไม่ ไม่ใช่ नहीं`);
const GRANTED = /^(subscribed|opt(ed)? ?in|allow(ed)?|consented|marketing contact)$/;
const REFUSED = longPattern(String.raw`
    ^(no|not|non|never|i do ?no?t|(please )?do ?no?t|denied|declined?|refused?|
    (i )?disagree|revoked|withdrawn|unsub\w*|opt(ed)? ?out|stop(ped)?|blocked|dnc|nein|nao|
    nee|nej)( |$)`);
const UNSURE =
  /^(n a|na|null|unknown|maybe|unsure|pending|tbd|invalid|redacted|cleaned|inactive|)$/;
const YES_AND_MORE = /^(yes|yeah|sure|ok|okay|absolutely|of course) /;
const ENGLISH_TAIL = /\b(please|thanks?|i|you|me|to|that|thats|texts?|sms|fine)\b/;

/** Reads a cell. */
export function answerOf(cell: string): CellAnswer {
  if (cell === "") return "blank";
  if (isDate(cell) || /^(\d\d? )?[a-z]{3,9}\.? (\d\d?, )?\d{4}\b/i.test(cell)) return "date";
  if (/^[✓✔☑✅☒]\ufe0f?$/u.test(cell)) return "yes";
  if (/^[☐✗✘❌]\ufe0f?$/u.test(cell)) return cell === "☐" ? "no" : "unsure";
  const words = mainWords(cell.slice(0, 1_000));
  if (YES.has(words)) return "yes";
  if (NO.has(words)) return "no";
  if (GRANTED.test(words)) return "granted";
  if (REFUSED.test(words)) return "refused";
  if (UNSURE.test(words)) return "unsure";
  const isAboutOthers = CHANNELS.other.test(words) && !CHANNELS.sms.test(words);
  const saysYes = agrees(words) ||
    YES_AND_MORE.test(words) && ENGLISH_TAIL.test(words) && !NEGATION.test(words);
  return saysYes && !isAboutOthers ? "yes" : "unread";
}
