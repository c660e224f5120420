import type { Recipient } from "@messaging/sdk/broadcast";
import { say } from "../../app/terminal.ts";
import { counted, describe } from "../../app/text.ts";
import { readInput } from "../../app/text_file.ts";
import { UserError } from "../../app/user_error.ts";
import { phoneReader } from "../phone.ts";
import { isError, type Line, sameName } from "./cells.ts";
import { findGates, type Gate } from "./consent.ts";
import { findCountries } from "./countries.ts";
import { readCsv } from "./csv.ts";
import { decodeSheet } from "./encoding.ts";
import { findNumbers } from "./numbers.ts";
import { usedColumns } from "./placeholders.ts";
import { columnNamed, findSheet, type Sheet } from "./sheet.ts";

const MAX_FILE_BYTES = 16 * 2 ** 20;

/** How to read the file, as the flags say. */
export interface FileOptions {
  /** The template. Without one, nothing will be sent, so consent does not matter. */
  content?: string;
  region?: string;
  encoding?: string;
  sheet?: string;
  phoneColumn?: string;
  keyColumn?: string;
  ignoreColumn?: string[];
  /** Each is `Column=value`. */
  only?: string[];
}

/** One row of the file. With a `problem`, its `phone` is as it was written. */
export interface FileRow {
  line: number;
  phone: string;
  problem?: string;
  /** Why it is left out on purpose. Its `problem` then does not matter. */
  skip?: string;
  cells: readonly string[];
}

/** The rows of a file, and the recipients among them. */
export interface RecipientFile extends Iterable<Recipient> {
  columns: readonly string[];
  rows: readonly FileRow[];
}

/** Reads and checks the whole file, and says which columns decided what. */
export async function readRecipients(path: string, options: FileOptions): Promise<RecipientFile> {
  const sheet = findSheet(await readLines(path, options), options.phoneColumn);
  const { columns, rows: lines } = sheet;
  sayLeftOut("title", sheet.title);
  sayLeftOut("footer", sheet.footer);
  if (!lines.length) throw new UserError("The file has a header, but no recipients");
  const named = (indexes: number[]): string =>
    `the column${indexes.length > 1 ? "s" : ""} ${
      indexes.map((index) => `"${columns[index]}"`).join(" and ")
    }`;

  const considered = without(sheet, options.ignoreColumn);
  const numbers = await findNumbers(considered, options.phoneColumn);
  const countries = findCountries(considered);
  const gates = options.content === undefined ? [] : findGates(considered);
  const used = usedColumns(options.content ?? "", columns, numbers.indexes);
  if (columns.length > 1) {
    say(`The numbers are from ${named(numbers.indexes)}.`);
    if (countries.indexes.length) {
      say(`Those with no + take their country from ${named(countries.indexes)}.`);
    }
    if (gates.length) {
      say(
        `Consent is from ${named(gates.map(({ index }) => index))}; --ignore-column changes that.`,
      );
    } else if (options.content !== undefined) say("No column was taken for consent.");
  }

  const readPhone = await phoneReader(options.region);
  const overflows = overflowTest(sheet);
  const rows = lines.map(({ line, cells }): FileRow => {
    let phone = "";
    try {
      phone = numbers.of(cells);
      if (overflows(cells)) {
        throw new UserError(
          "It has more cells than the header: put quotes around a cell with the separator",
        );
      }
      phone = readPhone(phone, () => countries.of(cells));
      const broken = used.find(([, index]) => isError(cells[index]))?.[1];
      if (broken === undefined) return { line, phone, cells };
      throw new UserError(
        `"${cells[broken]}" in the column ${columns[broken]} is a spreadsheet's error`,
      );
    } catch (error) {
      return { line, phone, problem: describe(error), cells };
    }
  });
  skipRefusals(rows, gates, columns);
  skipOthers(rows, options.only ?? [], columns);

  // A name is given to the contact that the Messaging API creates.
  const fields = new Map([["name", columns.findIndex((name) => sameName(name, "name"))], ...used]);
  const { keyColumn } = options;
  if (keyColumn !== undefined) {
    fields.set(keyColumn, columnNamed(columns, keyColumn, "--key-column"));
  }
  return toFile(columns.filter(Boolean), rows, fields);
}

