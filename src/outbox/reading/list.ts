// Turns a caller's filter into a list of stored messages.

import { check, requireText } from "../../core/validate.ts";
import { DELIVERY_STATUSES } from "../../model/events.ts";
import { MESSAGE_STATES, type MessageRecord } from "../../model/message.ts";
import { spellingsOf } from "../../model/senders.ts";
import type { Database } from "../../store/database.ts";
import { listMessages } from "../../store/outbox/lists.ts";
import { findMessages } from "../../store/outbox/rows.ts";
import { addressesOf, knownPerson } from "../../store/people.ts";
import { checkedTime } from "../changes/input.ts";
import type { MessageFilter } from "../types.ts";

/**
 * Messages are listed by id. A higher id nearly always means a later time of creation, but
 * overlapping transactions can upset that order by up to this much.
 */
const MAX_OVERLAP_MS = 600_000;

/** Checks a filter and lists its messages, newest first. */
export async function* listFiltered(
  database: Database,
  filter: MessageFilter,
  list = listMessages,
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
  const messages = list(database, {
    people,
    state,
    delivery,
    broadcast,
    messageId,
    before,
    queue: checkedQueue(filter.queue),
    senders: filter.from === undefined ? undefined : spellingsOf(requireText("from", filter.from)),
    createdBefore: checkedTime("until", filter.until),
  });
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
