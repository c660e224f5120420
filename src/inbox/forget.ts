import type { MessageRecord } from "../model/message.ts";
import { forget } from "../model/transitions.ts";
import type { Database } from "../store/database.ts";
import { deleteEventsOf, deleteLinks, deleteTracesOf, scrubFiles } from "../store/forget.ts";
import { noteForgotten } from "../store/inbox/known_events.ts";
import { applyTransition } from "../store/outbox/changes.ts";
import { listMessages } from "../store/outbox/lists.ts";
import { addressesOf } from "../store/people.ts";

/** How many messages one transaction erases. */
const BATCH_SIZE = 500;

/** What `inbox.forget` erased. */
export interface Forgotten {
  /** How many events from or about the person were deleted. */
  events: number;
  /** How many messages to them lost their text. */
  messages: number;
}

/** Erases people, all but their opt-outs and the keys that keep a message from going out again. */
export async function forgetPeople(
  database: Database,
  people: readonly string[],
): Promise<Forgotten> {
  const total = { events: 0, messages: 0 };
  const addresses = await Promise.all(people.map((person) => addressesOf(database.read, person)));
  const everyone = [...new Set(addresses.flat())];
  for (const person of everyone) {
    await database.transaction((query) => noteForgotten(query, person));
    const messages: MessageRecord[] = [];
    for await (const message of listMessages(database, { people: [person] })) {
      messages.push(message);
    }
    total.messages += messages.length;
    while (messages.length) await applyTransition(database, messages.splice(-BATCH_SIZE), forget);
  }
  total.events = await deleteEventsOf(database, everyone);
  for (const person of everyone) {
    await database.transaction((query) => deleteTracesOf(query, person));
  }
  for (const group of addresses) await database.transaction((query) => deleteLinks(query, group));
  await scrubFiles(database);
  return total;
}
