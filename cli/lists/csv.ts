import { parse } from "csv-parse/sync";
import { errorText } from "../../app/text.ts";
import { UserError } from "../../app/user_error.ts";
import { addLine, isNumber, type Line } from "./cells.ts";

const SAMPLE_LENGTH = 100_000;
/** The first stands in for the separator of a file with one column, so that no cell is split. */
const SEPARATORS = ["\0", ",", ";", "\t", "|"];

/** Reads CSV as people save it. `notify` is told of quoted text that may hide a row. */
export function readCsv(file: string, notify: (notice: string) => void): Line[] {
  let text = file.replace(/\r\n?/g, "\n").replaceAll("\x1a", "");
  const [hint, declared] = /^"?sep=(.)"?[,;]*$/im.exec(text.slice(0, text.indexOf("\n"))) ?? [];
  if (hint) text = text.slice(hint.length);
  const separator = declared ?? chooseSeparator(text.slice(0, SAMPLE_LENGTH));

  const hidesRow = ({ cells }: Line): boolean =>
    cells.some((cell) =>
      cell.includes("\n") &&
      cell.split("\n").some((part) =>
        part.includes(separator) && part.split(separator).some((piece) => isNumber(piece.trim()))
      )
    );
  const lines: Line[] = [];
  try {
    try {
      parseInto(lines, text, separator, "strict");
    } catch {
      // People type quotes inside cells. But one that is not closed takes in the rows that follow.
      lines.length = 0;
      parseInto(lines, text, separator, "lenient");
      const open = lines.find(({ cells }) => cells.some((cell) => /^".*\n/.test(cell)));
      if (open) throw new UserError(`line ${open.line} opens a quote and does not close it`);
    }
  } catch (error) {
    const place = lines.length && !(error instanceof UserError)
      ? ` after line ${lines.at(-1)?.line}`
      : "";
    throw new UserError(`The file cannot be read${place}: ${errorText(error)}`);
  }
  const hiding = lines.filter(hidesRow).map(({ line }) => line);
  if (hiding.length) {
    const shown = hiding.slice(0, 10).join(", ") + (hiding.length > 10 ? ", …" : "");
    notify(`A number inside quoted text is no recipient: line ${shown}.`);
  }
  return lines;
}

/**
 * Tries each separator on a sample. The best is the one that gives the most lines a cell which is a
 * phone number. In a tie, it is the one that gives the most lines the same number of cells.
 */
function chooseSeparator(sample: string): string {
  const readings = SEPARATORS.map((separator) => {
    const lines: Line[] = [];
    parseInto(lines, sample, separator, "skip");
    const numbered = lines.filter(({ cells }) => cells.some(isNumber));
    const widths = Map.groupBy(lines, ({ cells }) => cells.length);
    const alike = [...widths].map(([width, { length }]) => width > 1 ? length : 0);
    return { separator, numbered: numbered.length, alike: Math.max(0, ...alike) };
  });
  return readings.sort((a, b) => b.numbered - a.numbered || b.alike - a.alike)[0]!.separator;
}

function parseInto(
  lines: Line[],
  text: string,
  delimiter: string,
  mode: "strict" | "lenient" | "skip",
): void {
  parse(text, {
    delimiter,
    record_delimiter: "\n",
    relax_column_count: true,
    relax_quotes: mode !== "strict",
    // It would take a tab for padding, even where that is the separator.
    trim: delimiter !== "\t",
    // A sample may end inside a quote, or be split in the wrong places.
    skip_records_with_error: mode === "skip",
    on_record: (record: string[], { lines: end }) =>
      void addLine(lines, end - record.join("").split("\n").length + 1, record),
  });
}
