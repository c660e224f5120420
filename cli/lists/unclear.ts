// The one question about a file's unclear columns, and about its rows that may have refused.

import { classifyKeyword } from "@messaging/sdk/sms";
import { say } from "../../app/terminal.ts";
import { counted } from "../../app/text.ts";
import { UserError } from "../../app/user_error.ts";
import { isDate, wordsOf } from "./cells.ts";
import type { ConsentColumn } from "./consent/columns.ts";
import { mentionsOptOut } from "./consent/notes.ts";
import { countValues, type Filter, foldValue, written } from "./filters.ts";
import { choose, type Topic } from "./question.ts";
import type { FileRow } from "./rows.ts";
import { numbersLeft, type Rule, rulesOf } from "./selection.ts";
import { cellsOf, type Sheet } from "./sheet.ts";

const MAX_SHOWN_VALUES = 12;
const MAX_SHOWN_TOPICS = 30;

/** A list, and what its columns and the flags say about its rows. */
export interface List {
  sheet: Sheet;
  rows: readonly FileRow[];
  consent: readonly ConsentColumn[];
  filters: readonly Filter[];
  ignoreUnclear?: boolean;
}

/** The columns of a list of opt-outs which show that some of its people have not opted out. */
export function mixedColumns(sheet: Sheet, consent: readonly ConsentColumn[]): ConsentColumn[] {
  const isStop = (cell: string): boolean =>
    cell.length < 200 && classifyKeyword(cell) === "opt-out";
  return consent.flatMap(({ index, heading, rule, unclear, doubts = [] }) => {
    const [name, values] = [sheet.columns[index]!, [...new Set(cellsOf(sheet, index))]];
    // A log of messages may have other replies among its STOPs, while a remark only tells why.
    const isLog = /^(body|text|message|content)$/i.test(name);
    const isRemark = !unclear && /note|comment|reason|source/i.test(name);
    const isMixed = rule || isLog
      ? values.some((cell) => !isStop(cell) && (isLog || !rule?.refuses(cell)))
      : values.length > 1 && (unclear || [...doubts].map(wordsOf).some(mentionsOptOut));
    return isMixed && !isRemark ? { index, heading, unclear: unclear ?? "name" } : [];
  });
}

/** The rules for a list, once a flag or a person has settled what is unclear. */
export async function settleRules(list: List, verb: "text" | "opt out"): Promise<Rule[]> {
  const { sheet, rows, consent, filters, ignoreUnclear } = list;
  const names = sheet.columns;
  const isFiltered = (index: number, among: readonly Filter[]): boolean =>
    among.some((filter) => filter.index === index && filter.flag !== "allow");
  const unclear = consent.filter(({ unclear }) => unclear);
  for (const { index } of unclear) checkExcept(list, index);
  const open = unclear.filter(({ index, unclear }) =>
    !isFiltered(index, filters) && !(ignoreUnclear && unclear === "values")
  );
  const notes = ignoreUnclear ? [] : notesInDoubt(list);
  if (!open.length && !notes.length) return rulesOf(names, consent, filters);

  const flagOf = ({ flag, index, value }: Filter): string => written(flag, names[index]!, value);
  const effectOf = (...added: Filter[]): string => {
    const { size } = numbersLeft(rows, rulesOf(names, consent, [...filters, ...added]));
    return `would ${verb} ${size} ${size === 1 ? "person" : "people"}`;
  };
  const all = [...open.map(({ index }) => columnTopic(sheet, index, verb)), ...notes];
  const topics: Topic<Filter[]>[] = all.slice(0, MAX_SHOWN_TOPICS).map(({ text, options }) => ({
    text,
    choices: options.map((one) => ({ flag: flagOf(one), effect: effectOf(one), answer: [one] })),
  }));
  const listed = (columns: Array<{ index: number }>): string =>
    [...new Set(columns.map(({ index }) => `"${names[index]}"`))].join(", ");
  const rest = all.slice(MAX_SHOWN_TOPICS);
  if (rest.length) {
    topics.push({ text: `${rest.length} more are in ${listed(rest)}.`, choices: [] });
  }
  const named = open.filter(({ unclear }) => unclear === "name");
  const isCovered = named.length < all.length;
  if (isCovered && !Deno.stdin.isTerminal()) {
    const text = "To ignore the unclear columns, and leave out any row that may have refused:";
    const effect = named.length ? `leaves ${listed(named)} to settle` : effectOf();
    topics.push({ text, choices: [{ flag: "--ignore-unclear", effect, answer: [] }] });
  }
  if (all.length > 1) say("Several things are unclear. Each count is for that choice alone.");

  const prompt = `Is any of this about consent? Type the choices that apply, as in "1 4", or ` +
    `"none". A column with no choice is ignored, and a row that may have refused is left out:`;
  const cover = isCovered ? ["--ignore-unclear"] : [];
  const refusal = `It is not certain whom to ${verb}, because of ${listed(all)}: settle that ` +
    `with ${[...cover, "--only"].join(", ")}, --except or --ignore-column, as above`;
  const chosen = (await choose(topics, prompt, refusal)).flatMap(({ answer }) => answer);
  for (const { index } of named) {
    if (!isFiltered(index, chosen)) chosen.push({ flag: "ignore-column", index });
  }
  say(`Next time, pass ${[...chosen.map(flagOf), ...cover].join(" ")}`);
  return rulesOf(names, consent, [...filters, ...chosen]);
}

