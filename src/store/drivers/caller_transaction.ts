// Knows the transactions of drivers and query builders by their shapes, so that the SDK depends on
// none of them and their users write no adapter.

import { fieldsOf } from "../../core/json.ts";
import { check } from "../../core/validate.ts";
import { INTEGER_COLUMN, type RunStatement, type SqlValue } from "../database.ts";

const ADAPTER_LINE =
  "{ transaction: { executeSql: async (text, values) => ({ rows: await run(text, values) }) } }";

type DatabaseName = "PostgreSQL" | "SQLite";

/** Every member that is used of any library. A handle has only those of its own. */
interface Handle {
  executeSql(text: string, values: SqlValue[]): unknown;
  execute(statement: object): unknown;
  all(statement: object): unknown;
  withoutPlugins(): { executeQuery(statement: object): unknown };
  $queryRawUnsafe(text: string, ...values: SqlValue[]): unknown;
  unsafe(text: string, values: SqlValue[]): unknown;
  query(text: string, values: SqlValue[]): unknown;
  prepare(text: string): { all(...values: SqlValue[]): unknown };
  $connect?: unknown;
  isTransaction?: boolean;
  isTransactionActive?: boolean;
  queryRunner?: { isTransactionActive?: boolean };
  release?: unknown;
  rollback?: unknown;
  savepoint?: unknown;
  totalCount?: number;
}

interface Library {
  /** Whether a handle is this library's. `has` says whether it has a method. */
  matches(has: (method: string) => boolean): boolean;
  only?: DatabaseName;
  /** What to tell the caller if the handle is no transaction, where its shape shows that. */
  objection?(handle: Handle): string | false;
  run(handle: Handle, text: string, values: SqlValue[]): unknown;
}

/** The first match counts. Many libraries have a `prepare` or a `query`, so those come last. */
const LIBRARIES: readonly Library[] = [
  {
    matches: (has) => has("executeSql"),
    run: (adapter, text, values) => adapter.executeSql(text, values),
  },
  {
    matches: (has) => has("selectDistinct") && (has("execute") || has("all")),
    objection: (tx) => !tx.rollback && "Drizzle's db: give the tx of db.transaction((tx) => …)",
    run: runOnDrizzle,
  },
  {
    matches: (has) => has("executeQuery") && has("withoutPlugins"),
    objection: (trx) =>
      !trx.isTransaction && "Kysely's db: give the trx of db.transaction().execute((trx) => …)",
    // A plugin may rewrite the values in a row too, as the one that parses JSON does.
    run: (trx, sql, parameters) =>
      trx.withoutPlugins().executeQuery({
        sql,
        parameters,
        query: { kind: "RawNode" },
        queryId: {},
      }),
  },
  {
    matches: (has) => has("$queryRawUnsafe"),
    objection: (tx) =>
      !!tx.$connect && "a PrismaClient: give the tx of prisma.$transaction((tx) => …)",
    run: (tx, text, values) => tx.$queryRawUnsafe(text, ...values),
  },
  {
    matches: (has) => has("unsafe"),
    only: "PostgreSQL",
    objection: (tx) =>
      !(tx.savepoint ?? tx.release) && "a pool of postgres.js: give the tx of sql.begin((tx) => …)",
    run: (tx, text, values) => tx.unsafe(text, values),
  },
  {
    matches: (has) => has("query") && (has("createQueryBuilder") || has("startTransaction")),
    objection: (manager) =>
      !(manager.queryRunner ?? manager).isTransactionActive &&
      "outside TypeORM's transaction: give the manager of dataSource.transaction((manager) => …)",
    run: (manager, text, values) => manager.query(text, values),
  },
  {
    matches: (has) => has("prepare"),
    only: "SQLite",
    run: (connection, text, values) => connection.prepare(text).all(...values),
  },
  {
    matches: (has) => has("query"),
    only: "PostgreSQL",
    objection: (client) =>
      client.totalCount !== undefined && "a Pool: give the client on which you ran BEGIN",
    run: (client, text, values) => client.query(text, values),
  },
];

/**
 * Makes a function that runs one statement in a caller's transaction. The statement goes as it is,
 * so its parameters must be written as `database` writes them. Its rows come back as the store's
 * own would, however the caller's library spells columns and holds big integers.
 *
 * @throws {ValidationError} If the shape is unknown, or shows that this is no transaction.
 */
export function runnerFor(transaction: unknown, database: DatabaseName): RunStatement {
  // The handles of postgres.js are functions, which `fieldsOf` would take for empty.
  const handle = Object(transaction);
  const has = (method: string): boolean => typeof handle[method] === "function";
  const library = LIBRARIES.find(({ matches }) => matches(has));
  const unknownShape = `On ${database}, transaction must be ` +
    (database === "SQLite" ? "a connection such as a DatabaseSync" : "from pg or postgres.js") +
    `, or from Drizzle, Kysely, Prisma or TypeORM. For any other, write ${ADAPTER_LINE}`;
  check(library && (library.only ?? database) === database, unknownShape);
  const objection = library.objection?.(handle);
  check(!objection, `transaction is ${objection}`);

  return async <Row>(text: string, values: readonly SqlValue[] = []): Promise<Row[]> => {
    if (text.startsWith("UPDATE")) {
      // better-sqlite3 refuses a statement that gives no rows, and TypeORM gives these in a shape of
      // its own. Nothing reads them.
      await library.run(handle, `${text} RETURNING 1`, [...values]);
      return [];
    }
    const result = await library.run(handle, text, [...values]);
    const rows = Array.isArray(result) ? result : fieldsOf(result).rows;
    check(Array.isArray(rows) && !rows.some(Array.isArray), unknownShape);
    return Array.from(rows, toOwnRow) as Row[];
  };
}

/** Drizzle runs whatever has `getSQL`, and asks that only for its text and its parameters. */
async function runOnDrizzle(tx: Handle, sql: string, params: SqlValue[]): Promise<unknown> {
  const statement = { getSQL: () => ({ toQuery: () => ({ sql, params }) }) };
  try {
    return await (tx.execute ?? tx.all).call(tx, statement);
  } catch (error) {
    // Drizzle wraps the driver's error in one that lists the parameters, and so a sensitive text.
    throw fieldsOf(error).params ? fieldsOf(error).cause : error;
  }
}

/** Undoes `createdAt`, `CreatedAt`, `CREATED_AT` or `created-at`, and makes integers numbers. */
function toOwnRow(row: object): object {
  return Object.fromEntries(
    Object.entries(row).map(([spelling, value]) => {
      const name = spelling.replace(/([a-z])([A-Z])|-/g, "$1_$2").toLowerCase();
      const isInteger = typeof value === "bigint" || value !== null && INTEGER_COLUMN.test(name);
      return [name, isInteger ? Number(value) : value];
    }),
  );
}
