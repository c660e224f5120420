import { harmless, jsonLine } from "./terminal.ts";

const MAX_CELL_LENGTH = 72;

/** A table's column headings, each with the way to fill its cells. */
export type Columns<Row> = Record<string, (row: Row) => string | number | undefined>;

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
  const widths = lines[0]!.map((_, i) =>
    lines.reduce((width, line) => Math.max(width, line[i]!.length), 0)
  );
  for (const line of lines) {
    console.log("%s", line.map((text, i) => text.padEnd(widths[i]!)).join("  ").trimEnd());
  }
}

function cell(value: string | number | undefined): string {
  const characters = [...harmless(String(value ?? ""))];
  const cut = characters.length > MAX_CELL_LENGTH;
  return cut ? `${characters.slice(0, MAX_CELL_LENGTH - 1).join("")}…` : characters.join("");
}
