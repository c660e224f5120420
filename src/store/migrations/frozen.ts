// What the released migrations share. These are copies of live code as it was when they were released,
// so that no later change to that code can change what a migration does. Never edit them.

import type { Query, SqlValue } from "../database.ts";

/** Rows are converted a page at a time, so that no statement is long and memory stays flat. */
const PAGE_SIZE = 2_000;
const ROWS_PER_STATEMENT = 128;

const SPELLINGS: ReadonlyArray<[RegExp, string]> = [
  [/^\+521(\d{10})$/, "+52$1"],
  [/^\+549(\d{10})$/, "+54$1"],
  [/^\+55(\d\d)([6-9]\d{7})$/, "+55$19$2"],
  [/^\+229(\d{8})$/, "+22901$1"],
  [/^\+225([04-9][0-3]\d{6})$/, "+22501$1"],
  [/^\+225([04-9][4-6]\d{6})$/, "+22505$1"],
  [/^\+225([04-9][7-9]\d{6})$/, "+22507$1"],
];

/** A statement, or a function for what SQL cannot do. */
export type Step = string | ((query: Query) => Promise<void>);

/** The rows of a table in pages, in the order of `columns`, which must be its key. */
export async function* pagesOf<Row extends object>(
  query: Query,
  table: string,
  columns: ReadonlyArray<keyof Row & string>,
  test = "1 = 1",
): AsyncGenerator<Row[]> {
  for (let last: Row | undefined;;) {
    const after = last ? `AND (${columns}) > (${columns.map(() => "?")})` : "";
    const rows = await query<Row>(
      `SELECT * FROM ${table} WHERE ${test} ${after} ORDER BY ${columns} LIMIT ${PAGE_SIZE}`,
      last ? columns.map((name) => last![name] as string) : [],
    );
    if (!(last = rows.at(-1))) return;
    yield rows;
  }
}

/** Runs a statement for many rows. `sql` gets the list for `VALUES`, in which each reads as `tuple`. */
export async function forRows<Row = never>(
  query: Query,
  rows: readonly SqlValue[][],
  tuple: string,
  sql: (values: string) => string,
): Promise<Row[]> {
  const results: Row[] = [];
  for (let start = 0; start < rows.length; start += ROWS_PER_STATEMENT) {
    const slice = rows.slice(start, start + ROWS_PER_STATEMENT);
    results.push(...await query<Row>(sql(slice.map(() => tuple).join()), slice.flat()));
  }
  return results;
}

/** Text as a column holds it. */
export function toColumn(text: string): string {
  return /["\\\p{Cc}\p{Cs}]/u.test(text) ? JSON.stringify(text).slice(1, -1) : text;
}

/** Undoes {@link toColumn}. */
export function fromColumn(column: string): string {
  return column.includes("\\") ? JSON.parse(`"${column}"`) : column;
}

/** Text as an indexed column holds it. */
export async function toKey(text: string): Promise<string> {
  const column = toColumn(text);
  if (column.length <= 250) return column;
  const digest = await crypto.subtle.digest("SHA-256", new TextEncoder().encode(column));
  const hex = Array.from(new Uint8Array(digest), (byte) => byte.toString(16).padStart(2, "0"));
  return `sha256:${hex.join("")}`;
}

/** One text for all the addresses that reach the same person. */
export function personOf(address: string): string {
  const number = address.replace(/^(whatsapp|rcs):/i, "")
    .replace(/^\+?(?:00)?([1-9]\d{7,14})$/, "+$1").replace(/^\+(?=0)/, "");
  const spelling = SPELLINGS.find(([pattern]) => pattern.test(number));
  return spelling ? number.replace(...spelling) : number;
}

/** The form in which the person behind an address is stored. */
export function personKey(address: unknown): Promise<string> {
  return toKey(personOf(typeof address === "string" ? address : ""));
}
