/** A row of cells, and the line of the file on which it starts. */
export interface Line {
  line: number;
  cells: string[];
  /** How a workbook shows the row, if not as usual. */
  appearance?: "hidden" | "struck";
}

/** A file's lines, before the table has been found among them. */
export interface Grid {
  lines: Line[];
  /** Only a workbook has this. */
  hiddenColumns?: ReadonlySet<number>;
}

/** Stands for the result of a formula, where the workbook has not stored one. */
export const NOT_CALCULATED = "#NOT_CALCULATED!";

const MAX_ROWS = 200_000;
/** Room for a title, the header and a footer. */
const MAX_OTHER_LINES = 100;

const DATE = /^(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?\/\d\d?\/\d\d)(?![\d./-])/;
const NUMBER = /^(?:tel: ?)?['+＋(（\p{Cf}]*\p{Nd}[\p{Nd}\p{Pd}\p{Cf}\p{Zs}()（）./]{5,}/iu;
const NOTE = /^$|^[(x:]|^\p{L}+\.?\)?$|^ext/iu;

/** Adds a row, unless it is empty. */
export function addLine(
  lines: Line[],
  line: number,
  record: readonly string[],
  appearance?: Line["appearance"],
): void {
  // Composed accents are in GSM-7, where decomposed ones would force UCS-2.
  const cells = record.map((cell) =>
    cell.replace(/^[\s\u200b]+|(?<![\s\u200b])[\s\u200b]+$/g, "").replace(/^="([^"]*)"$/, "$1")
      .normalize()
  );
  if (!cells.some(Boolean)) return;
  lines.push(appearance ? { line, cells, appearance } : { line, cells });
  if (lines.length > MAX_ROWS + MAX_OTHER_LINES) {
    throw new RangeError(`it has over ${MAX_ROWS.toLocaleString("en")} rows, so split it`);
  }
}

/** Whether a cell is, or was, a phone number. A short note may follow it. */
export function isNumber(cell = ""): boolean {
  const start = NUMBER.exec(cell)?.[0];
  if (!start) return /^\d[.,]\d+E\+\d+$/i.test(cell);
  return !DATE.test(cell) && NOTE.test(cell.slice(start.length)) &&
    start.match(/\p{Nd}/gu)!.length >= 7;
}

/** Whether a cell is a date, with or without a time. */
export function isDate(cell: string): boolean {
  return DATE.test(cell);
}

/** Whether a cell is what a spreadsheet shows for a failed formula, or in too narrow a column. */
export function isError(cell = ""): boolean {
  return /^(#[¡¿]?[\p{Lu}/0_]+[!?]|#N\/[ABD]|#NV|#{3,}|Err:\d{3})$/u.test(cell);
}

/** A name as lower-case words between spaces, without accents: `doNotCall` is `do not call`. */
export function wordsOf(name: string): string {
  return name.normalize("NFKD").replace(/[\u0300-\u036f'’]/g, "").normalize()
    .replace(/(?<=\p{Ll})(?=\p{Lu})|(?<=\p{Lu})(?=\p{Lu}\p{Ll}{2})|(?<=\p{L})(?=\d)/gu, " ")
    .toLowerCase()
    .replace(/[^\p{L}\p{M}\p{N}]+/gu, " ").trim();
}

/** Whether two names differ only in letter case, accents and punctuation. */
export function sameName(one: string, other: string): boolean {
  const [a, b] = [one, other].map((name) => wordsOf(name).replaceAll(" ", "") || name);
  return a === b;
}
