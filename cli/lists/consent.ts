// Which columns say whether a person may be texted. Patterns match `wordsOf(text)`.

import { isDate, isNumber, wordsOf } from "./cells.ts";
import type { Sheet } from "./sheet.ts";

const FORBIDS =
  /\bdo ?n(o)?t ?(call|contact|text|sms|disturb|message|send|phone|market|solicit)|\bdn[cdt]\b|opt(ed)? ?out|unsub|black ?list|block(ed| ?list)|suppress|revoked|withdr[ae]wn?|^no (sms|texts?|contact|marketing|calls?)|^stop|abgemeldet|gesperrt|sperre|widerspruch|nicht kontakt|desinscri|desabonn|ne pas (contacter|appeler)|\bbaja\b|no (contactar|llamar)|nao contat|afgemeld|deceased|отпис|退订|退訂|配信停止/;
const PERMITS =
  /consen[ts]|opt(ed)? ?in|accept|allow|subscri|permi[st]|agree|contactable|marketing|\b(may|can) we|\b(ok|okay|can) (to )?(text|sms|contact)|\b(sms|texts?|texting)\b|einwillig|zustimm|einverst|erlaub|acept|aceit|autori[sz]|toestemming|соглас|同意/;
const OUR_CHANNEL = /sms|text|phone|mobil|whats ?app/;
const OTHER_SUBJECT = /mail|newsletter|\b(post|postal|fax|push|cookies?|photos?|track|tracking)\b/;
const YES =
  /^(yes|y|true|t|1|x|on|ok|checked|ja|j|wahr|oui|vrai|si|verdadero|sim|да|是|はい|subscribed|active|granted|given|agreed?|accepted|allowed|confirmed|consented|opt(ed)? ?in|i (agree|consent|accept))( |$)/;
const NO =
  /^(no|n|false|f|0|off|unchecked|nein|falsch|non|faux|falso|nao|nee|нет|否|not|never|none|denied|declined|refused|disagree|i do ?no?t)( |$)/;

/** A column that can keep a row from being sent to. */
export interface Gate {
  index: number;
  refuses(cell: string): boolean;
}

/** Finds the consent and do-not-contact columns. In them, what is unclear counts as a refusal. */
export function findGates({ columns, rows }: Sheet): Gate[] {
  return columns.flatMap((column, index): Gate[] => {
    const name = wordsOf(column);
    if (OTHER_SUBJECT.test(name) && !OUR_CHANNEL.test(name)) return [];
    const some = (test: (cell: string) => boolean): boolean =>
      rows.some(({ cells }) => test(cells[index] ?? ""));
    if (FORBIDS.test(name)) {
      return [{ index, refuses: (cell) => cell !== "" && answerOf(cell) !== "no" }];
    }
    // Whole answers tell a consent column from one of texts or numbers with a name like it.
    const short = (cell: string): boolean => cell.length < 40 && answerOf(cell) !== undefined;
    const worded = /^(sms|text)$/.test(name) && some((cell) => cell !== "" && !short(cell));
    if (PERMITS.test(name) && !worded && some(short) && !some(isNumber)) {
      return [{ index, refuses: (cell) => answerOf(cell) !== "yes" && !isDate(cell) }];
    }
    const refuses = (cell: string): boolean => answerOf(cell) === "forbids";
    return /status|\btags?\b|prefer|method|channel/.test(name) && some(refuses)
      ? [{ index, refuses }]
      : [];
  });
}

function answerOf(cell: string): "yes" | "no" | "forbids" | undefined {
  if (/^[✓✔☑✅]/u.test(cell)) return "yes";
  if (isDate(cell) || isNumber(cell)) return undefined;
  const words = wordsOf(cell);
  return YES.test(words)
    ? "yes"
    : NO.test(words)
    ? "no"
    : FORBIDS.test(words)
    ? "forbids"
    : undefined;
}
