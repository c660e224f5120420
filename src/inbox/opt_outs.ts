import { check, requireCount, requireText } from "../core/validate.ts";
import { isAddress, isNationalNumber, typedAddress } from "../model/address.ts";
import { type DoubtfulReply, MANUAL } from "../model/consent.ts";
import type { Database } from "../store/database.ts";
import { dropDoubt, readDoubts } from "../store/doubts.ts";
import { readLastInbound } from "../store/inbox/last_inbound.ts";
import {
  countOptOuts,
  type OptOut,
  type OptOutChange,
  optOutsAmong,
  readConsents,
  readOptOut,
  readOptOuts,
  recordDecisions,
} from "../store/opt_outs.ts";
import { addressesOf, knownPerson, personKey } from "../store/people.ts";

/**
 * The opt-out list under `inbox.optOuts`. A STOP through any provider adds its writer, and a START
 * to the same sender of yours lifts it. It covers all your senders and providers, and is never
 * pruned.
 */
export class OptOuts {
  readonly #database: Database;

  /** @internal */
  constructor(database: Database) {
    this.#database = database;
  }

  /**
   * Whether `address` has opted out, from any sender. The outbox checks this; before a client's own send, you must.
   */
  async has(address: string): Promise<boolean> {
    const person = await personKey(typedAddress("address", address));
    return (await optOutsAmong(this.#database.read, [person])).size > 0;
  }

  /**
   * The opt-out of `address`, if it has one. That may have come through another address of the same
   * person.
   */
  async get(address: string): Promise<OptOut | undefined> {
    const { read } = this.#database;
    // An address that has written in is taken as it came, even if nobody could type it.
    const person = await knownPerson("address", address);
    return await readOptOut(read, await addressesOf(read, person));
  }

  /** Everyone who has opted out, ordered by address: all, or `limit` of those after `after`. */
  async list({ after, limit }: { after?: string; limit?: number } = {}): Promise<OptOut[]> {
    const most = requireCount("limit", limit ?? Number.MAX_SAFE_INTEGER);
    return await readOptOuts(this.#database.read, await personKey(after), most);
  }

  /** How many people have opted out. */
  count(): Promise<number> {
    return countOptOuts(this.#database.read);
  }

  /** Each time that `address` opted out or in, newest first, with the source and the words used. */
  async history(address: string): Promise<OptOutChange[]> {
    return await readConsents(
      this.#database.read,
      await knownPerson("address", address),
    );
  }

  /**
   * Opts someone out who asked in another way. A later START from them opts them in again. `note`,
   * and the name in `by`, go into the history.
   */
  add(address: string, options?: { note?: string; by?: string }): Promise<void> {
    return this.#decide(address, true, options);
  }

  /**
   * Opts someone in again, for every sender. Do this only with their consent. `note`, and the name
   * in `by`, go into the history.
   */
  remove(address: string, options?: { note?: string; by?: string }): Promise<void> {
    return this.#decide(address, false, options);
  }

  /**
   * The newest replies that may be opt-outs, for a person to judge: one for each sender, until
   * `add`, `remove`, `dismiss` or a keyword of theirs settles it.
   */
  async doubtful({ limit = 1_000 }: { limit?: number } = {}): Promise<DoubtfulReply[]> {
    return await readDoubts(this.#database.read, requireCount("limit", limit));
  }

  /** Judges that someone's doubtful reply was no opt-out. Returns whether they had one. */
  async dismiss(address: string): Promise<boolean> {
    const person = await knownPerson("address", address);
    return await this.#database.transaction((query) => dropDoubt(query, person));
  }

  async #decide(
    typed: string,
    optedOut: boolean,
    options?: { note?: string; by?: string },
  ): Promise<void> {
    const { note: words, by } = options ?? {};
    if (by !== undefined) requireText("by", by);
    // A national number that wrote in is listed as it came, and can be taken off so.
    const address = !optedOut && isNationalNumber(typed) ? typed : typedAddress("address", typed);
    const quoted = JSON.stringify(address.slice(0, 40));
    // Anything that has written in counts as an address, whatever it looks like.
    check(
      !optedOut || isAddress(address) || await readLastInbound(this.#database.read, address, {}),
      `${quoted} is neither a phone number nor an id, so opting it out would protect nobody`,
    );
    const decision = { address, optedOut, source: MANUAL, words, by };
    await this.#database.transaction((query) => recordDecisions(query, [decision]));
  }
}
