import type { Recipient } from "@messaging/sdk/broadcast";
import { describe } from "../../webhook/text.ts";
import { UserError } from "../command.ts";
import { phoneReader } from "../phone.ts";
import { say } from "../terminal.ts";
import { readInput } from "../text_file.ts";
import { decodeSheet } from "./encoding.ts";
import { parseSheet } from "./sheet.ts";

const MAX_FILE_BYTES = 16 * 2 ** 20;

/** How to read the file, as the flags say. */
export interface FileOptions {
  content: string;
  region?: string;
  encoding?: string;
  phoneColumn?: string;
}

/** One row of the file. With a `problem`, its `phone` is as it was written. */
export interface FileRow {
  line: number;
  phone: string;
  problem?: string;
  cells: readonly string[];
}

/** The rows of a file, and the recipients among them. */
export interface RecipientFile extends Iterable<Recipient> {
  columns: readonly string[];
  rows: readonly FileRow[];
}

/** Reads and checks the whole file. */
export async function readRecipients(path: string, options: FileOptions): Promise<RecipientFile> {
  const bytes = await readInput(path, MAX_FILE_BYTES);
  const { text, assumed } = decodeSheet(bytes, options.encoding);
  if (assumed) {
    say("The file is not Unicode, so it was read as Windows-1252; --encoding changes that.");
  }
  const { header, phoneIndex, rows: lines, titleLines } = parseSheet(text, options.phoneColumn);
  if (titleLines) {
    say(
      `The lines above line ${header.line || lines[0]?.line} are taken for a title, and ignored.`,
    );
  }
  if (!lines.length) throw new UserError("The file has a header, but no recipients");

  const columns = header.cells.map((name) => name.toLowerCase());
  const repeated = columns.find((name, index) =>
    columns.indexOf(name) < index && options.content.toLowerCase().includes(`{${name}}`)
  );
  if (repeated) throw new UserError(`Two columns are named "${repeated}": rename one`);

  if (columns.length > 1) say(`The numbers are from the column "${header.cells[phoneIndex]}".`);
  const readPhone = await phoneReader(options.region);
  const width = columns.findLastIndex(Boolean) + 1;
  // Even an empty extra cell shows that a row has shifted, unless every row ends in a separator.
  const shortest = lines.reduce((least, { cells }) => Math.min(least, cells.length), Infinity);
  const longest = Math.max(columns.length, lines.length > 1 ? shortest : 0);
  const rows = lines.map(({ line, cells }): FileRow => {
    const phone = cells[phoneIndex] ?? "";
    try {
      if (cells.length > longest || cells.slice(width).some(Boolean)) {
        throw new UserError(
          "It has more cells than the header: put quotes around a cell with the separator",
        );
      }
      return { line, phone: readPhone(phone), cells };
    } catch (error) {
      return { line, phone, problem: describe(error), cells };
    }
  });

  return {
    columns: header.cells.filter(Boolean),
    rows,
    *[Symbol.iterator](): Generator<Recipient> {
      for (const { phone, problem, cells } of rows) {
        if (problem) continue;
        yield { ...Object.fromEntries(columns.map((name, index) => [name, cells[index]])), phone };
      }
    },
  };
}
