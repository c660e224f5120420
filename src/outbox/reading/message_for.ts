// Which of our messages an event is about: the one that a report is on, or that a reply answers.

import type { InboundEvent, StatusEvent, WebhookEvent } from "../../model/events.ts";
import { type AttemptRecord, channelOf, type MessageRecord, movedAt } from "../../model/message.ts";
import { isAddressedTo } from "../../model/senders.ts";
import { knownProfile } from "../../providers/profiles.ts";
import type { Database } from "../../store/database.ts";
import { readStoredAt } from "../../store/inbox/known_events.ts";
import { listMessages, reportedMessages } from "../../store/outbox/lists.ts";
import { addressesOf, personKey } from "../../store/people.ts";
import { replyKey } from "../changes/replies.ts";
import type { SendPath } from "../sending/routes.ts";

/** The message that an event is about, unless there is none or that is not clear. */
export async function findMessageFor(
  path: SendPath,
  event: WebhookEvent,
): Promise<MessageRecord | undefined> {
  if (event.kind === "other") return undefined;
  if (event.kind === "status") return await findByProviderId(path.database, event);
  const { provider, from, replyTo } = event;
  // If they quote something that is not ours, a guess could confirm the wrong appointment.
  return replyTo === undefined
    ? await findLastBefore(path, event)
    : await findByProviderId(path.database, { provider, messageId: replyTo, to: from });
}

async function findByProviderId(
  database: Database,
  report: Pick<StatusEvent, "provider" | "messageId" | "to" | "reference">,
): Promise<MessageRecord | undefined> {
  const { provider, messageId, to, reference } = report;
  const isNamed = (message: MessageRecord): boolean =>
    [message, ...message.attempts].some((each) =>
      each.provider === provider &&
      (each.messageId === messageId || "reference" in each && each.reference === reference)
    );
  const found = (await reportedMessages(database.read, [report])).filter(isNamed);
  // The recipients of a batch share an id, so a report that names none is about no single one.
  if (found.length || !to) return found.length === 1 ? found[0] : undefined;
  // The index has only the id of a message's latest request, under the address that was used.
  for await (const message of await sentTo(database, to)) if (isNamed(message)) return message;
}

/** The last message that reached the writer, or may have, from the address that they wrote to. */
async function findLastBefore(
  { database, routes }: SendPath,
  event: InboundEvent,
): Promise<MessageRecord | undefined> {
  const wroteBy = await latestWritingTime(database, event);
  const ownReply = await replyKey(event);
  const client = routes.find(({ provider }) => provider === event.provider)?.client;
  const [usualChannel = "sms"] = (client?.profile ?? knownProfile(event.provider))?.channels ?? [];
  // Where a provider chooses the sender itself, a message's `from` tells nothing.
  const isAnySender = client?.lookUp?.sender !== undefined || !event.to && !event.service;

  function mayAnswer(message: MessageRecord, { at, state, from }: AttemptRecord): boolean {
    if (at > wroteBy || state === "pending" || state === "failed") return false;
    if ((channelOf(message) ?? usualChannel) !== (event.channel ?? "sms")) return false;
    return isAnySender || isAddressedTo(event, [from, message.service ?? from]);
  }

  let last: { message: MessageRecord; at: number } | undefined;
  for await (const message of await sentTo(database, event.from)) {
    // The list is in the order of the latest requests, but one that counts may be an earlier one.
    if (last && movedAt(message) <= last.at) break;
    if (message.key === ownReply || message.delivery === "failed") continue;
    const at = message.attempts.filter((attempt) => mayAnswer(message, attempt)).at(-1)?.at;
    if (at !== undefined && at > (last?.at ?? -1)) last = { message, at };
  }
  return last?.message;
}

/** They wrote no later than the inbox stored it, and no later than the provider says. */
async function latestWritingTime({ read }: Database, event: InboundEvent): Promise<number> {
  const occurredAt = Date.parse(event.occurredAt ?? "") || Infinity;
  // Some providers give whole seconds.
  const occurredBy = occurredAt % 1_000 === 0 ? occurredAt + 999 : occurredAt;
  return Math.min(occurredBy, await readStoredAt(read, event) ?? Infinity);
}

async function sentTo(database: Database, address: string): Promise<AsyncIterable<MessageRecord>> {
  const people = await addressesOf(database.read, await personKey(address));
  return listMessages(database, { people, mayHaveGone: true });
}
