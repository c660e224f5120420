import { counted } from "../../app/text.ts";
import { UserError } from "../../app/user_error.ts";
import { type PhoneReader, tryReading } from "../phone.ts";
import { isNumber, wordsOf } from "./cells.ts";
import { isOrdinaryName } from "./english.ts";
import { written } from "./filters.ts";
import {
  namesOthersMobile,
  namesOwnNumber,
  namesParty,
  namesPhone,
  Rank,
  rankOf,
} from "./names.ts";
import { chooseOne } from "./question.ts";
import { cellsOf, columnNamed, type Sheet } from "./sheet.ts";

/** Where each row's numbers are. */
export interface Numbers {
  indexes: number[];
  /**
   * A row's number to text or, in a list of opt-outs, all its numbers. There is at least one, which
   * may be empty.
   */
  of(cells: readonly string[]): string[];
}

interface Column {
  name: string;
  index: number;
  isFilled: boolean;
  holdsNumbers: boolean;
  /** Whether several rows all have the same number, which is then more likely the list owner's. */
  isConstant: boolean;
  rank: number;
  /** The place of the column with each number's label, if there is one. */
  label?: number;
}

/** Chooses the column to text. Where the names leave it unclear, it asks. */
export async function findNumbers(
  sheet: Sheet,
  phoneColumn: string | undefined,
  readPhone: PhoneReader,
): Promise<Numbers> {
  const all = describeColumns(sheet);
  if (phoneColumn !== undefined) {
    return single(columnNamed(sheet.columns, phoneColumn, "--phone-column"), all, sheet);
  }
  const candidates = candidatesAmong(all, sheet);
  const rank = Math.max(...candidates.map(({ rank }) => rank));
  const best = candidates.filter((column) => column.rank === rank);
  if (rank > Rank.unknown && best.every(({ label }) => label !== undefined)) return labelled(best);

  // Bare digits that are no phone number are an id.
  const isPhone = (cell: string): boolean =>
    isNumber(cell) && (/^0|\D/.test(cell) || tryReading(readPhone, cell) !== undefined);
  function mayBeMeant({ name, index, holdsNumbers, isFilled, rank: own }: Column): boolean {
    // A column of IDs, or of other people's numbers, must not win because the right one is empty.
    if (rank <= Rank.unknown) return namesPhone(name) && (holdsNumbers || !isFilled);
    if (rank === Rank.mobile || !holdsNumbers) return false;
    // A name that we cannot read may mean "mobile".
    return own === Rank.unknown
      ? !isOrdinaryName(name) && cellsOf(sheet, index).take(100).some(isPhone)
      : rank === Rank.landline && namesOthersMobile(name);
  }
  const choices = [
    ...best,
    ...all.filter((column) =>
      column.rank !== rank && !sheet.hiddenColumns?.has(column.index) && mayBeMeant(column)
    ),
  ];
  const [{ name, isConstant }] = choices as [Column];
  const whole = choices.find((one) =>
    choices.every((other) => other === one || other.isFilled && repeats(sheet, other, one))
  );
  const isOdd = rank === Rank.none ||
    rank === Rank.unknown && all.length > 1 &&
      (isConstant || isOrdinaryName(name) && !/number/i.test(name));
  return single(whole && !isOdd ? whole.index : await askColumn(sheet, choices), all, sheet);
}

/**
 * Chooses the columns of a list of opt-outs. Each of a person's numbers counts, but a sender's must
 * not.
 */
export async function findOptOutNumbers(sheet: Sheet, phoneColumn?: string): Promise<Numbers> {
  if (phoneColumn !== undefined) {
    return every([columnNamed(sheet.columns, phoneColumn, "--phone-column")]);
  }
  const all = describeColumns(sheet);
  const found = candidatesAmong(all, sheet);
  const candidates = found.filter(({ name, rank }) => rank >= Rank.unknown || namesParty(name));
  const isLog = all.some(({ name }) => /^(body|text|message|content|direction)$/i.test(name));
  const isCertain = ({ name, isConstant }: Column): boolean =>
    all.length === 1 ||
    (candidates.length > 1
      ? namesOwnNumber(name) && !isConstant
      : namesOwnNumber(name) || !isConstant && !(isLog && namesParty(name)));
  const isSettled = candidates.length > 0 && candidates.every(isCertain);
  return every(
    isSettled
      ? candidates.map(({ index }) => index)
      : [await askColumn(sheet, candidates.length ? candidates : found)],
  );
}

