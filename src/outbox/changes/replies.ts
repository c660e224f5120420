// Answers an inbound message once, unless a rule or the provider has settled it already.

import { sha256Hex } from "../../core/bytes.ts";
import { DAY_MS } from "../../core/timing.ts";
import { check, requireText } from "../../core/validate.ts";
import type { Inbox } from "../../inbox/inbox.ts";
import type { InboundEvent, WebhookEvent } from "../../model/events.ts";
import { isAnswered } from "../../model/intent.ts";
import {
  channelOf,
  LEASE_MS,
  type MessageFields,
  type MessageRecord,
} from "../../model/message.ts";
import { concerns } from "../../model/senders.ts";
import { create, edit, OPTED_OUT, skip } from "../../model/transitions.ts";
import { type Database, lockName, type Query } from "../../store/database.ts";
import { optOutsAmong } from "../../store/opt_outs.ts";
import { changeMessages, type MessageChange } from "../../store/outbox/changes.ts";
import { messagesSince } from "../../store/outbox/lists.ts";
import { addressesOf, personKey } from "../../store/people.ts";
import { toResult } from "../reading/views.ts";
import { sendNow } from "../sending/call.ts";
import {
  canCarry,
  ownRoute,
  primaryRoute,
  type SendPath,
  type SendRoute,
} from "../sending/routes.ts";
import type { OutboxMessage, OutboxOptions } from "../types.ts";
import { checkedBody } from "./input.ts";

/** US rules allow one confirmation of a STOP, within five minutes. */
const CONFIRMATION_MS = 300_000;
/** An answer that comes later than this only confuses, and WhatsApp refuses it. */
const REPLY_LIFETIME_MS = DAY_MS;
const MAX_PLAIN_KEY_LENGTH = 200;

type ReplyLimit = NonNullable<OutboxOptions["replyLimit"]>;

/** Stores the reply to an event, as skipped if it must not go, and otherwise sends it. */
export async function sendReply(
  inbox: Inbox,
  path: SendPath,
  { replyLimit, providerAnswersKeywords }: OutboxOptions & { replyLimit: ReplyLimit },
  event: WebhookEvent,
  content: string,
  trace: string | undefined,
): Promise<OutboxMessage> {
  check(event?.kind === "inbound", "Only an inbound message can be replied to");
  const route = ownRoute(path.routes, event.provider, event.to, event.service) ??
    primaryRoute(path);
  const intent = await inbox.intentOf(event);
  const fields: MessageFields = {
    key: await replyKey(event),
    to: event.from,
    person: await personKey(event.from),
    from: requireText("from", event.to ?? route.from),
    via: route.provider,
    queue: path.queue,
    limits: path.limits,
    channel: event.channel,
    service: event.service ??
      (route.client.profile.isService?.(route.from ?? "") ? route.from : undefined),
    answers: intent === "help" || intent === "opt-out" ? intent : "message",
    body: checkedBody({ content }, route.client),
    expiresAt: writtenAt(event) + REPLY_LIFETIME_MS,
    trace,
  };
  const draft = create(fields, Date.now() + LEASE_MS);
  const isOwnProvider = event.provider === primaryRoute(path).provider;
  const answered = isAnswered(event, isOwnProvider ? providerAnswersKeywords : undefined);
  const reason = reasonNotToReply(answered, draft, route);
  const message = reason ? skip(draft, reason) : draft;
  const { before, after } = await storeReply(path.database, message, replyLimit);
  return toResult({ ...await sendNow(path, after), created: !before }, fields);
}

/** When they wrote. That is long ago for an event that was recovered, or whose webhook came late. */
function writtenAt({ occurredAt = "" }: InboundEvent): number {
  return Math.min(Date.parse(occurredAt) || Infinity, Date.now());
}

/** The key of the one reply that an event can have. */
export async function replyKey({ key }: InboundEvent): Promise<string> {
  return `reply:${key.length > MAX_PLAIN_KEY_LENGTH ? await sha256Hex(key) : key}`;
}

/** Why a reply must not be sent, as far as its event and its route tell. */
function reasonNotToReply(
  answered: boolean,
  reply: MessageRecord,
  route: SendRoute,
): string | undefined {
  if (answered && reply.answers !== "message") return "the provider has answered it";
  if (reply.expiresAt! <= Date.now()) return "expired";
  return canCarry(route, reply)
    ? undefined
    : `${route.provider} cannot answer them by ${channelOf(reply)}`;
}

/** Stores a reply unless its key is stored: as pending, or as skipped if it is one too many. */
function storeReply(
  database: Database,
  reply: MessageRecord,
  limit: ReplyLimit,
): Promise<MessageChange> {
  return database.transaction(async (query) => {
    // Two events from one person may be handled at the same moment.
    const people = await addressesOf(query, reply.person);
    await lockName(query, `@messaging/sdk replies to ${people[0]}`);
    const changes = await changeMessages(query, [reply], async ([message], now) => [
      message!.id === undefined ? await limitReply(query, message!, people, limit, now) : message!,
    ]);
    return changes.get(reply.key)!;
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

  const optOuts = answers === "opt-out"
    ? (await optOutsAmong(query, [person])).get(person) ?? []
    : [];
  // Each sender may confirm the STOP that was said to it.
  const own = optOuts.filter((optOut) =>
    concerns(optOut, [reply.from, reply.service ?? reply.from])
  );
  const stoppedAt = (own.length ? own : optOuts).map(({ changedAt }) => changedAt)
    .sort((a, b) => b - a)[0];
  if (stoppedAt === undefined) {
    const tooMany = (await repliesSince(now - limit.windowMs)).length >= limit.count;
    return tooMany ? skip(reply, "too many replies") : reply;
  }
  const leftMs = CONFIRMATION_MS - (now - stoppedAt);
  const confirmed = (await repliesSince(stoppedAt)).some(({ answers, from, service = from }) =>
    answers === "opt-out" &&
    (!own.length || own.some((optOut) => concerns(optOut, [from, service])))
  );
  return leftMs < 0 || confirmed
    ? skip(reply, OPTED_OUT)
    : edit(reply, { expiresAt: Date.now() + leftMs });
}
