import { parse } from "csv-parse/sync";
import { describe, UserError } from "../../webhook/cli/command.ts";

const MAX_ROWS = 200_000;
/** How far down the header may be, below a title. */
const HEADER_SEARCH_LINES = 100;
const SEPARATORS = [",", ";", "\t", "|"];
/** Stands in for the separator of a file with one column, so that no cell is split. */
const NO_SEPARATOR = "\0";

/** The usual names of the phone column, less case and punctuation, from the surest to the vaguest. */
const PHONE_NAMES = [
  /^(phones?|telephone|tel|telefone?|telefono|mobile|cell|msisdn|sms|e164)(phone)?(numbers?|num|no|nr)?$/,
  /phone|mobil|^cell|whatsapp|telefon/,
  /^(to|numbers?|recipients?|contact(number|no)?|destination)$/,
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

  // A line with a number is a recipient, even if one of its cells says "Mobile".
  const top = text.split("\n", HEADER_SEARCH_LINES);
  const firstRow = top.findIndex((line) => holdsNumber(line, declared));
  const above = top.slice(0, firstRow < 0 ? undefined : firstRow).join("\n");
  // Of all the readings of those lines, the header is the widest that names the column, and the lowest.
  const [best] = (declared ? [declared] : SEPARATORS)
    .flatMap((separator) =>
      parseLines(above, separator, "skip").map((header) => ({ separator, header }))
    )
    .filter(({ header }) => names.some((test) => header.cells.some(test)))
    .sort((a, b) => widthOf(b.header) - widthOf(a.header) || b.header.line - a.header.line);
  if (!best) return bareList(parseLines(text, NO_SEPARATOR, "fail"), firstRow + 1, phoneColumn);

  const { header } = best;
  const lines = parseLines(text, header.cells.length > 1 ? best.separator : NO_SEPARATOR, "fail");
  const rows = lines.filter(({ line }) => line > header.line);
  const titleLines = lines.length - rows.length - 1;
  return { header, phoneIndex: phoneIndexOf(header, names), rows, titleLines };
}

type NameTest = (cell: string) => boolean;

/** Whether a line has a cell that looks like a phone number, whatever the separator is. */
function holdsNumber(line: string, separator = ","): boolean {
  return line.replaceAll(separator, ",").split(/[,;\t|]/).some((cell) =>
    !/\p{L}|\d{4}-\d\d-\d\d|\d[./]\d\d?[./]\d{4}/u.test(cell) &&
      cell.replace(/\D/g, "").length >= 8 ||
    /\dE\+\d/i.test(cell)
  );
}

function widthOf({ cells }: Line): number {
  return cells.filter(Boolean).length;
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

/** A file with no known header is only understood when it is one column of numbers. */
function bareList(lines: Line[], firstLine: number, phoneColumn: string | undefined): Sheet {
  const first = lines[0]?.cells[0];
  if (first === undefined) throw new UserError("The file is empty");
  const rows = lines.filter(({ line, cells }) => line >= firstLine || !/\p{L}/u.test(cells[0]!));
  if (phoneColumn === undefined && firstLine && !/[,;\t|]/.test(rows[0]?.cells[0] ?? ",")) {
    const header = { line: 0, cells: ["phone"] };
    return { header, phoneIndex: 0, rows, titleLines: lines.length - rows.length };
  }
  throw new UserError(
    `No column is named ${
      phoneColumn ?? "phone, mobile or the like"
    } above the first number: add a header ` +
      `row, or choose one with --phone-column. The file starts with: ${first.slice(0, 80)}`,
  );
}

/** The lines that have any text. While searching for the header, malformed ones are passed over. */
function parseLines(text: string, delimiter: string, onError: "skip" | "fail"): Line[] {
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
