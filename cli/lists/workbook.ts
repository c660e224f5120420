// Reads .xlsx as a stream. The libraries that read a whole workbook drop its number formats, which
// hold a phone number's + and zeros, and need more memory than a long list may take.

import { Unzip, UnzipInflate } from "fflate";
import { Parser } from "htmlparser2";
import SSF from "ssf";
import { describe } from "../../app/text.ts";
import { UserError } from "../../app/user_error.ts";
import { addLine, type Line } from "./cells.ts";

const MAX_PART_BYTES = 200 * 2 ** 20;
const MAX_TEXT_LENGTH = 32 * 2 ** 20;
const MAX_COLUMNS = 1_000;
const CHUNK_BYTES = 4_096;
/** These two look different in each country, so they are written in a way that all can read. */
const LOCAL_FORMATS = { 14: "yyyy-mm-dd", 22: "yyyy-mm-dd h:mm" };

type Attributes = Record<string, string | undefined>;
/** Told of each element as it closes. `parents` has the names of those around it. */
type Visit = (name: string, attributes: Attributes, text: string, parents: string[]) => void;

/** The rows of a sheet, with each cell as it is shown. `notify` is told of rows that are hidden. */
export function readWorkbook(
  zip: Uint8Array,
  wanted: string | undefined,
  notify: (notice: string) => void,
): Line[] {
  try {
    const { path, date1904 } = chooseSheet(zip, wanted);
    const strings = readStrings(zip);
    const formats = readFormats(zip);
    const lines: Line[] = [];
    let [cells, value, line, hidden, length] = [[] as string[], "", 0, 0, 0];
    walk(zip, path, (name, { r, s = "0", t = "n", hidden: hides }, text, parents) => {
      if (name === "v" || name === "t" && !parents.includes("rPh")) value += text;
      else if (name === "c") {
        const column = r === undefined ? cells.length : columnOf(r);
        const shown = t === "s"
          ? strings[Number(value)] ?? ""
          : show(value, t, formats[Number(s)], date1904);
        if (shown && column < MAX_COLUMNS) cells[column] = shown;
        else if (r === undefined) cells.push("");
        if ((length += shown.length) > MAX_TEXT_LENGTH) throw new Error("it holds too much text");
        value = "";
      } else if (name === "row") {
        line = Number(r ?? line + 1);
        if (cells.length && /1|true/.test(hides ?? "")) hidden++;
        addLine(lines, line, Array.from(cells, (cell = "") => cell));
        cells = [];
      }
    });
    if (hidden) {
      notify(`The sheet hides ${hidden} of its rows. They are read too: --only chooses rows.`);
    }
    return lines;
  } catch (error) {
    throw error instanceof UserError
      ? error
      : new UserError(`The workbook cannot be read: ${describe(error)}`);
  }
}

function chooseSheet(
  zip: Uint8Array,
  wanted: string | undefined,
): { path: string; date1904: boolean } {
  const [sheets, targets] = [[] as Attributes[], new Map<unknown, string | undefined>()];
  let date1904 = false;
  walk(zip, "xl/workbook.xml", (name, attributes) => {
    if (name === "sheet") sheets.push(attributes);
    if (name === "workbookPr") date1904 = /1|true/.test(attributes.date1904 ?? "");
  });
  walk(zip, "xl/_rels/workbook.xml.rels", (_, { Id, Target }) => void targets.set(Id, Target));
  if (!sheets.length) {
    throw new UserError(
      "The file is a ZIP archive, but no .xlsx workbook: save it as that, or as CSV",
    );
  }

  const [sheet, ...others] = sheets.filter(({ name, state = "visible" }) =>
    wanted === undefined ? state === "visible" : name?.toLowerCase() === wanted.toLowerCase()
  );
  if (!sheet || others.length) {
    throw new UserError(
      `The sheets are ${sheets.map(({ name }) => `"${name}"`).join(", ")}: choose one with --sheet`,
    );
  }
  const target = targets.get(Object.entries(sheet).find(([key]) => key.endsWith(":id"))?.[1]) ?? "";
  return { path: target.startsWith("/") ? target.slice(1) : `xl/${target}`, date1904 };
}

