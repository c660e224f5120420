// `--only`, `--except` and the other flags that say what one column's values mean.

import { UserError } from "../../app/user_error.ts";
import { cellsOf, columnNamed, type Sheet } from "./sheet.ts";

/** One use of such a flag. */
export interface Filter {
  flag: "only" | "except" | "allow" | "ignore-column";
  index: number;
  /** `--ignore-column` has none. */
  value?: string;
}

/** Reads flags of the form `Column=value`. */
export function readFilters(
  columns: readonly string[],
  flags: { only?: string[]; except?: string[]; allow?: string[] },
): Filter[] {
  return (["only", "except", "allow"] as const).flatMap((flag) =>
    (flags[flag] ?? []).map(oneLine).map((condition) => {
      // A form's question may have an = of its own.
      const whole = columns.map(oneLine)
        .find((name) => name.includes("=") && condition.startsWith(`${name}=`));
      const at = whole?.length ?? condition.indexOf("=");
      if (at < 1) throw new UserError(`--${flag} must have the form Column=value`);
      const index = columnNamed(columns, condition.slice(0, at).trim(), `--${flag}`);
      return { flag, index, value: condition.slice(at + 1) };
    })
  );
}

/** A flag as it can be pasted into a shell's command line. */
export function written(flag: string, name: string, value?: string): string {
  const argument = oneLine(value === undefined ? name : `${name}=${value}`);
  return `--${flag} '${argument.replaceAll("'", `'\\''`)}'`;
}

/** A column's different values, with the number of rows of each. The commonest come first. */
export function countValues(sheet: Sheet, index: number): Array<[value: string, count: number]> {
  const counts = new Map<string, [string, number]>();
  for (const cell of cellsOf(sheet, index)) {
    const [value, count] = counts.get(foldValue(cell)) ?? [cell, 0];
    counts.set(foldValue(cell), [value, count + 1]);
  }
  return [...counts.values()].sort(([, a], [, b]) => b - a);
}

/** The form in which a flag's value is compared with a cell. */
export function foldValue(value = ""): string {
  return oneLine(value).trim().normalize().toLowerCase();
}

/** A terminal shows line breaks and invisible characters as escapes, which could not be pasted. */
function oneLine(text: string): string {
  return text.replace(/[\s\p{Cc}\p{Cf}]+/gu, " ");
}
