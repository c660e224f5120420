import { sha256Hex } from "../core/bytes.ts";
import { classifyKeyword } from "../sms/keywords.ts";
import { type Database, lockName, readClock } from "../store/database.ts";
import {
  insertMessages,
  LEASE_MS,
  selectMessagesSince,
  type StoredMessage,
} from "../store/messages.ts";
import { optedOutAmong } from "../store/opt_outs.ts";
import type { InboundEvent } from "../webhooks/events.ts";
import { close, OPTED_OUT } from "./rules.ts";
import type { OutboxOptions } from "./types.ts";

/** US rules allow one confirmation of a STOP, within five minutes. */
const CONFIRMATION_MS = 300_000;
const MAX_PLAIN_KEY_LENGTH = 200;

/** The key of the one reply that an event can have. */
export async function replyKey({ key }: InboundEvent): Promise<string> {
  return `reply:${key.length > MAX_PLAIN_KEY_LENGTH ? await sha256Hex(key) : key}`;
}

/** What a reply to this event answers. */
export function subjectOf(event: InboundEvent): StoredMessage["answers"] {
  const { intent = classifyKeyword(event.content) } = event;
  return intent === "help" || intent === "opt-out" ? intent : "message";
}

/** Stores a reply unless its key is stored: as pending, or as skipped if it is one too many. */
export function storeReply(
  database: Database,
  reply: StoredMessage,
  limit: NonNullable<OutboxOptions["replyLimit"]>,
): Promise<void> {
  const { dialect } = database;
  const { person, answers } = reply;
  return database.transaction(async (query) => {
    // Two events from one person may be handled at the same moment.
    await lockName(query, dialect, `@messaging/sdk replies to ${person}`);
    const now = reply.createdAt = reply.updatedAt = await readClock(query, dialect);
    const stoppedAt = answers === "opt-out"
      ? (await optedOutAmong(query, [person])).get(person)
      : undefined;
    const since = Math.max(
      stoppedAt ?? 0,
      now - (stoppedAt === undefined ? limit.windowMs : CONFIRMATION_MS),
    );
    const replies = (await selectMessagesSince(query, dialect, person, since))
      .filter((message) => message.answers && message.state !== "skipped");

    if (stoppedAt === undefined) {
      if (replies.length >= limit.count) close(reply, "skipped", "too many replies");
    } else if (stoppedAt < since || replies.some((message) => message.answers === "opt-out")) {
      close(reply, "skipped", OPTED_OUT);
    } else {
      reply.expiresAt = Date.now() + CONFIRMATION_MS - (now - stoppedAt);
    }
    // If this process dies now, a worker sends it.
    if (reply.state === "pending") reply.dueAt = Date.now() + LEASE_MS;
    await insertMessages(query, [reply]);
  });
}
