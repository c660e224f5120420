// `--only` and `--except`, and the question that leads to them.

import { ask, say } from "../../app/terminal.ts";
import { UserError } from "../../app/user_error.ts";
import { columnNamed, type Sheet } from "./sheet.ts";

const MAX_SHOWN_VALUES = 12;
const MAX_SHOWN_LENGTH = 80;

/** The values of one column that choose rows. */
export interface RowFilter {
  index: number;
  /** A row must have one of these, if there are any. */
  only: string[];
  except: string[];
}

/** Reads flags of the form `Column=value`. */
export function readFilters(
  columns: readonly string[],
  flags: { only?: string[]; except?: string[] },
): RowFilter[] {
  const filters = new Map<number, RowFilter>();
  for (const kind of ["only", "except"] as const) {
    for (const condition of flags[kind] ?? []) {
      // A form's question may have an = of its own.
      const whole = columns.find((name) => name.includes("=") && condition.startsWith(`${name}=`));
      const at = whole?.length ?? condition.indexOf("=");
      if (at < 1) throw new UserError(`--${kind} must have the form Column=value`);
      const index = columnNamed(columns, condition.slice(0, at).trim(), `--${kind}`);
      if (!filters.has(index)) filters.set(index, { index, only: [], except: [] });
      filters.get(index)![kind].push(foldValue(condition.slice(at + 1)));
    }
  }
  return [...filters.values()];
}

/** The flag that leaves out a row with this cell, if one does. */
export function flagAgainst(
  { only, except }: RowFilter,
  cell: string,
): "--only" | "--except" | undefined {
  if (except.includes(foldValue(cell))) return "--except";
  return only.length && !only.includes(foldValue(cell)) ? "--only" : undefined;
}

/**
 * Refuses an `--except` that matches no row of an unclear column, since a typo there would let
 * everybody through.
 */
export function checkExcept({ columns, rows }: Sheet, { index, except }: RowFilter): void {
  if (!except.length || rows.some(({ cells }) => except.includes(foldValue(cells[index] ?? "")))) {
    return;
  }
  const values = countValues(rows, index).slice(0, MAX_SHOWN_VALUES).map(describeValue).join(", ");
  throw new UserError(
    `--except matches no row of "${columns[index]}", which has ${values}. ` +
      `If nobody is to be left out, use --ignore-column`,
  );
}

/**
 * Has a person say which values of some columns choose a row. `purpose` completes "which rows …".
 * Where nobody can be asked, it refuses with the flags to use. A column that they set aside has no
 * filter.
 */
export async function askFilters(
  sheet: Sheet,
  indexes: readonly number[],
  purpose: string,
): Promise<RowFilter[]> {
  if (indexes.length && !Deno.stdin.isTerminal()) {
    for (const index of indexes.slice(0, MAX_SHOWN_VALUES)) {
      const [name, values] = [sheet.columns[index]!, showValues(sheet, index, purpose)];
      const example = quoted(`${name}=${values.find(Boolean) ?? ""}`);
      say(
        `  Name the values to take, as in --only ${example}, or to leave out, ` +
          `as in --except ${example}.`,
      );
      say(`  If the column does not matter, pass --ignore-column ${quoted(name)}.`);
    }
    const names = indexes.slice(0, MAX_SHOWN_VALUES).map((index) => `"${sheet.columns[index]}"`)
      .join(" and ");
    throw new UserError(
      `It is not certain what ${names} means: settle that with --only, --except or --ignore-column`,
    );
  }
  const filters: RowFilter[] = [];
  for (const index of indexes) filters.push(...await askFilter(sheet, index, purpose));
  return filters;
}

/** Text as one argument of a shell's command line. */
export function quoted(text: string): string {
  return `'${text.replaceAll("'", `'\\''`)}'`;
}

async function askFilter(sheet: Sheet, index: number, purpose: string): Promise<RowFilter[]> {
  const [name, values] = [sheet.columns[index]!, showValues(sheet, index, purpose)];
  const answer = await ask(
    `Which rows ${purpose}? Type their values' numbers, as in "1 3" or "not 2", ` +
      `or "all" if the column does not matter:`,
  );
  if (/^all$/i.test(answer)) {
    say(`Next time, pass --ignore-column ${quoted(name)}`);
    return [];
  }
  const kind = /^not\b/i.test(answer) ? "except" : "only";
  const chosen = answer.replace(/^not\b/i, "").trim().split(/[\s,]+/).map((number) =>
    values[Number(number) - 1]
  );
  if (chosen.includes(undefined)) {
    throw new UserError("That names none of the values, so nothing was done");
  }
  say(
    `Next time, pass ${chosen.map((value) => `--${kind} ${quoted(`${name}=${value}`)}`).join(" ")}`,
  );
  return [{ index, only: [], except: [], [kind]: chosen.map((value) => foldValue(value!)) }];
}

/** Lists a column's commonest values, and returns them. */
function showValues({ columns, rows }: Sheet, index: number, purpose: string): string[] {
  const all = countValues(rows, index);
  const shown = all.slice(0, MAX_SHOWN_VALUES);
  say(`The column "${columns[index]}" may say which rows ${purpose}. It has:`);
  for (const [place, entry] of shown.entries()) say(`  ${place + 1}. ${describeValue(entry)}`);
  if (all.length > shown.length) say(`  and ${all.length - shown.length} other values`);
  return shown.map(([value]) => value);
}

function countValues(rows: Sheet["rows"], index: number): Array<[value: string, count: number]> {
  const counts = new Map<string, [string, number]>();
  for (const { cells: { [index]: cell = "" } } of rows) {
    if (!counts.has(foldValue(cell))) counts.set(foldValue(cell), [cell, 0]);
    counts.get(foldValue(cell))![1]++;
  }
  return [...counts.values()].sort(([, a], [, b]) => b - a);
}

function describeValue([value, count]: [string, number]): string {
  return `${value ? `"${value.slice(0, MAX_SHOWN_LENGTH)}"` : "empty"} (${count})`;
}

function foldValue(value: string): string {
  return value.trim().normalize().toLowerCase();
}
