// Decides, for each column, whether it says who may be texted, or whether a person has to say so.

import { isNumber, wordsOf } from "../cells.ts";
import { isOrdinaryName } from "../english.ts";
import { namesPhone } from "../names.ts";
import { cellsOf, type Sheet } from "../sheet.ts";
import { answerOf, type CellAnswer } from "./answers.ts";
import { type Channel, CHANNELS, type Heading, readHeading } from "./headings.ts";
import { isChannelList, readNote } from "./notes.ts";

/** A column with more different values than this holds no answers to one question. */
const MAX_VALUES = 50;
const CHOICE_OF_CHANNELS =
  /prefer|channel|[ck]anal|[ck]onta[ck]t|communicat|notif|remind|reach|via$/;

/** A column that may say who can be texted. */
export interface ConsentColumn {
  index: number;
  heading: Heading;
  /** Which cells are refusals, and the preview's words for them. */
  rule?: { words: string; refuses(cell: string): boolean };
  /**
   * Why a person has to say which of its values get the text: its `name` is about consent, or only
   * its `values` look like answers.
   */
  unclear?: "name" | "values";
  /** The cells that may be refusals. */
  doubts?: Set<string>;
  /** Whether it holds dates of consent and no answers. */
  onlyDates?: boolean;
  /** Whether a more specific column counts in its place. */
  isOutranked?: boolean;
}

type Reading = Omit<ConsentColumn, "index" | "heading">;

/** Reads every column that has a name, for a broadcast on this channel. */
export function findConsent(sheet: Sheet, channel: Channel): ConsentColumn[] {
  const hasEmails = sheet.columns.some((name) => /^e ?mail( address)?$/.test(wordsOf(name)));
  const columns = sheet.columns.flatMap((name, index): ConsentColumn[] => {
    if (!name) return [];
    const heading = readHeading(name, channel);
    const values = (): IteratorObject<string> => valuesOf(sheet, index);
    const answers = heading.scope === "other" ? {} : readAnswers(name, heading, values, hasEmails);
    const isRead = !answers || answers.rule || answers.unclear === "name";
    return [{ index, heading, ...answers, ...isRead ? {} : readNotes(name, heading, values) }];
  });
  // Only a column of permissions can outrank another. An empty "SMS opt-out" does not make up for a
  // "no" to marketing.
  const permits = columns.filter(({ heading, onlyDates, unclear }) =>
    heading.direction === "permits" && onlyDates !== undefined && !unclear
  );
  const scopes = new Set(permits.map(({ heading }) => heading.scope));
  const answered = new Set(
    permits.flatMap(({ heading, onlyDates }) => onlyDates ? [] : heading.scope),
  );
  for (const column of columns) {
    // Beside consent to texts, a preference of "None" only means that there is none.
    if (scopes.has("own")) column.doubts?.delete("None");
    if (!column.unclear && (column.doubts || !column.rule)) continue;
    const { scope, direction } = column.heading;
    column.isOutranked = scope === "related" && (scopes.has("own") || scopes.has("narrow")) ||
      scope === "narrow" && scopes.has("own") ||
      column.onlyDates && direction === "permits" && (answered.has(scope) || answered.has("own"));
  }
  return columns;
}

