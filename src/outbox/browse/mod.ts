// What only the console asks of the database. It is no entry point, so an application never loads
// it, and nothing here is promised. The console reaches it as `#console-queries`.

import { type FeedPage, type FeedQuery, pollFeed } from "../../inbox/feed.ts";
import { isCurrent, type Trouble } from "../../model/holds.ts";
import { isOutside } from "../../model/limits.ts";
import type { Database } from "../../store/database.ts";
import type { StatusReport } from "../../store/inbox/statuses.ts";
import { type LaneId, readTroubles } from "../../store/outbox/lanes.ts";
import { findMessages } from "../../store/outbox/rows.ts";
import { addressesOf, knownPerson } from "../../store/people.ts";
import { countHeldBack, settleInbound } from "../../store/search.ts";
import { checkResendable } from "../changes/resend.ts";
import { MessageStateError } from "../errors.ts";
import type { Outbox } from "../outbox.ts";
import { listFiltered } from "../reading/list.ts";
import { toView } from "../reading/views.ts";
import { readBars } from "../sending/barred.ts";
import { isOverRate } from "../sending/limits.ts";
import { canCarry, routesOf, type SendPath } from "../sending/routes.ts";
import type { MessageFilter, OutboxMessage } from "../types.ts";
import { listGroup } from "./groups.ts";
import { listPeople } from "./people.ts";
import { readAllAbout, reportsOn } from "./records.ts";
import { search, type SearchResult } from "./search.ts";
import { listWaiting, type PeoplePage, type PeopleQuery } from "./waiting.ts";

export { REPLY_PREFIX } from "./waiting.ts";

/** A sender or a provider that is held back, and how many messages wait for it. */
export type Hold = LaneId & Trouble & { waiting: number };

/** The console's ways to look through an outbox's database. */
export class ConsoleQueries {
  readonly #path: SendPath;
  readonly #database: Database;

  constructor(outbox: Outbox) {
    this.#path = outbox.internals.path;
    this.#database = this.#path.database;
  }

  /** Finds messages in both directions, by a key, a message id, a number or its end, or words. */
  search(typed: string): Promise<SearchResult> {
    return search(this.#database, typed);
  }

  /** A page of people, by their latest message. */
  people(query: PeopleQuery): Promise<PeoplePage> {
    return listPeople(this.#database.read, query);
  }

  /** A page of those who wait for an answer, or only the person at `address` if they do. */
  async waiting({ address, ...query }: PeopleQuery & { address?: string }): Promise<PeoplePage> {
    const people = address === undefined ? undefined : await this.#addressesOf(address);
    return await listWaiting(this.#database.read, query, people);
  }

  /** Notes that what a person wrote, up to the event with this id, needs no answer. */
  async markDone(address: string, eventId: number): Promise<void> {
    const people = await this.#addressesOf(address);
    await this.#database.transaction((query) => settleInbound(query, people, eventId));
  }

  /** All that is kept on a person, as plain data. */
  async allAbout(address: string): Promise<object> {
    return await readAllAbout(this.#database, await this.#addressesOf(address));
  }

  /** The reports on each of a message's requests. */
  reports(message: OutboxMessage): Promise<StatusReport[]> {
    return reportsOn(this.#database.read, message);
  }

  /**
   * Like `outbox.list`, but it also gives the messages to forgotten people, with an empty `to`,
   * because the counts include them.
   */
  async *messages(filter: MessageFilter, group?: string): AsyncGenerator<OutboxMessage> {
    const list = group === undefined ? undefined : listGroup.bind(undefined, group);
    for await (const message of listFiltered(this.#database, filter, list)) {
      yield message.forgotten ? { ...toView(message), to: "" } : toView(message);
    }
  }

  /** Whether `resend` would try this message. */
  async canResend(key: string): Promise<boolean> {
    const path = this.#path;
    const { read } = this.#database;
    const [message] = await findMessages(read, [key]);
    const [primary] = path.routes;
    if (!message || !primary || message.state === "sending") return false;
    try {
      await checkResendable(path, message);
    } catch (error) {
      if (error instanceof MessageStateError) return false;
      throw error;
    }
    const isBarred = await readBars(read, path, [message]);
    const limits = { ...message.limits, ...path.limits };
    if (isOutside(limits.countries, message.to)) return false;
    if (await isOverRate(path, { ...message, limits })) return false;
    const hasSender = Boolean(message.from || primary.from);
    const hasRoute = routesOf(path, message).length > 0 || canCarry(primary, message);
    return hasSender && hasRoute && !isBarred(message);
  }

  /** The holds that are keeping messages back, in every queue. */
  async holds(): Promise<Hold[]> {
    const { read } = this.#database;
    const current = (await readTroubles(read)).filter((hold) => isCurrent(hold, Date.now()));
    return await Promise.all(
      current.map(async (hold) => ({ ...hold, waiting: await countHeldBack(read, hold) })),
    );
  }

  /**
   * The events after a cursor, oldest first. A reader that follows `next` gets each event once.
   * There is no page for a cursor that a restore has undone.
   */
  feed(query: FeedQuery): Promise<FeedPage | undefined> {
    return pollFeed(this.#database, query);
  }

  async #addressesOf(address: string): Promise<string[]> {
    return await addressesOf(this.#database.read, await knownPerson("address", address));
  }
}
