// Which rows of a list are left out on purpose, and the sentences that say so.

import { classifyKeyword } from "@messaging/sdk/sms";
import { say } from "../../app/terminal.ts";
import { counted } from "../../app/text.ts";
import { type Consent, findConsent } from "./consent/columns.ts";
import { askFilters, checkExcept, flagAgainst, type RowFilter } from "./filters.ts";
import type { Sheet } from "./sheet.ts";

/** A reason to leave rows out, which goes by one column. */
export interface Rule {
  index: number;
  /** Why a row with this cell is left out, if it is. */
  against(cell: string): string | undefined;
  /** Whether that is the person's refusal, which then holds for every row with their number. */
  isRefusal: boolean;
  /** How the preview's sentence about it begins. */
  summary: string;
}

/** The part of a row that rules look at and change. */
export interface Selectable {
  phone: string;
  cells: readonly string[];
  skip?: string;
}

/**
 * The rules for a broadcast: those of the consent columns, of the flags, and of the answers to any
 * question.
 */
export async function broadcastRules(
  sheet: Sheet,
  given: readonly RowFilter[],
  consent: Consent,
  names: readonly string[],
): Promise<Rule[]> {
  const unclear = consent.columns.filter(({ isUnclear }) => isUnclear).map(({ index }) => index);
  for (const filter of given) if (unclear.includes(filter.index)) checkExcept(sheet, filter);
  const unsettled = unclear.filter((index) => !given.some((filter) => filter.index === index));
  const filters = [...given, ...await askFilters(sheet, unsettled, "get the text")];

  const counting = consent.columns.filter(({ index, rule, isUnclear }) =>
    rule && (!isUnclear || filters.some((filter) => filter.index === index))
  );
  for (const index of consent.outranked) {
    say(`The column "${names[index]}" is not used, since another says more about these texts.`);
  }
  if (
    !counting.length && !filters.some(({ index }) => unclear.includes(index)) && names.length > 1
  ) say("No column was taken for consent.");
  return [
    ...counting.map(({ index, rule, refuses }): Rule => ({
      index,
      against: (cell) =>
        refuses(cell)
          ? `the column ${names[index]} ${cell ? `says "${cell.slice(0, 200)}"` : "is empty"}`
          : undefined,
      isRefusal: true,
      summary: `Consent is from the column "${names[index]}": ${rule} is left out`,
    })),
    ...filters.map((filter) => filterRule(filter, names, unclear.includes(filter.index))),
  ];
}

/**
 * The rules for a list of opt-outs. If it shows that some of its people have not opted out, that is
 * a question.
 */
export async function optOutRules(
  sheet: Sheet,
  given: readonly RowFilter[],
  names: readonly string[],
): Promise<Rule[]> {
  const cellsOf = (index: number): IteratorObject<string> =>
    sheet.rows.values().map(({ cells }) => cells[index] ?? "");
  const isStop = (cell: string): boolean =>
    cell.length < 200 && classifyKeyword(cell) === "opt-out";
  const consent = findConsent(sheet, "sms").columns;
  const mixed = consent.filter(({ index, refuses, rule }) =>
    rule
      ? cellsOf(index).some((cell) => !refuses(cell) && !isStop(cell)) && !isRemark(names[index]!)
      : new Set(cellsOf(index)).size > 1
  ).map(({ index }) => index);
  // A log of messages may have other replies among its STOPs.
  const logs = sheet.columns.flatMap((name, index) =>
    /^(body|text|message|content)$/i.test(name) && cellsOf(index).some((cell) => !isStop(cell))
      ? index
      : []
  );
  // Whoever passes a flag has chosen the rows already.
  const unsettled = given.length ? [] : [...new Set([...mixed, ...logs])];
  const filters = [...given, ...await askFilters(sheet, unsettled, "are to be opted out")];
  return filters.map((filter) => filterRule(filter, names, false));
}

/** Marks the rows that the rules leave out, and says for each rule how many those are. */
export function applyRules(rows: readonly Selectable[], rules: readonly Rule[]): void {
  const refusals = new Map<string, string>();
  for (const { index, against, isRefusal, summary } of rules) {
    let count = 0;
    for (const row of rows) {
      const cell = row.cells[index] ?? "";
      const reason = against(cell);
      if (!reason) continue;
      count++;
      row.skip ??= reason;
      // An empty cell is no consent, but no refusal either: an export may fill only a person's
      // first row.
      if (isRefusal && cell && row.phone) {
        refusals.set(row.phone, `${reason} in another row with this number`);
      }
    }
    say(`${summary}, which is ${counted(count, "row")}.`);
  }
  if (!refusals.size) return;
  for (const row of rows) row.skip ??= refusals.get(row.phone);
}

function filterRule(filter: RowFilter, names: readonly string[], isRefusal: boolean): Rule {
  const { index, only, except } = filter;
  const listed = (values: string[]): string =>
    values.map((value) => value ? `"${value}"` : "an empty cell").join(" or ");
  const parts = [only.length && `all but ${listed(only)}`, except.length && listed(except)].filter(
    Boolean,
  );
  return {
    index,
    isRefusal,
    against(cell): string | undefined {
      const flag = flagAgainst(filter, cell);
      return flag && `${flag} wants another value in the column ${names[index]}`;
    },
    summary: `In the column "${names[index]}", ${parts.join(", and ")} is left out`,
  };
}

/** Such a column tells why each person opted out, in words that differ. */
function isRemark(name: string): boolean {
  return /note|comment|reason|source/i.test(name);
}
