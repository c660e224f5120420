// Which rows of a list are left out on purpose, and the sentences that say so.

import { say } from "../../app/terminal.ts";
import { counted } from "../../app/text.ts";
import type { ConsentColumn } from "./consent/columns.ts";
import { type Filter, foldValue } from "./filters.ts";
import type { FileRow } from "./rows.ts";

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

/** The rules of the consent columns and the flags. A row in doubt is left out until one allows it. */
export function rulesOf(
  names: readonly string[],
  consent: readonly ConsentColumn[],
  filters: readonly Filter[],
): Rule[] {
  const rules: Rule[] = [];
  const valuesOf = (index: number, ...flags: Filter["flag"][]): string[] =>
    filters.filter((filter) => filter.index === index && flags.includes(filter.flag))
      .map(({ value }) => foldValue(value));
  for (const { index, rule, doubts } of consent) {
    if (valuesOf(index, "ignore-column").length) continue;
    const name = names[index];
    const reason = (cell: string): string =>
      `the column ${name} ${cell ? `says "${cell.slice(0, 200)}"` : "is empty"}`;
    if (rule) {
      rules.push({
        index,
        against: (cell) => rule.refuses(cell) ? reason(cell) : undefined,
        isRefusal: true,
        summary: `Consent is from the column "${name}": ${rule.words} is left out`,
      });
    }
    if (!doubts?.size) continue;
    const allowed = valuesOf(index, "allow", "only");
    rules.push({
      index,
      against: (cell) =>
        doubts.has(cell) && !allowed.includes(foldValue(cell)) ? reason(cell) : undefined,
      isRefusal: true,
      summary: `In the column "${name}", what may be a refusal is left out`,
    });
  }
  for (const index of new Set(filters.map(({ index }) => index))) {
    for (const flag of ["except", "only"] as const) {
      const values = valuesOf(index, flag);
      if (!values.length) continue;
      const listed = values.map((value) => value ? `"${value}"` : "an empty cell").join(" or ");
      const isOnly = flag === "only";
      const reason = `--${flag} wants another value in the column ${names[index]}`;
      rules.push({
        index,
        against: (cell) => values.includes(foldValue(cell)) === isOnly ? undefined : reason,
        isRefusal: consent.some((column) => column.index === index && column.unclear),
        summary: `In the column "${names[index]}", ${
          isOnly ? "all but " : ""
        }${listed} is left out`,
      });
    }
  }
  return rules;
}

/** Marks the rows that the rules leave out, and says for each rule how many those are. */
export function applyRules(rows: readonly FileRow[], rules: readonly Rule[]): void {
  for (const { index, against, summary } of rules) {
    const count = rows.filter(({ cells }) => against(cells[index] ?? "")).length;
    say(`${summary}, which is ${counted(count, "row")}.`);
  }
  const reasonFor = reasonsToSkip(rows, rules);
  for (const row of rows) if (reasonFor(row)) row.skip = reasonFor(row);
}

/** The numbers that these rules leave in. */
export function numbersLeft(rows: readonly FileRow[], rules: readonly Rule[]): Set<string> {
  const reasonFor = reasonsToSkip(rows, rules);
  const left = rows.values().filter((row) => !row.problem && !reasonFor(row));
  return new Set(left.map(({ phone }) => phone));
}

function reasonsToSkip(
  rows: readonly FileRow[],
  rules: readonly Rule[],
): (row: FileRow) => string | undefined {
  const refusals = new Map<string, string>();
  for (const { index, against } of rules.filter(({ isRefusal }) => isRefusal)) {
    for (const { phone, cells } of rows) {
      // An empty cell is no consent, but no refusal either: an export may fill only a person's
      // first row.
      const reason = phone && cells[index] && against(cells[index]);
      if (reason) refusals.set(phone, `${reason} in another row with this number`);
    }
  }
  return ({ phone, cells, skip }) => {
    for (const { index, against } of rules) skip ??= against(cells[index] ?? "");
    return skip ?? refusals.get(phone);
  };
}
