import { sha256Hex } from "../core/bytes.ts";
import type { InboundEvent } from "../model/events.ts";
import { channelOf, type MessageRecord } from "../model/message.ts";
import { edit, OPTED_OUT, skip } from "../model/transitions.ts";
import { type Database, lockName, type Query } from "../store/database.ts";
import { messagesSince } from "../store/message_lists.ts";
import { changeMessages } from "../store/messages.ts";
import { optedOutAmong } from "../store/opt_outs.ts";
import { addressesOf } from "../store/people.ts";
import type { Job } from "./claim.ts";
import { canCarry, type Route } from "./routes.ts";
import type { OutboxOptions } from "./types.ts";

/** US rules allow one confirmation of a STOP, within five minutes. */
const CONFIRMATION_MS = 300_000;
/** An answer that comes later than this only confuses, and WhatsApp refuses it. */
export const REPLY_LIFETIME_MS = 86_400_000;
const MAX_PLAIN_KEY_LENGTH = 200;

type ReplyLimit = NonNullable<OutboxOptions["replyLimit"]>;

/** The key of the one reply that an event can have. */
export async function replyKey({ key }: InboundEvent): Promise<string> {
  return `reply:${key.length > MAX_PLAIN_KEY_LENGTH ? await sha256Hex(key) : key}`;
}

/** Why a reply must not be sent, as far as its event and its route tell. */
export function obstacleToReply(
  event: InboundEvent,
  reply: MessageRecord,
  route: Route,
): string | undefined {
  if (event.answered && reply.answers !== "message") return "the provider has answered it";
  return canCarry(route, reply)
    ? undefined
    : `${route.provider} cannot answer them by ${channelOf(reply)}`;
}

/** Stores a reply unless its key is stored: as pending, or as skipped if it is one too many. */
export function storeReply(
  database: Database,
  reply: MessageRecord,
  limit: ReplyLimit,
): Promise<Job> {
  return database.transaction(async (query) => {
    // Two events from one person may be handled at the same moment.
    const people = await addressesOf(query, reply.person);
    await lockName(query, `@messaging/sdk replies to ${people[0]}`);
    const changes = await changeMessages(query, [reply], async ([message], now) => [
      message!.id === undefined ? await limitReply(query, message!, people, limit, now) : message!,
    ]);
    const { before, after } = changes.get(reply.key)!;
    return { message: after, created: !before };
  });
}

async function limitReply(
  query: Query,
  reply: MessageRecord,
  people: readonly string[],
  limit: ReplyLimit,
  now: number,
): Promise<MessageRecord> {
  const { person, answers } = reply;
  const repliesSince = async (time: number): Promise<MessageRecord[]> =>
    (await messagesSince(query, people, time)).filter(({ answers, state }) =>
      answers && state !== "skipped"
    );

  const stoppedAt = answers === "opt-out"
    ? (await optedOutAmong(query, [person])).get(person)
    : undefined;
  if (stoppedAt === undefined) {
    const tooMany = (await repliesSince(now - limit.windowMs)).length >= limit.count;
    return tooMany ? skip(reply, "too many replies") : reply;
  }
  const leftMs = CONFIRMATION_MS - (now - stoppedAt);
  const confirmed = (await repliesSince(stoppedAt)).some(({ answers }) => answers === "opt-out");
  return leftMs < 0 || confirmed
    ? skip(reply, OPTED_OUT)
    : edit(reply, { expiresAt: Date.now() + leftMs });
}
