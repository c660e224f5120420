import { sha256Hex } from "../core/bytes.ts";
import { sleep } from "../core/timing.ts";

/** PostgreSQL cannot index much more than 2,700 bytes, and a key has up to three parts. */
const MAX_KEY_LENGTH = 250;
/** Keeps a statement under every limit on parameters, and the prepared variants of it few. */
const ROWS_PER_STATEMENT = 128;
const SCAN_STRETCH = 2_000;
const MAX_BATCH_PAUSE_MS = 100;

export type SqlValue = string | number | null;

/** Runs one statement, whose parameters are written `?`, and gives its rows. */
export type Query = <Row = never>(sql: string, parameters?: readonly SqlValue[]) => Promise<Row[]>;

/** The few phrases in which SQLite and PostgreSQL differ. All other SQL is shared. */
export interface Dialect {
  /** The database's clock in Unix milliseconds, so that machines need not agree on the time. */
  now: string;
  /** The type of a primary key that counts up. */
  serialKey: string;
  /** The same for a table that is never deleted from, where it can be cheaper. */
  lastingKey: string;
  /** The type of text that sorts byte by byte, whatever the database's language. */
  keyText: string;
  /** Gives a row if the table named by its parameter exists. */
  findTable: string;
  /** Locks the name in its parameter until the transaction ends, unless `BEGIN` locks everything. */
  lock?: string;
  /** Lifts the limits on this transaction, which may be long and may have to wait for another. */
  bePatient?: string;
  /** Ends a `SELECT` that locks its rows. It is empty where writers never overlap. */
  forUpdate: string;
  /** Turns a `SELECT id` into the test that follows `id`, leaving out rows that others hold. */
  among(select: string): string;
}

/**
 * All that a store has to provide.
 * @internal
 */
export interface Database {
  readonly dialect: Dialect;
  /** Reads what has been committed. */
  readonly read: Query;
  /** Commits all of `work` to disk, or none of it. `work` must wait for nothing but its queries. */
  transaction<T>(work: (query: Query) => Promise<T>): Promise<T>;
  /** What only a store in a file of its own can do. */
  readonly files?: {
    backup(path: string): Promise<void>;
    /** Gives back the log's space, unless somebody is reading from it. */
    emptyLog(): Promise<boolean>;
    /** Leaves nothing in the files of what was deleted from these tables. */
    scrub(tables: readonly string[]): Promise<void>;
  };
}

/** Keeps other transactions that lock `name` waiting until this one ends. */
export async function lockName(query: Query, { lock }: Dialect, name: string): Promise<void> {
  if (lock) await query(lock, [name]);
}

/** The database's time. */
export async function readClock(query: Query, { now }: Dialect): Promise<number> {
  return (await query<{ now: number }>(`SELECT ${now} AS now`))[0]!.now;
}

/** Reads a list as it is iterated. `page` gets the last row of the page before. */
export async function* inPages<Row>(
  size: number,
  page: (last?: Row) => Promise<Row[]>,
): AsyncGenerator<Row> {
  for (let rows = await page();; rows = await page(rows.at(-1))) {
    yield* rows;
    if (rows.length < size) return;
  }
}

/** Repeats `batch` while it returns `true`, and leaves other writers as much time as it takes. */
export async function inBatches(
  signal: AbortSignal | undefined,
  batch: () => Promise<boolean>,
): Promise<void> {
  for (
    let started = performance.now();
    !signal?.aborted && await batch();
    started = performance.now()
  ) {
    await sleep(Math.min(performance.now() - started, MAX_BATCH_PAUSE_MS));
  }
}

/** A pass over a whole table, in the order of `column`, for the rows that match `test`. */
export interface Scan {
  table: string;
  column: string;
  select: string;
  test: string;
  parameters?: SqlValue[];
  signal?: AbortSignal;
}

/** Gives `visit` the matching rows of one stretch after another, so that no statement is long. */
export function scan<Row>(
  { read }: Database,
  { table, column, select, test, parameters = [], signal }: Scan,
  visit: (rows: Row[]) => Promise<unknown>,
): Promise<void> {
  let after: SqlValue[] = [];
  return inBatches(signal, async () => {
    const start = after.length ? `${column} > ?` : "1 = 1";
    const ends = await read<{ mark: SqlValue }>(
      `SELECT ${column} AS mark FROM ${table} WHERE ${start} ORDER BY 1 LIMIT 1 OFFSET ${SCAN_STRETCH}`,
      after,
    );
    const end = ends.map(({ mark }) => mark);
    const rows = await read<Row>(
      `SELECT ${select} FROM ${table} WHERE ${start} ${
        end.length ? `AND ${column} <= ?` : ""
      } AND ${test}`,
      [...after, ...end, ...parameters],
    );
    if (rows.length) await visit(rows);
    return (after = end).length > 0;
  });
}

/** `?, ?, ?` for a list of values. */
export function placeholders(values: readonly unknown[]): string {
  return `?${", ?".repeat(values.length - 1)}`;
}

/** Runs `statement` on `items` a slice at a time, and gathers the rows. */
export async function inSlices<Item, Row>(
  items: readonly Item[],
  statement: (slice: Item[]) => Promise<Row[]>,
  size = ROWS_PER_STATEMENT,
): Promise<Row[]> {
  const rows: Row[] = [];
  for (let start = 0; start < items.length; start += size) {
    for (const row of await statement(items.slice(start, start + size))) rows.push(row);
  }
  return rows;
}

/** Inserts many rows. `sql` gets the list for `VALUES`, in which each row reads as `tuple`. */
export function insertRows<Row = never>(
  query: Query,
  rows: readonly SqlValue[][],
  tuple: string,
  sql: (values: string) => string,
): Promise<Row[]> {
  return inSlices(rows, (slice) => {
    const values = tuple + `, ${tuple}`.repeat(slice.length - 1);
    return query<Row>(sql(values), ([] as SqlValue[]).concat(...slice));
  });
}

/**
 * Escapes text as JSON does, since PostgreSQL cannot store NUL and neither store a lone surrogate.
 */
export function toColumn(text: string): string {
  return /["\\\p{Cc}\p{Cs}]/u.test(text) ? JSON.stringify(text).slice(1, -1) : text;
}

/** Undoes {@link toColumn}. */
export function fromColumn(column: string): string {
  return column.includes("\\") ? JSON.parse(`"${column}"`) : column;
}

/** Like {@link toColumn}, for an indexed column: text too long for an index becomes its digest. */
export function toKey(text: string): string | Promise<string> {
  const column = toColumn(text);
  return column.length <= MAX_KEY_LENGTH
    ? column
    : sha256Hex(column).then((hex) => `sha256:${hex}`);
}

/** A stored time as ISO 8601. */
export function toTime(ms: number): string {
  return new Date(ms).toISOString();
}

/** Orders text by code unit. Transactions that lock rows in one order cannot deadlock. */
export function compareText(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}
