import stringWidth from "string-width";
import wrapAnsi from "wrap-ansi";
import { escapeForTerminal, jsonLine } from "../app/text.ts";
import { say, widthOf } from "../app/terminal.ts";

const MAX_CELL_LENGTH = 72;
const GAP = "  ";
/** How many rows a table has, unless `--limit` says. */
const TABLE_LIMIT = 50;

/** A table's column headings, each with the way to fill its cells. */
export type Columns<Row> = Record<string, (row: Row) => string | number | undefined>;

/** The flags that shape a listing. */
export interface TableFlags {
  json?: boolean;
  limit?: number;
}

/** Prints rows as one JSON object a line or, for a person, as a table. */
export async function printRows<Row>(
  rows: Iterable<Row> | AsyncIterable<Row>,
  columns: Columns<Row>,
  json: boolean | undefined,
): Promise<void> {
  const lines = [Object.keys(columns)];
  for await (const row of rows) {
    if (json) console.log("%s", jsonLine(row));
    else lines.push(Object.values(columns).map((fill) => cell(fill(row))));
  }
  if (json) return;
  if (lines.length === 1) return console.log("None.");
  for (const line of layOut(lines, widthOf(Deno.stdout) ?? Infinity)) console.log("%s", line);
}

/** The start of a listing that is newest first: as much as the flags ask for. */
export async function* newest<Row>(
  rows: AsyncIterable<Row>,
  { json, limit = json ? Infinity : TABLE_LIMIT }: TableFlags,
): AsyncGenerator<Row> {
  let count = 0;
  for await (const row of rows) {
    count++;
    if (count > limit) return say(`These are the newest ${limit}; --limit shows more.`);
    yield row;
  }
}

/** A message's text for a cell, with a mark for each line break. */
export function inline(text: string | undefined): string | undefined {
  return text?.replace(/\r\n?|\n/g, " ↵ ");
}

/** The columns that fit stand side by side. The others go below their row, so no id is cut. */
function* layOut(lines: string[][], room: number): Generator<string> {
  const headings = lines[0]!;
  const widths = headings.map((_, i) =>
    lines.reduce((width, line) => Math.max(width, stringWidth(line[i]!)), 0)
  );
  const widthUpTo = (last: number): number =>
    widths.slice(0, last + 1).reduce((sum, width) => sum + GAP.length + width);
  const fitting = Math.max(1, widths.filter((_, i) => widthUpTo(i) <= room).length);
  const labelWidth = Math.max(0, ...headings.slice(fitting).map(({ length }) => length));
  const wrap = (text: string, width: number): string[] =>
    wrapAnsi(text, Math.max(width, 10), { hard: true }).split("\n");

  for (const line of lines) {
    const padded = line.slice(0, fitting)
      .map((text, i) => text + " ".repeat(widths[i]! - stringWidth(text))).join(GAP).trimEnd();
    yield* widths[0]! > room ? wrap(padded, room) : [padded];
    for (let i = fitting; line !== headings && i < line.length; i++) {
      const parts = line[i] ? wrap(line[i]!, room - labelWidth - 2 * GAP.length) : [];
      yield* parts.map((part, n) => GAP + (n ? "" : headings[i]!).padEnd(labelWidth) + GAP + part);
    }
  }
}

function cell(value: string | number | undefined): string {
  const characters = [...escapeForTerminal(String(value ?? ""))];
  const cut = characters.length > MAX_CELL_LENGTH;
  return cut ? `${characters.slice(0, MAX_CELL_LENGTH - 1).join("")}…` : characters.join("");
}
