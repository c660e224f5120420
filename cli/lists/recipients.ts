import type { Recipient } from "@messaging/sdk/broadcast";
import { say } from "../../app/terminal.ts";
import { counted } from "../../app/text.ts";
import { readInput } from "../../app/text_file.ts";
import { UserError } from "../../app/user_error.ts";
import { phoneReader } from "../phone.ts";
import { type Grid, type Line, NOT_CALCULATED, sameName } from "./cells.ts";
import { findConsent } from "./consent/columns.ts";
import { readHeading } from "./consent/headings.ts";
import { findCountries } from "./countries.ts";
import { readCsv } from "./csv.ts";
import { decodeSheet } from "./encoding.ts";
import { readFilters } from "./filters.ts";
import { findNumbers, findOptOutNumbers } from "./numbers.ts";
import { usedColumns } from "./placeholders.ts";
import { type FileRow, readRows } from "./rows.ts";
import { applyRules } from "./selection.ts";
import { columnNamed, findSheet, type Sheet } from "./sheet.ts";
import { mixedColumns, settleRules } from "./unclear.ts";

const MAX_FILE_BYTES = 16 * 2 ** 20;

/** How to read the file, as the flags say. */
export interface FileOptions {
  /** The template. Without one, the file is a list of people to opt out. */
  content?: string;
  region?: string;
  encoding?: string;
  sheet?: string;
  phoneColumn?: string;
  keyColumn?: string;
  ignoreColumn?: string[];
  countryColumn?: string;
  /** Each of these three is `Column=value`. */
  only?: string[];
  except?: string[];
  allow?: string[];
  ignoreUnclear?: boolean;
  includeHidden?: boolean;
  channel?: "sms" | "whatsapp";
}

/** The rows of a file, and the recipients among them. */
export interface RecipientFile extends Iterable<Recipient> {
  columns: readonly string[];
  rows: readonly FileRow[];
}

/** Reads and checks the whole file, and says which columns decided what. */
export async function readRecipients(path: string, options: FileOptions): Promise<RecipientFile> {
  const sheet = findSheet(await readGrid(path, options), options.phoneColumn);
  const { columns } = sheet;
  sayLeftOut("title", sheet.title);
  sayLeftOut("footer", sheet.footer);
  if (!sheet.rows.length) throw new UserError("The file has a header, but no recipients");
  const { content, keyColumn, channel = "sms" } = options;
  const filters = readFilters(columns, options);
  const ignored = (options.ignoreColumn ?? []).map((name) =>
    columnNamed(columns, name, "--ignore-column")
  );
  const considered = without(sheet, ignored);
  requireCalculated(
    sheet,
    considered.columns.flatMap((name, index) => name && mayMatter(name, channel) ? index : []),
  );

  const readPhone = await phoneReader(options.region);
  const numbers = content === undefined
    ? await findOptOutNumbers(considered, options.phoneColumn)
    : await findNumbers(considered, options.phoneColumn, readPhone);
  const countries = await findCountries(without(considered, numbers.indexes), {
    ...options,
    phoneIndexes: numbers.indexes,
    readPhone,
  });
  const used = usedColumns(content ?? "", columns, numbers.indexes);
  // A name is given to the contact that the Messaging API creates.
  const fields = new Map([["name", columns.findIndex((name) => sameName(name, "name"))], ...used]);
  if (keyColumn !== undefined) {
    fields.set(keyColumn, columnNamed(columns, keyColumn, "--key-column"));
  }
  const chosen = [
    ...used.map(([, index]) => index),
    ...filters.map(({ index }) => index),
    fields.get(keyColumn ?? "") ?? -1,
  ];
  requireCalculated(sheet, [...numbers.indexes, ...countries.indexes, ...chosen]);
  if (columns.length > 1) say(`The numbers are from ${naming(columns, numbers.indexes)}.`);
  if (countries.indexes.length) {
    say(`Those with no + take their country from ${naming(columns, countries.indexes)}.`);
  }

  const others = without(considered, [...numbers.indexes, ...countries.indexes]);
  const found = findConsent(others, channel);
  for (const { index } of found.filter(({ isOutranked }) => isOutranked)) {
    say(`The column "${columns[index]}" is not used, since another says more about these texts.`);
  }
  let consent = found.filter(({ isOutranked }) => !isOutranked);
  // Whoever passes a flag with a list of opt-outs has chosen the rows already.
  if (content === undefined) consent = filters.length ? [] : mixedColumns(sheet, consent);
  // What the text itself takes from a cell is no note about the person.
  for (const column of consent) {
    if (used.some(([, at]) => at === column.index)) delete column.doubts;
  }
  const rows = readRows(sheet, { numbers, countries, used, readPhone, ...options });
  sayHiddenAndStruck(sheet.rows, options.includeHidden);
  const list = { sheet, rows, consent, filters, ignoreUnclear: options.ignoreUnclear };
  const rules = await settleRules(list, content === undefined ? "opt out" : "text");
  if (content !== undefined && columns.length > 1 && !rules.some(({ isRefusal }) => isRefusal)) {
    say("No column was taken for consent.");
  }
  applyRules(rows, rules);
  return toFile(columns.filter(Boolean), rows, fields);
}