function describeColumns({ columns, rows }: Sheet): Column[] {
  const places = new Map(columns.map((name, index) => [wordsOf(name), index]));
  return columns.map((name, index) => {
    let [filled, numbers, same] = [0, 0, 0];
    for (const { cells } of rows) {
      if (cells[index]) filled++;
      if (isNumber(cells[index])) numbers++;
      if (cells[index] === rows[0]!.cells[index]) same++;
    }
    // Address books export pairs, such as "Phone 1 - Label" and "Phone 1 - Value".
    const stem = wordsOf(name).replace(/ (value|number)$/, "");
    return {
      name,
      index,
      isFilled: filled > 0,
      holdsNumbers: numbers > 0 &&
        (namesPhone(name) || numbers * 2 >= filled || columns.length === 1),
      isConstant: same > 1 && same === rows.length,
      rank: rankOf(name),
      label: places.get(`${stem} label`) ?? places.get(`${stem} type`),
    };
  }).filter(({ name }) => name);
}

function candidatesAmong(all: readonly Column[], { columns, hiddenColumns }: Sheet): Column[] {
  const holding = all.filter(({ holdsNumbers }) => holdsNumbers);
  const visible = holding.filter(({ index, rank }) =>
    !hiddenColumns?.has(index) && rank >= Rank.unknown
  );
  const shown = visible.length
    ? holding.filter(({ index }) => !hiddenColumns?.has(index))
    : holding;
  // With no number anywhere, a name lets each row say what is wrong with it.
  const candidates = shown.length ? shown : all.filter(({ name }) => namesPhone(name));
  if (candidates.length) return candidates;
  throw new UserError(`No column holds phone numbers. The columns are ${columns.join(", ")}`);
}

/** Whether each number in one column is also in the other, in any spelling. */
function repeats({ rows }: Sheet, part: Column, whole: Column): boolean {
  const digits = (cell = ""): string => cell.replace(/\D/g, "").slice(-9);
  return rows.every(({ cells }) =>
    ["", digits(cells[whole.index])].includes(digits(cells[part.index]))
  );
}

function askColumn(sheet: Sheet, columns: readonly Column[]): Promise<number> {
  const names = columns.map(({ name }) => `"${name}"`);
  const text = names.length > 1
    ? `The columns ${names.join(" and ")} could each hold the number`
    : `Only the column ${names[0]} holds numbers, and they may not be for texts`;
  const choices = columns.map(({ name, index }) => {
    const [...numbers] = new Set(cellsOf(sheet, index).filter((cell) => isNumber(cell)));
    const example = numbers.length ? `, such as ${numbers[0]}` : "";
    const effect = `has ${counted(numbers.length, "number")}${example}`;
    return { flag: written("phone-column", name), effect, answer: index };
  });
  return chooseOne({ text, choices });
}

function single(index: number, all: readonly Column[], { columns }: Sheet): Numbers {
  const others = all.filter(({ rank }) => rank > Rank.unknown);
  return {
    indexes: [index],
    of(cells): string[] {
      const other = !cells[index] && others.find((other) => isNumber(cells[other.index]));
      if (!other) return numbersIn(cells[index]).slice(0, 1);
      throw new UserError(
        `The column ${
          columns[index]
        } is empty. If the number in ${other.name} takes texts, copy it`,
      );
    },
  };
}

function every(indexes: number[]): Numbers {
  return {
    indexes,
    of(cells): string[] {
      const numbers = indexes.flatMap((index) => numbersIn(cells[index])).filter(Boolean);
      return numbers.length ? numbers : [""];
    },
  };
}

function labelled(pairs: readonly Column[]): Numbers {
  return {
    indexes: pairs.map(({ index }) => index),
    of(cells): string[] {
      const [best] = pairs.filter(({ index }) => cells[index])
        .map(({ index, label }) => ({
          index,
          label: cells[label!] ?? "",
          rank: rankOf(cells[label!] ?? ""),
        }))
        .sort((a, b) => b.rank - a.rank);
      if (best && best.rank < Rank.unknown) {
        throw new UserError(`Its number is labelled "${best.label}"`);
      }
      return numbersIn(best && cells[best.index]).slice(0, 1);
    },
  };
}

/** Google Contacts joins the numbers that share a label. */
function numbersIn(cell = ""): string[] {
  return cell.split(" ::: ");
}
