import {
  type Database,
  fromColumn,
  inSlices,
  placeholders,
  type Query,
  toTime,
} from "./database.ts";

/** Someone who has asked not to be written to. */
export interface OptOut {
  /** Their number in E.164 form, or another address that wrote in. */
  address: string;
  /** When they asked, in ISO 8601. */
  since: string;
  /** The provider that their message came through, or `"manual"`. */
  source: string;
}

/** Everyone who has opted out, ordered by address. */
export async function readOptOuts(read: Query): Promise<OptOut[]> {
  const rows = await read<{ address: string; decided_at: number; source: string }>(
    "SELECT address, decided_at, source FROM inbox_opt_outs WHERE opted_out = 1 ORDER BY address",
  );
  return rows.map((row) => ({
    address: fromColumn(row.address),
    since: toTime(row.decided_at),
    source: fromColumn(row.source),
  }));
}

/** Records an operator's decision, which outranks whatever came before it. */
export async function decideByHand(
  database: Database,
  key: string,
  optedOut: 0 | 1,
): Promise<void> {
  await database.transaction((query) =>
    query(
      `INSERT INTO inbox_opt_outs (address, opted_out, decided_at, source)
       VALUES (?, ?, ${database.dialect.now}, 'manual')
       ON CONFLICT (address) DO UPDATE
       SET opted_out = excluded.opted_out, decided_at = excluded.decided_at, source = 'manual'`,
      [key, optedOut],
    )
  );
}

/** Those of `addresses`, given as they are stored, that have opted out. */
export async function optedOutAmong(
  query: Query,
  addresses: readonly string[],
): Promise<Set<string>> {
  const rows = await inSlices(addresses, (slice) =>
    query<{ address: string }>(
      `SELECT address FROM inbox_opt_outs
       WHERE opted_out = 1 AND address IN (${placeholders(slice)})`,
      slice,
    ));
  return new Set(rows.map(({ address }) => address));
}
