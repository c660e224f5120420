import { errorText } from "../../app/text.ts";
import { UserError } from "../../app/user_error.ts";
import type { PhoneReader } from "../phone.ts";
import { isError } from "./cells.ts";
import type { Countries } from "./countries.ts";
import type { Numbers } from "./numbers.ts";
import type { Sheet } from "./sheet.ts";

/** No provider takes a text as long as this. */
const MAX_FIELD_LENGTH = 10_000;
/** A cell that is longer is no number, and its error quotes only this much. */
const MAX_SHOWN_NUMBER_LENGTH = 200;

/** One row of the file. With a `problem`, its `phone` is as it was written. */
export interface FileRow {
  line: number;
  phone: string;
  problem?: string;
  /** Why it is left out on purpose. Its `problem` then does not matter. */
  skip?: string;
  cells: readonly string[];
}

/** Where the parts of a row are, and how to read them. */
export interface RowLayout {
  numbers: Numbers;
  countries: Countries;
  /** The columns that the text takes. */
  used: ReadonlyArray<[field: string, index: number]>;
  readPhone: PhoneReader;
  includeHidden?: boolean;
}

/** Checks each line. One with several numbers gives a row for each. */
export function readRows(
  sheet: Sheet,
  { numbers, countries, used, readPhone, includeHidden }: RowLayout,
): FileRow[] {
  const overflows = overflowTest(sheet);

  function check(cells: readonly string[]): void {
    if (overflows(cells)) {
      throw new UserError(
        "It has more cells than the header: put quotes around a cell with the separator",
      );
    }
    for (const [, index] of used) {
      const [cell = "", name] = [cells[index], sheet.columns[index]];
      if (isError(cell)) {
        throw new UserError(`"${cell}" in the column ${name} is a spreadsheet's error`);
      }
      if (cell.length > MAX_FIELD_LENGTH) {
        throw new UserError(`Its cell in the column ${name} is too long for a message`);
      }
    }
  }

  const rows: FileRow[] = [];
  for (const { line, cells, appearance } of sheet.rows) {
    const add = (phone: string, problem?: string): void => {
      const row = problem ? { line, phone, problem, cells } : { line, phone, cells };
      rows.push(
        appearance === "hidden" && !includeHidden ? { ...row, skip: "the row is hidden" } : row,
      );
    };
    let written: string[] = [];
    try {
      written = numbers.of(cells);
    } catch (error) {
      add("", errorText(error));
    }
    for (let phone of written) {
      try {
        phone = phone.slice(0, MAX_SHOWN_NUMBER_LENGTH);
        // A refusal in a row that is bad otherwise still needs the number in its usual form.
        if (!overflows(cells)) phone = readPhone(phone, () => countries.of(cells));
        check(cells);
        add(phone);
      } catch (error) {
        add(phone, errorText(error));
      }
    }
  }
  return rows;
}

/**
 * Makes a test for a row of CSV with too many cells, which means that an unquoted separator has
 * shifted its values. Even an empty extra cell counts, unless every row ends in a separator. A
 * workbook's cells cannot shift.
 */
function overflowTest(
  { columns, rows, hiddenColumns }: Sheet,
): (cells: readonly string[]) => boolean {
  if (hiddenColumns) return () => false;
  const shortest = rows.reduce((least, { cells }) => Math.min(least, cells.length), Infinity);
  const longest = Math.max(columns.length, rows.length > 1 ? shortest : 0);
  const width = columns.findLastIndex(Boolean) + 1;
  return (cells) => cells.length > longest || cells.slice(width).some(Boolean);
}
