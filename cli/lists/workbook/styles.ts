// How a workbook shows its numbers and dates.

import { format, isDateFormat } from "numfmt";
import { type Archive, isSet, walk } from "./archive.ts";

const DAYS_FROM_1900_TO_1904 = 1_462;

/**
 * The formats that a workbook names only by number. 14 and 22 differ by country, so they get a form
 * that all can read.
 */
const BUILT_IN: Readonly<Record<string, string>> = {
  ...{
    1: "0",
    2: "0.00",
    3: "#,##0",
    4: "#,##0.00",
    9: "0%",
    10: "0.00%",
    11: "0.00E+00",
    12: "# ?/?",
    13: "# ??/??",
  },
  ...{ 14: "yyyy-mm-dd", 15: "d-mmm-yy", 16: "d-mmm", 17: "mmm-yy", 22: "yyyy-mm-dd h:mm" },
  ...{
    18: "h:mm AM/PM",
    19: "h:mm:ss AM/PM",
    20: "h:mm",
    21: "h:mm:ss",
    45: "mm:ss",
    46: "[h]:mm:ss",
    47: "mmss.0",
  },
  ...{
    37: "#,##0;(#,##0)",
    38: "#,##0;(#,##0)",
    39: "#,##0.00;(#,##0.00)",
    40: "#,##0.00;(#,##0.00)",
    48: "##0.0E+0",
  },
};

/**
 * In a date's pattern, "/" stands for the separator of its language. These have another than "/". A
 * pattern names its language by a tag, or by a Windows id whose last two digits are the language.
 */
const DATE_SEPARATORS: ReadonlyArray<[language: RegExp, separator: string]> = [
  [
    /\[\$-([\da-f]*(02|05|07|0b|0e|14|15|18|19|1a|1b|1f|22|24|25|26)|(bg|cs|de|fi|hu|nb|pl|ro|ru|hr|sk|tr|uk|sl|et|lv)\b[^\]]*)\]/i,
    ".",
  ],
  [/\[\$-([\da-f]*(06|13|1d)|(da|nl|sv)\b[^\]]*)\]/i, "-"],
];

/** How the cells of one style look. */
export interface Style {
  /** Absent for a number that is shown as it is. */
  pattern?: string;
  isStruck: boolean;
}

/** The workbook's styles, in the order by which cells name them. */
export function readStyles(archive: Archive, path: string): Style[] {
  const patterns: Record<string, string | undefined> = { ...BUILT_IN };
  const struckFonts = new Set<number>();
  const styles: Style[] = [];
  let fonts = 0;
  walk(archive, path, (name, { numFmtId = "0", formatCode, fontId, val = "1" }, _, parents) => {
    if (name === "numFmt" && parents.includes("numFmts")) patterns[numFmtId] = formatCode;
    if (name === "strike" && parents.includes("fonts") && isSet(val)) struckFonts.add(fonts);
    if (name === "font" && parents.includes("fonts")) fonts++;
    if (name !== "xf" || !parents.includes("cellXfs")) return;
    const pattern = patterns[numFmtId];
    styles.push({
      pattern: pattern && !/^(general|@)$/i.test(pattern) ? withDateSeparator(pattern) : undefined,
      isStruck: struckFonts.has(Number(fontId)),
    });
  });
  return styles;
}

/** A number as its cell shows it. */
export function showNumber(value: number, pattern: string | undefined, date1904: boolean): string {
  // A long number is shown as 4.477E+11, but all its digits are stored.
  if (!pattern) return `${Number(value.toPrecision(15))}`;
  try {
    const isMoment = date1904 && isDateFormat(pattern) && !/\[[hms]+\]/i.test(pattern);
    // No-break spaces would make a text need UCS-2.
    return format(pattern, isMoment ? value + DAYS_FROM_1900_TO_1904 : value).replace(
      /[\u00a0\u202f]/g,
      " ",
    );
  } catch {
    return "#VALUE!";
  }
}

function withDateSeparator(pattern: string): string {
  const [, separator] = DATE_SEPARATORS.find(([language]) => language.test(pattern)) ?? [];
  return separator ? pattern.replace(/(?<=[dmy])(?<!am)\//gi, `\\${separator}`) : pattern;
}
