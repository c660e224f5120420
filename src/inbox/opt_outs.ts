import { requireText } from "../core/validate.ts";
import { toE164 } from "../sms/phone.ts";
import {
  type Database,
  fromColumn,
  inSlices,
  placeholders,
  type Query,
  toTime,
} from "./sql/database.ts";
import { addressKey } from "./sql/senders.ts";

/** Someone who has asked not to be written to. */
export interface OptOut {
  /** Their number in E.164 form, or another address that wrote in. */
  address: string;
  /** When they asked, in ISO 8601. */
  since: string;
  /** The provider that their message came through, or `"manual"`. */
  source: string;
}

/**
 * The opt-out list under `inbox.optOuts`. A STOP through any provider adds its sender, and a START
 * removes them. It covers all your senders and providers, and is never pruned.
 */
export class OptOuts {
  readonly #database: Database;

  /** @internal */
  constructor(database: Database) {
    this.#database = database;
  }

  /** Whether `address` has opted out. `broadcast` checks this; before a single send, you must. */
  async has(address: string): Promise<boolean> {
    return (await optedOutAmong(this.#database.read, [await typedKey(address)])).size > 0;
  }

  /** Everyone who has opted out, ordered by address. */
  async list(): Promise<OptOut[]> {
    const rows = await this.#database.read<{ address: string; decided_at: number; source: string }>(
      "SELECT address, decided_at, source FROM inbox_opt_outs WHERE opted_out = 1 ORDER BY address",
    );
    return rows.map((row) => ({
      address: fromColumn(row.address),
      since: toTime(row.decided_at),
      source: fromColumn(row.source),
    }));
  }

  /** Opts someone out who asked in another way. A later START from them opts them in again. */
  add(address: string): Promise<void> {
    return this.#decide(address, 1);
  }

  /** Opts someone in again. Do this only with their consent. */
  remove(address: string): Promise<void> {
    return this.#decide(address, 0);
  }

  async #decide(address: string, optedOut: 0 | 1): Promise<void> {
    const key = await typedKey(address);
    await this.#database.transaction((query) =>
      query(
        `INSERT INTO inbox_opt_outs (address, opted_out, decided_at, source)
         VALUES (?, ?, ${this.#database.dialect.now}, 'manual')
         ON CONFLICT (address) DO UPDATE
         SET opted_out = excluded.opted_out, decided_at = excluded.decided_at, source = 'manual'`,
        [key, optedOut],
      )
    );
  }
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

/** A number must convert to E.164, or an opt-out for it would silently match nobody. */
function typedKey(address: string): string | Promise<string> {
  const isShortCodeOrId = /^\d{3,6}$|^(?!tel:)[a-z]/i.test(requireText("address", address));
  return addressKey(isShortCodeOrId ? address : toE164(address));
}