interface Doubt {
  index: number;
  text: string;
  options: Filter[];
}

function columnTopic(sheet: Sheet, index: number, verb: string): Doubt {
  const all = countValues(sheet, index);
  const shown = all.filter(([value], place) => !value || place < MAX_SHOWN_VALUES);
  const values = shown.map(([value, count]) => `${value ? `"${value}"` : "empty"} (${count})`);
  if (all.length > shown.length) values.push("…");
  // Of two values, to leave one out is to take the other.
  const offered = shown.filter(([value]) => !isDate(value));
  const flags = all.length === 2 && offered.length === 2
    ? ["only"] as const
    : ["only", "except"] as const;
  return {
    index,
    text: `The column "${sheet.columns[index]}" may say whom to ${verb}: ${values.join(", ")}`,
    options: [
      ...flags.flatMap((flag) => offered.map(([value]) => ({ flag, index, value }))),
      { flag: "ignore-column", index },
    ],
  };
}

/** The notes that keep somebody out whom nothing else does. Equal notes are one. */
function notesInDoubt({ sheet: { columns }, rows, consent, filters }: List): Doubt[] {
  const doubtful = consent.filter(({ doubts }) => doubts?.size);
  if (!doubtful.length) return [];
  const certain = consent.map((column) => ({ ...column, doubts: undefined }));
  const left = numbersLeft(rows, rulesOf(columns, certain, filters));
  return doubtful.flatMap(({ index, doubts }) => {
    const decided = filters.filter((filter) => filter.index === index)
      .map(({ value }) => foldValue(value));
    const held = rows.filter(({ phone, cells }) => doubts!.has(cells[index]!) && left.has(phone));
    const groups = [...Map.groupBy(held, ({ cells }) => foldValue(cells[index]))];
    return groups.filter(([value]) => !decided.includes(value)).map(([, group]): Doubt => {
      const { line, phone, cells: { [index]: value } } = group[0]!;
      const others = group.length > 1 ? ` and ${counted(group.length - 1, "other row")}` : "";
      return {
        index,
        text: `Line ${line} (${phone})${others} may have refused: "${
          columns[index]
        }" says "${value}"`,
        options: [{ flag: "allow", index, value }],
      };
    });
  });
}

/** A typo in `--except` would let everybody in an unclear column through. */
function checkExcept({ sheet, filters }: List, index: number): void {
  const except = filters.filter((filter) => filter.index === index && filter.flag === "except")
    .map(({ value }) => foldValue(value));
  if (!except.length || cellsOf(sheet, index).some((cell) => except.includes(foldValue(cell)))) {
    return;
  }
  throw new UserError(
    `--except matches no row of "${sheet.columns[index]}". Run without it to see the values`,
  );
}
