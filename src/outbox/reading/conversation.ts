// One person's messages in both directions.

import type { InboundEvent } from "../../model/events.ts";
import { movedAt } from "../../model/message.ts";
import { isAddressedTo } from "../../model/senders.ts";
import type { Database } from "../../store/database.ts";
import { readUsedLanes } from "../../store/outbox/lanes.ts";
import { listInbound, listMessages } from "../../store/outbox/lists.ts";
import type { SendPath } from "../sending/routes.ts";
import type { ConversationEntry } from "../types.ts";
import { toInboundEntry, toOutboundEntry } from "./views.ts";

/** One queue's side of a conversation. */
export interface QueueSide {
  queue: string;
  isWrittenTo(event: InboundEvent): boolean;
}

/** Merges what was sent to a person with what they wrote, newest first. */
export async function* readConversation(
  database: Database,
  people: readonly string[],
  side?: QueueSide,
): AsyncGenerator<ConversationEntry> {
  const received = listInbound(database, people);
  let next = (await received.next()).value;
  async function* receivedAfter(time: number): AsyncGenerator<ConversationEntry> {
    for (; next && next.at > time; next = (await received.next()).value) {
      if (side?.isWrittenTo(next.event) ?? true) yield toInboundEntry(next);
    }
  }
  for await (const message of listMessages(database, { people, queue: side?.queue })) {
    if (message.forgotten) continue;
    // If two messages have the same time, our reply is shown after the message that it answers. Any
    // other message of ours is shown before.
    yield* receivedAfter(movedAt(message) - (message.answers ? 0 : 1));
    yield toOutboundEntry(message);
  }
  yield* receivedAfter(-1);
}

/**
 * An inbound message has no queue. It is on a queue's side if it was written to a sender that the
 * queue has used, or that this outbox would use for it.
 */
export async function readSide(path: SendPath, queue: string): Promise<QueueSide> {
  const used = (await readUsedLanes(path.database.read, 0))
    .filter((lane) => (lane.queue ?? "") === queue);
  const ours = [...used, ...(path.queue ?? "") === queue ? path.routes : []];
  const senders = ours.flatMap(({ from }) => from || []);
  return {
    queue,
    isWrittenTo: (event) =>
      event.to || event.service
        ? isAddressedTo(event, senders)
        : ours.some(({ provider }) => provider === event.provider),
  };
}
