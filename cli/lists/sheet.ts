import { UserError } from "../command.ts";
import { holdsNumber, type Line, parseLines } from "./csv.ts";

/** How far down the header may be, below a title. */
const HEADER_SEARCH_LINES = 100;
const SEPARATORS = [",", ";", "\t", "|"];
/** Stands in for the separator of a file with one column, so that no cell is split. */
const NO_SEPARATOR = "\0";

/**
 * The usual names of the phone column, less case and punctuation, from the surest to the vaguest.
 */
const PHONE_NAMES = [
  /^(phones?|telephone|tel|telefone?|telefono|mobile|cell|msisdn|sms|e164)(phone)?(numbers?|num|no|nr)?$/,
  /phone|mobil|^cell|whatsapp|telefon/,
  /^(to|numbers?|recipients?|contact(number|no)?|destination)$/,
];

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
  // Of all the readings of those lines, the header is the widest that names the column, and the
  // lowest.
  const [best] = (declared ? [declared] : SEPARATORS)
    .flatMap((separator) =>
      parseLines(above, separator, "skip").map((header) => ({ separator, header }))
    )
    .filter(({ header }) => names.some((test) => header.cells.some(test)))
    .sort((a, b) => widthOf(b.header) - widthOf(a.header) || b.header.line - a.header.line);
  if (!best) return bareList(text, top, firstRow, phoneColumn);

  const { header } = best;
  const lines = parseLines(text, header.cells.length > 1 ? best.separator : NO_SEPARATOR, "fail");
  const rows = lines.filter(({ line }) => line > header.line);
  const titleLines = lines.length - rows.length - 1;
  return { header, phoneIndex: phoneIndexOf(header, names), rows, titleLines };
}

type NameTest = (cell: string) => boolean;

function widthOf({ cells }: Line): number {
  return cells.filter(Boolean).length;
}

function phoneIndexOf({ cells }: Line, names: readonly NameTest[]): number {
  const matches = names.map((test) => cells.filter(test)).find(({ length }) => length)!;
  if (matches.length === 1) return cells.indexOf(matches[0]!);
  const list = matches.map((name) => `"${name}"`).join(" and ");
  throw new UserError(`The columns ${list} could each hold the number: choose with --phone-column`);
}

/** A file with no known header is only understood when it is one column of numbers. */
function bareList(text: string, top: string[], firstRow: number, phoneColumn?: string): Sheet {
  if (!text.trim()) throw new UserError("The file is empty");
  // Decided before parsing, since several columns read as one would fail on their quotes instead.
  const firstNumber = top[firstRow];
  if (phoneColumn !== undefined || !firstNumber || /[,;\t|]/.test(firstNumber)) {
    const wanted = phoneColumn ?? "phone, mobile or the like";
    const start = text.trimStart().slice(0, 80).split("\n")[0];
    throw new UserError(
      `No column above the first number is named ${wanted}: add a header row, or choose one with ` +
        `--phone-column. The file starts with: ${start}`,
    );
  }
  const lines = parseLines(text, NO_SEPARATOR, "fail");
  const rows = lines.filter(({ line, cells }) => line > firstRow || !/\p{L}/u.test(cells[0]!));
  const header = { line: 0, cells: ["phone"] };
  return { header, phoneIndex: 0, rows, titleLines: lines.length - rows.length };
}

function simplify(name: string): string {
  return name.normalize("NFD").toLowerCase().replace(/[^\p{L}\p{N}]/gu, "");
}