/** Reads a column as answers to its name. It gives nothing for a column of messages to send. */
function readAnswers(
  name: string,
  { direction, topic, scope, mayForbid }: Heading,
  values: () => IteratorObject<string>,
  hasEmails: boolean,
): Reading | undefined {
  const words = wordsOf(name);
  const filled = values().filter(Boolean).take(MAX_VALUES + 1).toArray();
  const hasBlank = values().some((cell) => !cell);
  const known = new Map(filled.map((cell) => [cell, answerOf(cell)]));
  const read = (cell: string): CellAnswer => known.get(cell) ?? answerOf(cell);
  const count = (...kinds: CellAnswer[]): number =>
    filled.filter((cell) => kinds.includes(read(cell))).length;
  const [isYesOrNo, isUnread] = [count("yes", "no") > 0, count("unread") === filled.length];
  // Among 2 and 3, or A and B, a 1 or an N is no answer.
  const holdsCodes = filled.every((cell) => /^(\d+[a-z]?|[a-z]\d*)$/i.test(cell)) &&
    (filled.some((cell) => Number(cell) > 1) || count("unread") * 2 >= filled.length);

  // "Stop" and "Block" also name places.
  if (/^(stop|block)$/.test(words) && (holdsCodes || isUnread)) {
    return !holdsCodes && hasBlank ? { unclear: "name" } : {};
  }
  if (direction === "forbids") {
    const refuses = (cell: string): boolean => !["blank", "no", "granted"].includes(read(cell));
    const isUnclear = count("unread") > 1 && values().every(refuses);
    const rule = { words: "all but a no or an empty cell", refuses };
    if (!isUnclear) return { rule };
    rule.refuses = (cell) => read(cell) !== "unread" && refuses(cell);
    return { rule, unclear: "name" };
  }

  // A column that is named "SMS" or "Text" may as well hold the messages or the numbers.
  const holdsMessages = /^(sms|text|(sms|text) ?(text|message))$/.test(words) &&
    !isYesOrNo && !count("granted") && filled.every((cell) => cell.includes(" "));
  if (holdsMessages) return undefined;
  const isEmptyPhone = !filled.length && namesPhone(name) &&
    (direction
      ? /^whats ?app$/.test(words) && scope !== "own"
      : /number|phone|num+er|\bno\b|#/i.test(name));
  if (isEmptyPhone || !isYesOrNo && filled.some((cell) => isNumber(cell))) return {};

  const onlyDates = count("date") === filled.length;
  // Beside e-mail addresses, the time of an opt-in may be that of a newsletter's.
  if (direction && scope === "general" && hasEmails && onlyDates && /time|date| at$/.test(words)) {
    return filled.length && hasBlank ? { unclear: "values", onlyDates } : {};
  }
  const isStatus = (topic !== "unrelated" || /status/.test(words)) && count("granted") &&
    !isYesOrNo;
  if (direction || isStatus) {
    const refuses = (cell: string): boolean =>
      ["blank", "no", "refused", "unsure"].includes(read(cell));
    const unclear = values().some((cell) => read(cell) === "unread") ? "name" : undefined;
    return { rule: { words: "all but a yes or a date", refuses }, unclear, onlyDates };
  }

  if (topic === "unrelated" || isUnread && filled.length > MAX_VALUES) return {};
  if (topic === "texts") return { unclear: "name" };
  const isAllYes = !hasBlank && count("yes") === filled.length;
  if (topic === "consent") {
    const isAllAgreed = isAllYes && !mayForbid && /(consent|opt ?in)$/.test(words);
    return isAllAgreed || holdsCodes && isUnread ? {} : { unclear: "name" };
  }
  const holdsAnswers = count("yes", "no") * 2 > filled.length ||
    count("yes") && count("no", "refused");
  if (!holdsAnswers || holdsCodes || isAllYes && !mayForbid) return {};
  return { unclear: mayForbid ? "name" : "values" };
}

/** Reads a column as free text, or as a choice of channels. */
function readNotes(name: string, heading: Heading, values: () => IteratorObject<string>): Reading {
  const { scope, channel, mayForbid } = heading;
  const words = wordsOf(name);
  const sample = values().take(MAX_VALUES + 1).toArray();
  const lists = sample.length > MAX_VALUES ? [] : sample.map(wordsOf).filter(isChannelList);
  const isHistory = /source|hear|sales|emergency/.test(words);
  const isNamedChoice = CHOICE_OF_CHANNELS.test(words);
  const isChoice = !isHistory && !mayForbid &&
    (isNamedChoice ? lists.length > 0 : lists.length > 1 && lists.length * 2 > sample.length);
  // Under "Restrictions", or a name that we cannot read, a bare "SMS" may be a refusal.
  const isHarmless = !mayForbid && (isNamedChoice || isHistory || isOrdinaryName(name));
  const isReason = mayForbid && /reason/.test(words);
  const [refusals, doubts] = [new Set<string>(), new Set<string>()];
  for (const cell of values()) {
    const note = readNote(cell, channel) ?? (isReason && cell ? "doubt" : undefined);
    if (!note && !isChoice) continue;
    const said = wordsOf(cell);
    const namesOurs = CHANNELS[channel].test(said);
    // "Unsubscribed" under "Email status" is about e-mail.
    if (scope === "other" && !namesOurs && !/contact/.test(said)) continue;
    if (note === "refusal") refusals.add(cell);
    else if (isHarmless && namesOurs && isChannelList(said)) continue;
    else if (note || !/^(|any|all|both|either|(mobile|cell)( phone)?|no preference)$/.test(said)) {
      doubts.add(cell);
    }
  }
  const rule = { words: "a refusal in words", refuses: (cell: string) => refusals.has(cell) };
  return { doubts, rule: refusals.size ? rule : undefined };
}

/** A column's cells, without repeats of the first values. To remember all would fill the memory. */
function valuesOf(sheet: Sheet, index: number): IteratorObject<string> {
  const seen = new Set<string>();
  return cellsOf(sheet, index)
    .filter((cell) => !seen.has(cell) && (seen.size > 2 * MAX_VALUES || seen.add(cell)));
}
