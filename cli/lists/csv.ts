import { parse } from "csv-parse/sync";
import { describe } from "../../webhook/text.ts";
import { UserError } from "../command.ts";

const MAX_ROWS = 200_000;
const WORD_OR_DATE = /\p{L}|\d{4}-\d\d-\d\d|\d[./]\d\d?[./]\d{4}/u;

/** A row of cells, and the line of the file on which it starts. */
export interface Line {
  line: number;
  cells: string[];
}

/** The lines that have any text. While searching for the header, malformed ones are passed over. */
export function parseLines(text: string, delimiter: string, onError: "skip" | "fail"): Line[] {
  const lines: Line[] = [];
  // A quote that is not closed takes in the rows up to the next quote.
  const swallowsRows = (cell: string): boolean =>
    cell.includes("\n") &&
    (cell.startsWith('"') ||
      cell.split("\n").some((part) => part.includes(delimiter) && holdsNumber(part, delimiter)));
  function collect(record: string[], end: number): void {
    // Composed accents are in GSM-7, where decomposed ones would force UCS-2.
    const cells = record.map((cell) => cell.replace(/^[\s\u200b]+|[\s\u200b]+$/g, "").normalize());
    const line = end - record.join("").split("\n").length + 1;
    if (onError === "fail" && cells.some(swallowsRows)) {
      throw new UserError(`line ${line} opens a quote and does not close it`);
    }
    if (cells.some(Boolean) && lines.push({ line, cells }) > MAX_ROWS + 1) {
      throw new UserError(`it has over ${MAX_ROWS.toLocaleString("en")} rows, so split it`);
    }
  }
  try {
    parse(text, {
      delimiter,
      record_delimiter: "\n",
      relax_column_count: true,
      relax_quotes: true,
      // It would take a tab for padding, even where that is the separator.
      trim: delimiter !== "\t",
      skip_records_with_error: onError === "skip",
      on_record: (record, { lines }) => void collect(record, lines),
    });
  } catch (error) {
    const after = lines.length ? ` after line ${lines.at(-1)?.line}` : "";
    const place = error instanceof UserError ? "" : after;
    throw new UserError(`The file cannot be read${place}: ${describe(error)}`);
  }
  return lines;
}

/** Whether a line has a cell that is, or was, a phone number, whatever the separator is. */
export function holdsNumber(line: string, separator = ","): boolean {
  return line.replaceAll(separator, ",").split(/[,;\t|]/).some((cell) =>
    WORD_OR_DATE.test(cell) ? /\dE\+\d/i.test(cell) : cell.replace(/\D/g, "").length >= 8
  );
}
