import { UserError } from "../../app/user_error.ts";
import { sameName } from "./cells.ts";
import { columnNamed } from "./sheet.ts";

const OURS = /\{\{|\}\}|\{([^{}]+)\}/g;
/**
 * Handlebars and Liquid, Mailchimp, mail merges, and shells. `${price}` is a sign and one of ours.
 */
const FOREIGN =
  /(?<!\{)\{\{([^{}]+)\}\}|\*\|(.+?)\|\*|%+([\p{L}_][\p{L}\d_ ]*)%+|\[+([^[\]]+)\]+|<+([^<>]+)>+|«(.+?)»|\$([\p{L}_]\w*)/gu;

/** The columns that a template takes. It refuses one that would send a column's name as text. */
export function usedColumns(
  template: string,
  columns: readonly string[],
  phoneIndexes: readonly number[],
): Array<[field: string, index: number]> {
  for (const [match, ...groups] of template.matchAll(FOREIGN)) {
    // As in {{ contact.first_name | default: "there" }}.
    const name = groups.find(Boolean)!.split("|")[0]!.split(".").at(-1)!;
    const column = columns.find((column) => /\p{L}/u.test(column) && sameName(column, name));
    if (column) {
      throw new UserError(`${match} would be sent as text: write {${column}} for that column`);
    }
  }
  return [...template.matchAll(OURS)].flatMap(([match, inside]): Array<[string, number]> => {
    if (inside === undefined) return [];
    const whole = columns.some((column) => column.toLowerCase() === inside.trim().toLowerCase());
    const name = (whole ? inside : inside.split("|")[0]!).trim();
    // A misspelt name normally shows, since every row then lacks a value. With a fallback it would
    // not show, so that name must be a column's.
    const hidden = !whole && inside.includes("|") && !sameName(name, "phone");
    if (!hidden && !columns.some((column) => sameName(column, name))) return [];
    if (columns.filter((column) => column.toLowerCase() === name.toLowerCase()).length > 1) {
      throw new UserError(`Two columns are named "${name}": rename one`);
    }
    const index = columnNamed(columns, name, match);
    if (name === "phone" && !phoneIndexes.includes(index)) {
      throw new UserError(
        "{phone} is the number that is texted: write {Phone} for the other column",
      );
    }
    // Left alone, it is the number in its international form.
    return sameName(name, "phone") && phoneIndexes.includes(index) ? [] : [[name, index]];
  });
}
