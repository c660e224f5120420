import { sha256Hex } from "../core/bytes.ts";
import { slicesOf } from "../core/collections.ts";
import { sleep } from "../core/timing.ts";

/** PostgreSQL cannot index much more than 2,700 bytes, and a key has up to three parts. */
const MAX_KEY_LENGTH = 250;
/** Each number of rows makes another prepared statement, so this keeps those few. */
const ROWS_PER_STATEMENT = 128;
/** What a statement may need beside the parameters of its rows. */
const SPARE_PARAMETERS = 10;
const SCAN_STRETCH = 2_000;
const MAX_BATCH_PAUSE_MS = 100;

/** A parameter of a statement. */
export type SqlValue = string | number | null;

/** The columns that hold big integers, for a library that gives the rows without their types. */
export const INTEGER_COLUMN = /^(id|now|revision)$|_(at|until)$/;

/** Runs one statement and gives its rows. */
export type RunStatement = <Row>(sql: string, parameters?: readonly SqlValue[]) => Promise<Row[]>;

/** Runs one statement, whose parameters are written `?`, and gives its rows. */
export interface Query {
  <Row = never>(sql: string, parameters?: readonly SqlValue[]): Promise<Row[]>;
  /** The dialect of the database that it runs on. */
  readonly dialect: Dialect;
  /** Where the host sleeps until an alarm: says that this transaction leaves work for that time. */
  readonly wakeAt?: (time: number) => void;
}

/** The few phrases in which SQLite and PostgreSQL differ. All other SQL is shared. */
export interface Dialect {
  /** The database's clock in Unix milliseconds, so that machines need not agree on the time. */
  now: string;
  /** The type of a primary key that counts up. */
  serialKey: string;
  /** The type of such a key in a table that is never deleted from. That is cheaper in SQLite. */
  lastingKey: string;
  /** The type of text that sorts byte by byte, whatever the database's language. */
  keyText: string;
  /** Gives a row if the table named by its parameter exists. */
  findTable: string;
  /** Where a table can gain a primary key: gives a row if the one named by its parameter has one. */
  findPrimaryKey?: string;
  /**
   * Locks the name in its parameter until the transaction ends, unless `BEGIN` locks everything.
   */
  lock?: string;
  /** The most parameters that one statement may have. */
  maxParameters: number;
  /** Ends a `SELECT` that locks its rows. It is empty where writers never overlap. */
  forUpdate: string;
  /**
   * Makes the condition in `WHERE id …` that matches the rows of a `SELECT id`. It locks those
   * rows, and leaves out any that another transaction has locked.
   */
  among(select: string): string;
}

/**
 * All that a store has to provide.
 *
 * The SQL on top of it has one trick. Writing a column as `name || ''` or `name + 0` changes no
 * value, but keeps both databases from using an index on it, so that they choose a better one.
 */
export interface Database {
  /** Reads what has been committed. */
  readonly read: Query;
  /**
   * Commits all of `work` to disk, or none of it. `work` must wait for nothing but its queries. A
   * driver may call it at once or later.
   */
  transaction<T>(work: (query: Query) => Promise<T>): Promise<T>;
  /**
   * Runs statements in a transaction of the caller's, once it has checked that this is on the same
   * database.
   */
  join?(transaction: unknown): Promise<Query>;
  /**
   * Where transactions overlap: waits a moment for those that are writing events now, and says
   * whether they have all ended.
   */
  awaitEventWriters?(): Promise<boolean>;
  /** Where the host sleeps until an alarm: makes sure that it wakes by this time. */
  wakeAt?(time: number): Promise<void>;
  /** What only a store in a file of its own can do. */
  readonly files?: {
    backup(path: string): Promise<void>;
    /** Gives back the log's space, unless somebody is reading from it. */
    emptyLog(): Promise<boolean>;
    /** Leaves nothing in the files of what was deleted from these tables. */
    scrub(tables: readonly string[]): Promise<void>;
  };
}

