import { check, requireText } from "../../core/validate.ts";
import { personOf } from "../../model/address.ts";
import { DELIVERY_STATUSES } from "../../model/events.ts";
import { MESSAGE_STATES, type MessageRecord } from "../../model/message.ts";
import { spellingsOf } from "../../model/senders.ts";
import type { Database } from "../../store/database.ts";
import { listMessages } from "../../store/message_lists.ts";
import { findMessages } from "../../store/message_rows.ts";
import { addressesOf, knownPerson } from "../../store/people.ts";
import { readStatuses, type StatusReport } from "../../store/statuses.ts";
import { checkedTime } from "../input.ts";
import type { MessageFilter, OutboxMessage } from "../types.ts";
import { toView } from "../views.ts";
import { listGroup } from "./groups.ts";
import { listPeople, type PeopleFilter, type PersonSummary } from "./people.ts";
import { search, type SearchResult } from "./search.ts";

/**
 * Messages are listed by id. A higher id nearly always means a later time of creation, but
 * overlapping transactions can upset that order by up to this much.
 */
const MAX_OVERLAP_MS = 600_000;

/** The ways to look through the messages that only the console needs. */
export class ConsoleQueries {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  /** Finds messages in both directions, by a key, a message id, a number or its end, or words. */
  search(typed: string): Promise<SearchResult> {
    return search(this.#database, typed);
  }

  /** A page of people, by their latest message. */
  people(filter: PeopleFilter): Promise<{ items: PersonSummary[]; next?: string }> {
    return listPeople(this.#database.read, filter);
  }

  /** The reports on one message. The other recipients of its batch may share its id. */
  async reports({ messageId, provider, to }: OutboxMessage): Promise<StatusReport[]> {
    const statuses = await readStatuses(this.#database.read, messageId ? [messageId] : []);
    return statuses
      .filter((status) => status.provider === provider)
      .filter((status) => personOf(status.to ?? to) === personOf(to))
      .flatMap(({ history }) => history);
  }

  /**
   * Like `outbox.list`, but it also gives the messages to forgotten people, with an empty `to`,
   * because the counts include them.
   */
  async *messages(filter: MessageFilter & { group?: string }): AsyncGenerator<OutboxMessage> {
    for await (const message of listFiltered(this.#database, filter, filter.group)) {
      yield message.forgotten ? { ...toView(message), to: "" } : toView(message);
    }
  }
}

/** Checks a filter and lists its messages, or those of a group, newest first. */
export async function* listFiltered(
  database: Database,
  filter: MessageFilter,
  group?: string,
): AsyncGenerator<MessageRecord> {
  const { to, state, delivery, broadcast, messageId } = filter;
  check(
    state === undefined || MESSAGE_STATES.includes(state),
    `state must be one of ${MESSAGE_STATES.join(", ")}`,
  );
  const deliveries = [...DELIVERY_STATUSES, "none"];
  check(
    delivery === undefined || deliveries.includes(delivery),
    `delivery must be one of ${deliveries.join(", ")}`,
  );
  const since = checkedTime("since", filter.since) ?? 0;
  const people = to === undefined
    ? to
    : await addressesOf(database.read, await knownPerson("to", to));
  const [before] = filter.before === undefined
    ? []
    : await findMessages(database.read, [requireText("before", filter.before)]);
  check(
    before || filter.before === undefined,
    `No message has the key ${JSON.stringify(filter.before)}, so it is no cursor`,
  );
  const narrowing = {
    before,
    queue: checkedQueue(filter.queue),
    senders: filter.from === undefined ? undefined : spellingsOf(requireText("from", filter.from)),
    createdBefore: checkedTime("until", filter.until),
  };
  const messages = group === undefined
    ? listMessages(database, { ...narrowing, people, state, delivery, broadcast, messageId })
    : listGroup(database, group, narrowing);
  for await (const message of messages) {
    if (message.createdAt >= since) yield message;
    // A list by id can end here. One person's messages are ordered by when they went out, so older
    // ones may still be followed by newer ones.
    else if (!people && message.createdAt < since - MAX_OVERLAP_MS) return;
  }
}

/** Checks the `queue` of a filter, where `""` stands for the messages that have none. */
export function checkedQueue(queue: string | undefined): string | undefined {
  check(queue === undefined || typeof queue === "string", "queue must be a string");
  return queue;
}
