// Reads .xlsx as a stream. The libraries that read a whole workbook drop its number formats, which
// hold a phone number's + and zeros, and need more memory than a long list may take.

import { errorText } from "../../../app/text.ts";
import { UserError } from "../../../app/user_error.ts";
import type { Grid } from "../cells.ts";
import {
  type Archive,
  type Attributes,
  isSet,
  openArchive,
  relatedParts,
  requireSmall,
  walk,
} from "./archive.ts";
import { readCells, readStrings } from "./cells.ts";
import { readStyles } from "./styles.ts";

/** A sheet's part that is larger than this has something in it. */
const MAX_EMPTY_SHEET_BYTES = 2 ** 20;

/** The rows of the sheet with this name, or else of the only visible one that is not empty. */
export function readWorkbook(zip: Uint8Array, wanted: string | undefined): Grid {
  try {
    const archive = openArchive(zip);
    const main = relatedParts(archive, "").get("officeDocument") ?? "xl/workbook.xml";
    const sheets: Attributes[] = [];
    const settings = { date1904: false, awaitsCalculation: false };
    walk(archive, main, (name, attributes) => {
      if (name === "sheet") sheets.push(attributes);
      settings.date1904 ||= isSet(attributes.date1904);
      settings.awaitsCalculation ||= isSet(attributes.fullCalcOnLoad);
    });
    if (!sheets.length) {
      throw new UserError(
        "The file is a ZIP archive, but no .xlsx workbook: save it as that, or as CSV",
      );
    }

    const parts = relatedParts(archive, main);
    const pathOf = (sheet: Attributes): string =>
      parts.get(Object.entries(sheet).find(([key]) => key.endsWith(":id"))?.[1] ?? "") ?? "";
    const path = pathOf(chooseSheet(sheets, wanted, (sheet) => hasValues(archive, pathOf(sheet))));
    const stringsPath = parts.get("sharedStrings") ?? "xl/sharedstrings.xml";
    requireSmall((archive.sizes.get(path) ?? 0) + (archive.sizes.get(stringsPath) ?? 0));
    const [strings, styles] = [
      readStrings(archive, stringsPath),
      readStyles(archive, parts.get("styles") ?? "xl/styles.xml"),
    ];
    return readCells({ archive, strings, styles, ...settings }, path);
  } catch (error) {
    throw error instanceof UserError
      ? error
      : new UserError(`The workbook cannot be read: ${errorText(error)}`);
  }
}

function chooseSheet(
  sheets: readonly Attributes[],
  wanted: string | undefined,
  isUsed: (sheet: Attributes) => boolean,
): Attributes {
  const named = sheets.filter(({ name, state = "visible" }) =>
    wanted === undefined ? state === "visible" : name?.toLowerCase() === wanted.toLowerCase()
  );
  const [sheet, ...others] = named.length > 1 ? named.filter(isUsed) : named;
  if (sheet && !others.length) return sheet;
  throw new UserError(
    `The sheets are ${sheets.map(({ name }) => `"${name}"`).join(", ")}: choose one with --sheet`,
  );
}

function hasValues(archive: Archive, path: string): boolean {
  let found = (archive.sizes.get(path) ?? 0) > MAX_EMPTY_SHEET_BYTES;
  if (!found) {
    walk(archive, path, (name, _, text) => found ||= (name === "v" || name === "t") && text !== "");
  }
  return found;
}
