import { parse } from "csv-parse/sync";
import { describe, UserError } from "../../webhook/cli/command.ts";

export const MAX_ROWS = 200_000;
/** How far down the header may be, below a title. */
const HEADER_SEARCH_LINES = 100;
const SEPARATORS = [",", ";", "\t", "|"];
/** Stands in for the separator of a file with one column, so that no cell is split. */
const NO_SEPARATOR = "\0";

/** The usual names of the phone column, less case and punctuation. The vaguer ones come second. */
const PHONE_NAMES = [
  /^(phones?|telephone|tel|telefone?|telefono|mobile|cell|msisdn|sms|e164)(phone)?(numbers?|num|no|nr)?$/,
  /^(to|numbers?|recipients?|contact(number|no)|destination)$/,
];

/** A row of cells, and the line of the file on which it starts. */
export interface Line {
  line: number;
  cells: string[];
}

/** A table of recipients. */
export interface Sheet {
  /** Its `line` is 0 for a bare list of numbers. */
  header: Line;
  phoneIndex: number;
  rows: Line[];
  /** How many lines with text come before the header. */
  titleLines: number;
}

/** Reads CSV as people save it. It refuses what it cannot read in exactly one way. */
export function parseSheet(file: string, phoneColumn?: string): Sheet {
  let text = file.replace(/\r\n?/g, "\n").replaceAll("\x1a", "");
  const [hint, declared] = /^"?sep=(.)"?[,;]*$/im.exec(text.slice(0, text.indexOf("\n"))) ?? [];
  if (hint) text = text.slice(hint.length);
  const names = phoneColumn === undefined
    ? PHONE_NAMES.map((pattern) => (cell: string) => pattern.test(simplify(cell)))
    : [(cell: string) => simplify(cell) === simplify(phoneColumn)];

  const top = text.split("\n", HEADER_SEARCH_LINES).join("\n");
  // The right separator is the one that gives a header, and the widest one.
  const [best] = (declared ? [declared] : SEPARATORS)
    .flatMap((separator) => {
      const header = findHeader(parseLines(top, separator, "skip"), names);
      return header ? { separator, header } : [];
    })
    .sort((a, b) => b.header.cells.length - a.header.cells.length);
  if (!best) return bareList(parseLines(text, NO_SEPARATOR, "fail"), phoneColumn);

  const { header } = best;
  const lines = parseLines(text, header.cells.length > 1 ? best.separator : NO_SEPARATOR, "fail");
  const rows = lines.filter(({ line }) => line > header.line);
  const titleLines = lines.length - rows.length - 1;
  return { header, phoneIndex: phoneIndexOf(header, names), rows, titleLines };
}

type NameTest = (cell: string) => boolean;

function findHeader(lines: readonly Line[], names: readonly NameTest[]): Line | undefined {
  const isHeader = (line?: Line): boolean => names.some((test) => line?.cells.some(test));
  const index = lines.findIndex(isHeader);
  // A title may itself be one of the names.
  const isTitle = lines[index]?.cells.filter(Boolean).length === 1 && isHeader(lines[index + 1]);
  return lines[isTitle ? index + 1 : index];
}

function phoneIndexOf({ cells }: Line, names: readonly NameTest[]): number {
  const matches = names.map((test) => cells.filter(test)).find(({ length }) => length)!;
  if (matches.length === 1) return cells.indexOf(matches[0]!);
  throw new UserError(
    `The columns "${
      matches.join('" and "')
    }" could each hold the number: choose with --phone-column`,
  );
}

/** A file with no header is only understood when it is one column of numbers. */
function bareList(rows: Line[], phoneColumn: string | undefined): Sheet {
  const first = rows[0]?.cells[0];
  if (first === undefined) throw new UserError("The file is empty");
  if (phoneColumn === undefined && /^[^\p{L},;\t|]*\d[^\p{L},;\t|]*$/u.test(first)) {
    return { header: { line: 0, cells: ["phone"] }, phoneIndex: 0, rows, titleLines: 0 };
  }
  throw new UserError(
    `No column is named ${
      phoneColumn ?? "phone, mobile or the like"
    }: add a header row, or choose ` +
      `one with --phone-column. The file starts with: ${first.slice(0, 80)}`,
  );
}

/** The lines that have any text. While searching for the header, malformed ones are passed over. */
function parseLines(text: string, delimiter: string, onError: "skip" | "fail"): Line[] {
  const lines: Line[] = [];
  function collect(record: string[], end: number): void {
    // Composed accents are in GSM-7, where decomposed ones would force UCS-2.
    const cells = record.map((cell) => cell.replace(/^[\s\u200b]+|[\s\u200b]+$/g, "").normalize());
    const line = end - record.join("").split("\n").length + 1;
    // A quote that is never closed swallows the rows up to the next quote.
    if (onError === "fail" && cells.some((cell) => cell.startsWith('"') && cell.includes("\n"))) {
      throw new UserError(`line ${line} opens a quote and does not close it`);
    }
    if (cells.some(Boolean) && lines.push({ line, cells }) > MAX_ROWS + HEADER_SEARCH_LINES) {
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

function simplify(name: string): string {
  return name.normalize("NFD").toLowerCase().replace(/[^\p{L}\p{N}]/gu, "");
}