/** Keeps only the cells that fill a field, since a long list's other cells would fill the memory. */
function toFile(columns: string[], rows: FileRow[], fields: Map<string, number>): RecipientFile {
  const [names, indexes] = [[...fields.keys()], [...fields.values()]];
  for (const row of rows) row.cells = indexes.map((index) => row.cells[index] ?? "");
  const blank = Object.fromEntries([...names, "phone"].map((name) => [name, ""]));
  return {
    columns,
    rows,
    *[Symbol.iterator](): Generator<Recipient> {
      for (const { phone, problem, skip, cells } of rows) {
        if (problem || skip) continue;
        const recipient = { ...blank };
        names.forEach((name, index) => recipient[name] = cells[index]!);
        yield Object.assign(recipient, { phone });
      }
    },
  };
}

async function readLines(path: string, { encoding, sheet }: FileOptions): Promise<Line[]> {
  const bytes = await readInput(path, MAX_FILE_BYTES);
  if (String.fromCharCode(...bytes.subarray(0, 4)) === "PK\x03\x04") {
    return (await import("./workbook.ts")).readWorkbook(bytes, sheet, say);
  }
  const { text, assumed } = decodeSheet(bytes, encoding);
  if (assumed) {
    say("The file is not Unicode, so it was read as Windows-1252; --encoding changes that.");
  }
  if (/^\s*BEGIN:VCARD/i.test(text)) {
    throw new UserError("The file is a vCard: export the contacts as CSV");
  }
  return readCsv(text, say);
}

/** A line that may hold a number is shown, in case it was a person. */
function sayLeftOut(part: string, lines: readonly Line[]): void {
  if (!lines.length) return;
  say(`A ${part} of ${counted(lines.length, "line")}, from line ${lines[0]!.line}, is left out.`);
  for (const { line, cells } of lines) {
    const text = cells.filter(Boolean).join(", ");
    if (/(\d[ ().-]*){7}/.test(text)) say(`  line ${line}: ${text.slice(0, 200)}`);
  }
}

/** The sheet with some columns' names blanked, which keeps them from deciding anything. */
function without(sheet: Sheet, names: readonly string[] = []): Sheet {
  const ignored = names.map((name) => columnNamed(sheet.columns, name, "--ignore-column"));
  return {
    ...sheet,
    columns: sheet.columns.map((name, index) => ignored.includes(index) ? "" : name),
  };
}

/** Even an empty extra cell shows that a row has shifted, unless every row ends in a separator. */
function overflowTest({ columns, rows }: Sheet): (cells: readonly string[]) => boolean {
  const shortest = rows.reduce((least, { cells }) => Math.min(least, cells.length), Infinity);
  const longest = Math.max(columns.length, rows.length > 1 ? shortest : 0);
  const width = columns.findLastIndex(Boolean) + 1;
  return (cells) => cells.length > longest || cells.slice(width).some(Boolean);
}

/** A refusal holds for the number, even if another row has it with a yes. */
function skipRefusals(rows: FileRow[], gates: readonly Gate[], columns: readonly string[]): void {
  const refusals = new Map<string, string>();
  for (const row of rows) {
    const gate = gates.find(({ index, refuses }) => refuses(row.cells[index] ?? ""));
    if (!gate) continue;
    const cell = row.cells[gate.index];
    row.skip = `the column ${columns[gate.index]} ${cell ? `says "${cell}"` : "is empty"}`;
    if (row.phone) refusals.set(row.phone, `${row.skip} in another row with this number`);
  }
  if (refusals.size) { for (const row of rows) row.skip ??= refusals.get(row.phone); }
}

/** A row must have one of the values given for each column. */
function skipOthers(
  rows: FileRow[],
  conditions: readonly string[],
  columns: readonly string[],
): void {
  const parsed = conditions.map((condition) => {
    const [, name, value = ""] = /^([^=]+)=(.*)$/s.exec(condition) ?? [];
    if (!name) throw new UserError("--only must have the form Column=value");
    return {
      index: columnNamed(columns, name.trim(), "--only"),
      value: value.trim().normalize().toLowerCase(),
    };
  });
  for (const [index, wanted] of Map.groupBy(parsed, ({ index }) => index)) {
    const reason = `--only wants another value in the column ${columns[index]}`;
    for (const row of rows) {
      if (!wanted.some(({ value }) => value === (row.cells[index] ?? "").toLowerCase())) {
        row.skip ??= reason;
      }
    }
  }
}
