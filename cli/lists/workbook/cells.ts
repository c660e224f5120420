// The cells of one sheet, as they are shown.

import { UserError } from "../../../app/user_error.ts";
import { addLine, type Grid, isNumber, type Line, NOT_CALCULATED } from "../cells.ts";
import { type Archive, type Attributes, isSet, MAX_TEXT_LENGTH, walk } from "./archive.ts";
import { showNumber, type Style } from "./styles.ts";

const MAX_COLUMNS = 1_000;
/** The empty cells to the left of a value take memory too. */
const MAX_CELLS = 8_000_000;

/** What the sheets of a workbook share. */
export interface Book {
  archive: Archive;
  strings: readonly string[];
  styles: readonly Style[];
  date1904: boolean;
  /**
   * Whether the program that wrote it left the formulas for Excel to work out. Some store 0 for
   * each.
   */
  awaitsCalculation: boolean;
}

/** What the elements inside a cell held. */
interface CellContent {
  value?: string;
  inline?: string;
  hasFormula?: boolean;
}

/** Reads the sheet at this path. */
export function readCells(book: Book, path: string): Grid {
  const lines: Line[] = [];
  const hiddenColumns = new Set<number>();
  const merges: string[] = [];
  let row = { cells: [] as string[], column: -1, isStruck: false };
  let content: CellContent = {};
  let [line, length, size] = [0, 0, 0];

  function endCell(attributes: Attributes): void {
    row.column = attributes.r === undefined ? row.column + 1 : columnOf(attributes.r);
    const style = book.styles[Number(attributes.s ?? 0)];
    const shown = show(content, attributes.t ?? "n", style, book);
    content = {};
    if (!shown) return;
    if (row.column >= MAX_COLUMNS) {
      throw new UserError(
        "The sheet has over 1,000 columns: copy those that you need to a new one",
      );
    }
    length += shown.length;
    if (length > MAX_TEXT_LENGTH) throw new Error("it holds too much text");
    row.cells[row.column] = shown;
    row.isStruck ||= Boolean(style?.isStruck);
  }

  function endRow({ r, hidden }: Attributes): void {
    line = Number(r ?? line + 1);
    size += row.cells.length;
    if (size > MAX_CELLS) {
      throw new UserError(
        "The sheet has over 8,000,000 cells: copy the columns that you need to a new one",
      );
    }
    const appearance = isSet(hidden) ? "hidden" : row.isStruck ? "struck" : undefined;
    // A formula may have been copied down far past the last person.
    const isSpare = lines.length > 1 && row.cells.every((cell) => cell === NOT_CALCULATED);
    if (!isSpare) addLine(lines, line, Array.from(row.cells, (cell = "") => cell), appearance);
    row = { cells: [], column: -1, isStruck: false };
  }

  walk(book.archive, path, (name, attributes, text, parents) => {
    if (name === "v") content.value = text;
    else if (name === "c") endCell(attributes);
    else if (name === "row" && parents.at(-1) === "sheetData") endRow(attributes);
    else if (name === "t" && !parents.includes("rPh")) {
      content.inline = (content.inline ?? "") + text;
    } else if (name === "f") content.hasFormula = true;
    else if (name === "mergeCell") merges.push(attributes.ref ?? "");
    else if (name === "col" && isSet(attributes.hidden)) {
      const last = Math.min(Number(attributes.max), MAX_COLUMNS);
      for (let column = Math.max(1, Number(attributes.min)); column <= last; column++) {
        hiddenColumns.add(column - 1);
      }
    }
  });
  fillMerged(lines, merges, MAX_CELLS - size);
  return { lines, hiddenColumns };
}

/** Reads the texts that cells name by number. */
export function readStrings(archive: Archive, path: string): string[] {
  const strings: string[] = [];
  let [current, length] = ["", 0];
  walk(archive, path, (name, _, text, parents) => {
    // rPh is a guide to pronunciation.
    if (name === "t" && !parents.includes("rPh")) current += text;
    if (name !== "si") return;
    // Even an empty text takes memory.
    length += current.length + 8;
    if (length > MAX_TEXT_LENGTH) throw new Error("it holds too much text");
    strings.push(unescaped(current));
    current = "";
  });
  return strings;
}

function show(
  { value, inline, hasFormula }: CellContent,
  type: string,
  style: Style | undefined,
  book: Book,
): string {
  if (inline !== undefined) return unescaped(inline);
  // A formula whose result is an empty text says so in its type.
  const hasResult = type === "str"
    ? value !== undefined
    : value && !(book.awaitsCalculation && type === "n" && value === "0");
  if (hasFormula && !hasResult) return NOT_CALCULATED;
  if (!value) return "";
  if (type === "s") return book.strings[Number(value)] ?? "";
  if (type === "b") return isSet(value) ? "TRUE" : "FALSE";
  if (type === "d" && style?.pattern) return showNumber(daysOf(value), style.pattern, false);
  return type === "n" ? showNumber(Number(value), style?.pattern, book.date1904) : unescaped(value);
}

/**
 * Copies a merged cell's value into every row that it spans. It is copied across the columns only
 * in rows that hold a phone number, since a title that was copied across would look like a header.
 */
function fillMerged(lines: readonly Line[], merges: readonly string[], room: number): void {
  const places = new Map(merges.length ? lines.map(({ line }, place) => [line, place]) : []);
  for (const merge of merges) {
    const [start = "", end = start] = merge.split(":");
    const [first, left, bottom] = [
      places.get(Number(start.replace(/\D/g, ""))),
      columnOf(start),
      Number(end.replace(/\D/g, "")),
    ];
    const value = lines[first ?? -1]?.cells[left];
    if (!value) continue;
    for (let place = first!; lines[place] && lines[place]!.line <= bottom; place++) {
      const { cells } = lines[place]!;
      const right = !isNumber(value) && cells.some(isNumber)
        ? Math.min(columnOf(end), MAX_COLUMNS - 1)
        : left;
      room -= right + 1;
      if (room < 0) throw new Error("it merges too many cells");
      while (cells.length <= right) cells.push("");
      cells.fill(value, left, right + 1);
    }
  }
}

function unescaped(text: string): string {
  // V8 keeps a part of a string as a view, which would keep all the XML around it. This is a copy.
  return ` ${text}`.slice(1).replace(
    /_x([\dA-F]{4})_/g,
    (_, code) => String.fromCharCode(parseInt(code, 16)),
  )
    // Excel writes a CR as _x000D_, and on Windows puts another before the LF.
    .replace(/\r{1,2}\n|\r/g, "\n");
}

/** An ISO date or time as the days that Excel counts. A cell has no time zone. */
function daysOf(iso: string): number {
  const moment = iso.replace(/^T?(?=\d\d:)/, "1899-12-30T").replace(/(T[\d:.]+).*/, "$1Z");
  return (Date.parse(moment) - Date.UTC(1899, 11, 30)) / 86_400_000;
}

function columnOf(reference: string): number {
  return [...reference.replace(/\d/g, "")].reduce(
    (sum, letter) => sum * 26 + letter.charCodeAt(0) - 64,
    0,
  ) - 1;
}
