import { requireCount } from "../core/validate.ts";
import { typedAddress } from "../sms/person.ts";
import type { Database } from "../store/database.ts";
import {
  MANUAL,
  optedOutAmong,
  type OptOut,
  type OptOutChange,
  readConsents,
  readOptOuts,
  recordDecisions,
} from "../store/opt_outs.ts";
import { personKey } from "../store/senders.ts";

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

  /** Whether `address` has opted out. The outbox checks this; before a client's own send, you must. */
  async has(address: string): Promise<boolean> {
    const person = await personKey(typedAddress("address", address));
    return (await optedOutAmong(this.#database.read, [person])).size > 0;
  }

  /** Everyone who has opted out, ordered by address: all, or `limit` of those after `after`. */
  async list({ after, limit }: { after?: string; limit?: number } = {}): Promise<OptOut[]> {
    const most = requireCount("limit", limit ?? Number.MAX_SAFE_INTEGER);
    return await readOptOuts(this.#database.read, await personKey(after), most);
  }

  /** Each time that `address` opted out or in, newest first, with the source and the words used. */
  async history(address: string): Promise<OptOutChange[]> {
    return await readConsents(
      this.#database.read,
      await personKey(typedAddress("address", address)),
    );
  }

  /**
   * Opts someone out who asked in another way. A later START from them opts them in again. `note`
   * goes into the history.
   */
  add(address: string, options?: { note?: string }): Promise<void> {
    return this.#decide(address, true, options?.note);
  }

  /** Opts someone in again. Do this only with their consent. `note` goes into the history. */
  remove(address: string, options?: { note?: string }): Promise<void> {
    return this.#decide(address, false, options?.note);
  }

  async #decide(typed: string, optedOut: boolean, words: string | undefined): Promise<void> {
    const address = typedAddress("address", typed);
    const decision = { person: await personKey(address), address, optedOut, source: MANUAL, words };
    const database = this.#database;
    await database.transaction((query) => recordDecisions(query, database.dialect, [decision]));
  }
}
