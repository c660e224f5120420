// Decides, for each column, whether it says who may be texted. Where that is unclear, the user is
// asked.

import { isNumber } from "../cells.ts";
import { namesPhone } from "../names.ts";
import type { Sheet } from "../sheet.ts";
import { answerOf, type CellAnswer, refusalIn } from "./answers.ts";
import { type Heading, readHeading } from "./headings.ts";

/** A column with more different values than this holds no answers to one question. */
const MAX_VALUES = 50;

/** A column that may say who can be texted. */
export interface ConsentColumn {
  index: number;
  /**
   * Which cells count as a refusal, in words for the preview. It is absent if we cannot tell what a
   * yes in this column means.
   */
  rule?: string;
  refuses(cell: string): boolean;
  /** Whether a person has to say which of its values get the text. */
  isUnclear: boolean;
}

/** The columns that count, and those that a more specific one outranks. */
export interface Consent {
  columns: ConsentColumn[];
  outranked: number[];
}

interface Candidate extends ConsentColumn {
  heading: Heading;
  /** Whether it holds dates of consent and no answers. */
  onlyDates?: boolean;
}

/** Reads every column that has a name, for a broadcast on this channel. */
export function findConsent({ columns, rows }: Sheet, channel: "sms" | "whatsapp"): Consent {
  const candidates = columns.flatMap((name, index) => {
    const cells = (): IteratorObject<string> =>
      rows.values().map(({ cells }) => cells[index] ?? "");
    const heading = readHeading(name, channel);
    const found = name && heading.scope !== "other" ? readColumn(name, heading, cells) : undefined;
    return found ? [{ ...found, index, heading }] : [];
  });
  // Only a column of permissions can outrank another. An empty "SMS opt-out" does not make up for a
  // "no" to marketing.
  const permits = candidates.filter(({ heading, isUnclear }) =>
    heading.direction === "permits" && !isUnclear
  );
  const hasScope = (scope: Heading["scope"]): boolean =>
    permits.some(({ heading }) => heading.scope === scope);
  const answered = new Set(
    permits.filter(({ onlyDates }) => !onlyDates).map(({ heading }) => heading.scope),
  );
  const isOutranked = ({ heading: { scope, direction }, onlyDates }: Candidate): boolean =>
    scope === "related" && (hasScope("own") || hasScope("narrow")) ||
    scope === "narrow" && hasScope("own") ||
    Boolean(onlyDates) && direction === "permits" && (answered.has(scope) || answered.has("own"));
  return {
    columns: candidates.filter((column) => !isOutranked(column)),
    outranked: candidates.filter(isOutranked).map(({ index }) => index),
  };
}

function readColumn(
  name: string,
  { direction, topic }: Heading,
  cells: () => IteratorObject<string>,
): Omit<Candidate, "index" | "heading"> | undefined {
  const known = new Map<string, CellAnswer>();
  const read = (cell: string): CellAnswer => known.get(cell) ?? answerOf(cell);
  for (const cell of cells()) {
    known.set(cell, read(cell));
    if (known.size > MAX_VALUES) break;
  }
  const answers = [...known.values()].filter((answer) => answer !== "blank");
  const count = (...kinds: CellAnswer[]): number =>
    answers.filter((answer) => kinds.includes(answer)).length;
  const isReadable = count("unread") < answers.length;
  const holdsNumbers = [...known.keys()].some((cell) => isNumber(cell));
  // A column that is named "SMS" or "Text" may as well hold the numbers or the messages.
  const holdsMessages = /^(sms|text|(sms|text).?(text|message))$/i.test(name) &&
    !count("yes", "no", "granted") &&
    [...known.keys()].every((cell) => !cell || cell.includes(" "));
  const isOtherData = holdsMessages || holdsNumbers && !count("yes", "no");

  if (direction === "forbids") {
    const refuses = (cell: string): boolean => !["blank", "no", "granted"].includes(read(cell));
    const isUnclear = count("unread") > 1 && [...known.keys()].every(refuses);
    return {
      rule: "all but a no or an empty cell",
      refuses: isUnclear ? (cell) => read(cell) !== "unread" && refuses(cell) : refuses,
      isUnclear,
    };
  }
  const isStatus = (topic !== "unrelated" || /status/i.test(name)) && count("granted") > 0 &&
    !count("yes", "no");
  if (direction === "permits" && !isOtherData || isStatus) {
    return {
      rule: "all but a yes or a date",
      refuses: (cell) => ["blank", "no", "refused", "unsure"].includes(read(cell)),
      isUnclear: cells().some((cell) => read(cell) === "unread"),
      onlyDates: count("date") === answers.length,
    };
  }

  const unclear = { refuses: (): boolean => false, isUnclear: true };
  const isEmptyPhone = !answers.length && namesPhone(name) &&
    /number|phone|nummer|numero|\bno\b|#/i.test(name);
  if (
    topic === "suggests" && !isOtherData && !isEmptyPhone &&
    (isReadable || known.size <= MAX_VALUES)
  ) return unclear;
  if (topic === "unread" && count("yes", "no") * 2 > answers.length) return unclear;
  if (topic === "unread" && count("yes") && count("no", "refused")) return unclear;

  const refusals = new Set(cells().map(refusalIn));
  if (refusals.has("possible")) return unclear;
  if (!refusals.has("certain") || holdsMessages) return undefined;
  return {
    rule: "a refusal in words",
    refuses: (cell) => refusalIn(cell) === "certain",
    isUnclear: false,
  };
}
