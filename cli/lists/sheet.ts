import { UserError } from "../../app/user_error.ts";
import { type Grid, isNumber, type Line, sameName, wordsOf } from "./cells.ts";
import { namesPhone } from "./names.ts";

/** How far down the header may be. */
const HEADER_SEARCH_LINES = 100;
/** How many lines of a title may hold something like a number, such as a date or an office's. */
const MAX_TITLE_NUMBERS = 3;

/** A table, and what stood around it. */
export interface Sheet extends Pick<Grid, "hiddenColumns"> {
  /** Without a header, the columns are named 1, 2 and so on. */
  columns: string[];
  rows: Line[];
  title: Line[];
  footer: Line[];
}

const holdsNumber = ({ cells }: Line): boolean => cells.some(isNumber);
const filledCells = ({ cells }: Line): number => cells.filter(Boolean).length;

/** Finds the table among a file's lines. */
export function findSheet({ lines, hiddenColumns }: Grid, phoneColumn?: string): Sheet {
  if (!lines.length) throw new UserError("The file is empty");
  const top = lines.slice(0, HEADER_SEARCH_LINES);
  const header = findHeader(top, phoneColumn);
  const start = header === undefined ? Math.max(0, top.findIndex(holdsNumber)) : header + 1;
  const width = Math.max(...top.slice(start).map(({ cells }) => cells.length), 0);
  const columns = header === undefined
    ? Array.from({ length: width }, (_, index) => `${index + 1}`)
    : lines[header]!.cells;
  const end = findFooter(lines, start);
  // A column with no name may hold a refusal. In CSV, a cell past the last name has been shifted.
  const widest = hiddenColumns
    ? lines.reduce((most, { cells }) => Math.max(most, cells.length), 0)
    : columns.findLastIndex(Boolean);
  for (let index = 0; index < widest; index++) columns[index] ||= `${index + 1}`;
  return {
    columns,
    hiddenColumns,
    title: lines.slice(0, header ?? start),
    rows: lines.slice(start, end),
    footer: lines.slice(end),
  };
}

/** The header holds no number, and has names where the lines below it have numbers. */
function findHeader(top: Line[], phoneColumn: string | undefined): number | undefined {
  const numbered = top.map(holdsNumber);
  const oneColumn = top.every((line, index) => !numbered[index] || filledCells(line) === 1);
  const candidates = top.flatMap((line, index) => {
    const below = top.slice(index + 1);
    const names = line.cells.filter((cell, column) =>
      cell &&
      (!numbered.includes(true, index) || below.some(({ cells }) => isNumber(cells[column])))
    );
    // "Phone" is surer than "Phone list" or "no phone".
    const confidence = phoneColumn !== undefined && line.cells.some((cell) =>
        sameName(cell, phoneColumn)
      )
      ? 3
      : Math.max(
        0,
        ...names.filter(namesPhone).map((name) => wordsOf(name).includes(" ") ? 1 : 2),
      );
    const width = filledCells(line);
    const numbersAbove = numbered.slice(0, index).filter(Boolean).length;
    // Above a header with no known name, a line that is as wide and has a number is a row.
    const isTitle = (above: Line, at: number): boolean =>
      filledCells(above) < width || confidence > 0 && numbered[at]!;
    const fits = numbersAbove
      ? width > 1 && numbersAbove <= MAX_TITLE_NUMBERS && numbered.includes(true, index) &&
        top.slice(0, index).every(isTitle)
      : width > 1 || confidence > 0 && oneColumn;
    return fits && !numbered[index]
      ? [{ index, confidence, width, named: Math.min(names.length, 1) }]
      : [];
  });
  return candidates.sort((a, b) =>
    Number(b.confidence === 3) - Number(a.confidence === 3) || b.named - a.named ||
    Math.sign(b.confidence) - Math.sign(a.confidence) || b.width - a.width ||
    b.confidence - a.confidence
  )[0]?.index;
}

/** A footer follows the last number and an empty line. */
function findFooter(lines: Line[], start: number): number {
  const last = lines.findLastIndex(holdsNumber);
  for (let index = last + 1; last >= start && index < lines.length; index++) {
    const above = lines[index - 1]!;
    if (lines[index]!.line > above.line + above.cells.join("").split("\n").length) return index;
  }
  return lines.length;
}

/** The place of the one column that a flag names. */
export function columnNamed(columns: readonly string[], name: string, flag: string): number {
  const exact = columns.filter((column) => column === name);
  const matches = exact.length ? exact : columns.filter((column) => sameName(column, name));
  if (matches.length === 1) return columns.indexOf(matches[0]!);
  throw new UserError(
    matches.length
      ? `Two columns are named "${name}": rename one`
      : `${flag} names no column: "${name}". The columns are ${columns.filter(Boolean).join(", ")}`,
  );
}

/** The cells of one column, from the top. */
export function cellsOf({ rows }: Pick<Sheet, "rows">, index: number): IteratorObject<string> {
  return rows.values().map(({ cells }) => cells[index] ?? "");
}