function naming(columns: readonly string[], indexes: readonly number[]): string {
  const names = indexes.map((index) => `"${columns[index]}"`);
  return `the column${names.length > 1 ? "s" : ""} ${names.join(" and ")}`;
}

/**
 * Whether a column's name leaves it possible that it holds the numbers, their countries or consent.
 */
function mayMatter(name: string, channel: "sms" | "whatsapp"): boolean {
  return readHeading(name, channel).topic !== "unrelated" || /country/i.test(name);
}

function requireCalculated(
  { columns, rows, hiddenColumns }: Sheet,
  indexes: readonly number[],
): void {
  const index = hiddenColumns &&
    indexes.find((index) => rows.some(({ cells }) => cells[index] === NOT_CALCULATED));
  if (index === undefined) return;
  throw new UserError(
    `The column "${columns[index]}" has formulas with no stored result: ` +
      `open the workbook in Excel or LibreOffice, recalculate it, and save it`,
  );
}

function sayHiddenAndStruck(lines: readonly Line[], includeHidden: boolean | undefined): void {
  const [hidden, struck] = [
    lines.filter(({ appearance }) => appearance === "hidden"),
    lines.filter(({ appearance }) => appearance === "struck"),
  ];
  if (hidden.length) {
    const effect = includeHidden
      ? "read all the same"
      : "left out unless you pass --include-hidden";
    say(`The sheet hides ${counted(hidden.length, "row")}, ${effect}.`);
  }
  if (!struck.length) return;
  const places = struck.slice(0, 10).map(({ line }) => line).join(", ");
  say(
    `Text is struck through in ${counted(struck.length, "row")} (line ${places}). ` +
      `That leaves nobody out: hide or delete a row for that.`,
  );
}

/**
 * Keeps only the cells that fill a field, since a long list's other cells would fill the memory.
 */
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

async function readGrid(path: string, { encoding, sheet }: FileOptions): Promise<Grid> {
  const bytes = await readInput(path, MAX_FILE_BYTES);
  if (String.fromCharCode(...bytes.subarray(0, 4)) === "PK\x03\x04") {
    return (await import("./workbook/mod.ts")).readWorkbook(bytes, sheet);
  }
  const { text, assumed } = decodeSheet(bytes, encoding);
  if (assumed) {
    say("The file is not Unicode, so it was read as Windows-1252; --encoding changes that.");
  }
  if (/^\s*BEGIN:VCARD/i.test(text)) {
    throw new UserError("The file is a vCard: export the contacts as CSV");
  }
  return { lines: readCsv(text, say) };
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
function without(sheet: Sheet, ignored: readonly number[]): Sheet {
  return {
    ...sheet,
    columns: sheet.columns.map((name, index) => ignored.includes(index) ? "" : name),
  };
}
