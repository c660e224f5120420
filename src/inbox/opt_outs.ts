import { requireText } from "../core/validate.ts";
import { toE164 } from "../sms/phone.ts";
import type { Database } from "../store/database.ts";
import { decideByHand, optedOutAmong, type OptOut, readOptOuts } from "../store/opt_outs.ts";
import { addressKey } from "../store/senders.ts";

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
  list(): Promise<OptOut[]> {
    return readOptOuts(this.#database.read);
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
    await decideByHand(this.#database, await typedKey(address), optedOut);
  }
}

/** A number must convert to E.164, or an opt-out for it would silently match nobody. */
function typedKey(address: string): string | Promise<string> {
  const isShortCodeOrId = /^\d{3,6}$|^(?!tel:)[a-z]/i.test(requireText("address", address));
  return addressKey(isShortCodeOrId ? address : toE164(address));
}