/** Makes a driver's function into a {@link Query}. */
export function withDialect(dialect: Dialect, run: RunStatement): Query {
  return Object.assign(run, { dialect });
}

/** Keeps other transactions that lock `name` waiting until this one ends. */
export async function lockName(query: Query, name: string): Promise<void> {
  const { lock } = query.dialect;
  if (lock) await query(lock, [name]);
}

/** The database's time. */
export async function readClock(query: Query): Promise<number> {
  return (await query<{ now: number }>(`SELECT ${query.dialect.now} AS now`))[0]!.now;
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

/**
 * Repeats `batch` while it returns `true`. After each one it pauses for about as long as that took,
 * so that other writers get their turn.
 */
export async function inBatches(
  signal: AbortSignal | undefined,
  batch: () => Promise<boolean>,
): Promise<void> {
  while (!signal?.aborted) {
    const started = performance.now();
    if (!await batch()) return;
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
}

/** Where a pass starts, and how it is followed and stopped. */
export interface ScanProgress {
  /** The value of `column` after which it starts. */
  after?: SqlValue;
  signal?: AbortSignal;
  /** Told how far it has got, after each stretch but the last. */
  onProgress?(reached: SqlValue): void;
}

/**
 * Gives `visit` the matching rows of one stretch after another, so that no statement is long.
 * Returns whether it reached the end.
 */
export async function scan<Row>(
  { read }: Database,
  { table, column, select, test, parameters = [] }: Scan,
  visit: (rows: Row[]) => Promise<unknown>,
  { after, signal, onProgress }: ScanProgress = {},
): Promise<boolean> {
  let start = after === undefined ? [] : [after];
  let finished = false;
  await inBatches(signal, async () => {
    const from = `FROM ${table} WHERE ${start.length ? `${column} > ?` : "1 = 1"}`;
    const [last] = await read<{ mark: SqlValue }>(
      `SELECT ${column} AS mark ${from} ORDER BY 1 LIMIT 1 OFFSET ${SCAN_STRETCH}`,
      start,
    );
    const end = last ? [last.mark] : [];
    const rows = await read<Row>(
      `SELECT ${select} ${from} ${last ? `AND ${column} <= ?` : ""} AND ${test}`,
      [...start, ...end, ...parameters],
    );
    if (rows.length) await visit(rows);
    if (last) onProgress?.(last.mark);
    start = end;
    finished = !last;
    return !finished;
  });
  return finished;
}

/** `?, ?, ?` for a list of values. */
export function placeholders(values: readonly unknown[]): string {
  return `?${", ?".repeat(values.length - 1)}`;
}

/** How many items, of `width` parameters each, fit in one statement. */
export function itemsPerStatement(query: Query, width: number, most = ROWS_PER_STATEMENT): number {
  return Math.min(most, Math.floor((query.dialect.maxParameters - SPARE_PARAMETERS) / width));
}

/** Runs `statement` on `size` items at a time, and gathers the rows. */
export async function inSlices<Item, Row>(
  items: readonly Item[],
  size: number,
  statement: (slice: Item[]) => Promise<Row[]>,
): Promise<Row[]> {
  const rows: Row[] = [];
  for (const slice of slicesOf(items, size)) {
    for (const row of await statement(slice)) rows.push(row);
  }
  return rows;
}

/** Runs a statement for many values. `sql` gets the list for `IN`. */
export function forValues<Row = never>(
  query: Query,
  values: readonly SqlValue[],
  sql: (list: string) => string,
): Promise<Row[]> {
  const size = itemsPerStatement(query, 1);
  return inSlices(values, size, (slice) => query<Row>(sql(placeholders(slice)), slice));
}

/**
 * Runs a statement for many rows. `sql` gets the list for `VALUES`, in which each row reads as
 * `tuple`.
 */
export function forRows<Row = never>(
  query: Query,
  rows: readonly SqlValue[][],
  tuple: string,
  sql: (values: string) => string,
): Promise<Row[]> {
  return inSlices(rows, itemsPerStatement(query, rows[0]?.length ?? 1), (slice) => {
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