function readStrings(zip: Uint8Array): string[] {
  const strings: string[] = [];
  let [current, length] = ["", 0];
  walk(zip, "xl/sharedStrings.xml", (name, _, text, parents) => {
    // rPh is a guide to pronunciation.
    if (name === "t" && !parents.includes("rPh")) current += text;
    if (name !== "si") return;
    if ((length += current.length + 8) > MAX_TEXT_LENGTH) throw new Error("it holds too much text");
    strings.push(unescaped(current));
    current = "";
  });
  return strings;
}

/** Each style's number format: a pattern, or the number of a built-in one. */
function readFormats(zip: Uint8Array): Array<string | number> {
  const patterns: Record<string, string | undefined> = { ...LOCAL_FORMATS };
  const formats: Array<string | number> = [];
  walk(zip, "xl/styles.xml", (name, { numFmtId = "0", formatCode }, _, parents) => {
    if (name === "numFmt" && parents.includes("numFmts")) patterns[numFmtId] = formatCode;
    if (name === "xf" && parents.includes("cellXfs")) {
      formats.push(patterns[numFmtId] ?? Number(numFmtId));
    }
  });
  return formats;
}

function show(value: string, type: string, format: string | number = 0, date1904 = false): string {
  if (type === "b") return value === "1" ? "TRUE" : "FALSE";
  if (type !== "n" || !value) return unescaped(value);
  // A long number is shown as 4.477E+11, but all its digits are stored.
  if ([0, 49, "General", "@"].includes(format)) return `${Number(Number(value).toPrecision(15))}`;
  try {
    return SSF.format(format, Number(value), { date1904 }) || "#VALUE!";
  } catch {
    return "#VALUE!";
  }
}

function unescaped(text: string): string {
  // V8 keeps a part of a string as a view, which would keep all the XML around it. This is a copy.
  return ` ${text}`.slice(1).replace(
    /_x([\dA-F]{4})_/g,
    (_, code) => String.fromCharCode(parseInt(code, 16)),
  )
    .replace(/\r\n?/g, "\n");
}

function columnOf(reference: string): number {
  return [...reference.replace(/\d/g, "")].reduce(
    (sum, letter) => sum * 26 + letter.charCodeAt(0) - 64,
    0,
  ) - 1;
}

/** Unpacks one XML part bit by bit, so that it is never whole in memory. */
function walk(zip: Uint8Array, path: string, visit: Visit): void {
  const [names, attributes] = [[] as string[], [] as Attributes[]];
  let [text, size] = ["", 0];
  const parser = new Parser({
    onopentag(name, own): void {
      names.push(name.slice(name.indexOf(":") + 1));
      attributes.push(own);
      text = "";
    },
    ontext(more): void {
      if ((text += more).length > MAX_TEXT_LENGTH) throw new Error("it holds too much text");
    },
    onclosetag: () => visit(names.pop() ?? "", attributes.pop() ?? {}, text, names),
  }, { xmlMode: true });

  const decoder = new TextDecoder();
  let failure: unknown;
  const unzip = new Unzip((file) => {
    if (file.name !== path) return;
    file.ondata = (error, chunk, last) => {
      // fflate hands what is thrown here back as `error`.
      if (error) return void (failure ??= error);
      if ((size += chunk.length) > MAX_PART_BYTES) {
        throw new Error(`it unpacks to over ${MAX_PART_BYTES / 2 ** 20} MiB`);
      }
      parser.write(decoder.decode(chunk, { stream: !last }));
    };
    file.start();
  });
  unzip.register(UnzipInflate);
  for (let at = 0; at < zip.length && !failure; at += CHUNK_BYTES) {
    unzip.push(zip.subarray(at, at + CHUNK_BYTES), at + CHUNK_BYTES >= zip.length);
  }
  if (failure) throw failure;
}
