import { ask } from "../../app/terminal.ts";
import { UserError } from "../../app/user_error.ts";
import { isNumber, wordsOf } from "./cells.ts";
import { namesPhone, Rank, rankOf } from "./names.ts";
import { columnNamed, type Sheet } from "./sheet.ts";

/** Where each row's number is. */
export interface Numbers {
  /** Several only where each number has a label beside it. */
  indexes: number[];
  of(cells: readonly string[]): string;
}

/** Chooses among the columns that hold numbers. Where their names leave a doubt, it asks. */
export async function findNumbers(sheet: Sheet, phoneColumn?: string): Promise<Numbers> {
  const { columns, rows } = sheet;
  if (phoneColumn !== undefined) return single(columnNamed(columns, phoneColumn, "--phone-column"));

  const all = columns.map((name, index) => {
    let [filled, numbers] = [0, 0];
    for (const { cells } of rows) {
      if (cells[index]) filled++;
      if (isNumber(cells[index])) numbers++;
    }
    const named = namesPhone(name);
    const holds = numbers > 0 && (named || numbers * 2 >= filled || columns.length === 1);
    return { name, index, filled, named, holds, rank: rankOf(name), label: labelOf(columns, name) };
  }).filter(({ name }) => name);
  let candidates = all.filter(({ holds }) => holds);
  // With no number anywhere, a name lets each row say what is wrong with it.
  if (!candidates.length) candidates = all.filter(({ named }) => named);
  if (!candidates.length) {
    throw new UserError(`No column holds phone numbers. The columns are ${columns.join(", ")}`);
  }

  const rank = Math.max(...candidates.map(({ rank }) => rank));
  const best = candidates.filter((column) => column.rank === rank);
  if (rank > Rank.unknown && best.every(({ label }) => label >= 0)) return labelled(best);
  // A column of IDs, or of other people's numbers, must not win because the right one is empty.
  const rivals = rank > Rank.unknown
    ? []
    : all.filter((column) =>
      column.named && (column.holds || !column.filled) && !best.includes(column)
    );
  if (best.length === 1 && !rivals.length && rank > Rank.none) return single(best[0]!.index);

  const names = [...best, ...rivals].map(({ name }) => `"${name}"`);
  const doubt = names.length > 1
    ? `The columns ${names.join(" and ")} could each hold the number`
    : `Only the column ${names[0]} holds numbers, and they may not be for texts`;
  const answer = Deno.stdin.isTerminal() && await ask(`${doubt}. Type the name of the one to use:`);
  if (!answer) throw new UserError(`${doubt}: choose with --phone-column`);
  return single(columnNamed(columns, answer, "That"));
}

function single(index: number): Numbers {
  return { indexes: [index], of: (cells) => firstOf(cells[index]) };
}

/** Address books export pairs, such as "Phone 1 - Label" and "Phone 1 - Value". */
function labelOf(columns: readonly string[], name: string): number {
  const stem = wordsOf(name).replace(/ (value|number)$/, "");
  return columns.findIndex((column) => [`${stem} label`, `${stem} type`].includes(wordsOf(column)));
}

function labelled(pairs: ReadonlyArray<{ index: number; label: number }>): Numbers {
  return {
    indexes: pairs.map(({ index }) => index),
    of(cells): string {
      const [best] = pairs.filter(({ index }) => cells[index])
        .map(({ index, label }) => ({
          index,
          label: cells[label] ?? "",
          rank: rankOf(cells[label] ?? ""),
        }))
        .sort((a, b) => b.rank - a.rank);
      if (best && best.rank < Rank.unknown) {
        throw new UserError(`Its number is labelled "${best.label}"`);
      }
      return firstOf(best && cells[best.index]);
    },
  };
}

/** Google Contacts joins the numbers that share a label. */
function firstOf(cell = ""): string {
  return cell.split(" ::: ", 1)[0]!;
}
