// Finds the statuses of messages that have no final one.

import { reportsWithNews } from "../../inbox/reports.ts";
import { personOf } from "../../model/address.ts";
import type { StatusEvent } from "../../model/events.ts";
import { movedAt } from "../../model/message.ts";
import { toTime } from "../../store/database.ts";
import { listAwaited } from "../../store/reconciles.ts";
import { ask, askPages, HORIZON_MS, type Inquiry, isWorthAsking, SKEW_MS } from "./inquiry.ts";

/**
 * If more messages than this await a status, reading the account's list takes fewer requests than
 * asking about each.
 */
const FEW_IDS = 20;
/**
 * Recovered events are stored in the same commits as webhooks, which a larger commit would keep
 * waiting.
 */
const EVENTS_PER_COMMIT = 250;

interface Awaited {
  messageId: string;
  to: string;
  sentAt: number;
}

/** Asks for the statuses that are missing, and stores those that are news. */
export async function recoverStatuses(inquiry: Inquiry): Promise<void> {
  const { lookUp, place } = inquiry;
  if (!lookUp.statuses && !lookUp.listStatuses) return;
  // A round that was cut short is finished first, so that short runs reach the newest messages too.
  if (place.statusesAfter !== undefined) await askRound(inquiry);
  await askRound(inquiry);
}

async function askRound(inquiry: Inquiry): Promise<void> {
  const { lookUp, place } = inquiry;
  const awaited = await readAwaited(inquiry);
  const [first] = awaited.values();
  if (first && lookUp.listStatuses && (awaited.size > FEW_IDS || !lookUp.statuses)) {
    await askList(inquiry, awaited, first[0]!.sentAt);
  }
  const { maxIds = 1 } = lookUp;
  const rest = lookUp.statuses ? [...awaited.values()] : [];
  for (let start = 0; start < rest.length; start += maxIds) {
    const messages = rest.slice(start, start + maxIds).flat();
    const kind = maxIds > 1 ? "list" : "record";
    const events = await ask(inquiry, kind, (options) => lookUp.statuses!(messages, options));
    await store(inquiry, events);
    place.statusesAfter = messages.at(-1)!.sentAt;
  }
  place.statusesAfter = undefined;
}

/**
 * The messages that await a status, oldest first. They are grouped by id, which the recipients of a
 * batch may share.
 */
async function readAwaited(inquiry: Inquiry): Promise<Map<string, Awaited[]>> {
  const { inbox, place, began } = inquiry;
  const awaited = new Map<string, Awaited[]>();
  const since = place.statusesAfter ?? began - HORIZON_MS;
  for await (const message of listAwaited(inbox.store.database.read, inquiry, since)) {
    const { messageId, to, forgotten, updatedAt } = message;
    const sentAt = movedAt(message);
    // One that has only just been found to be sent has never been asked about.
    const isNew = message.delivery === undefined && updatedAt >= place.askedAt;
    if (!messageId || forgotten || !isNew && !isWorthAsking(inquiry, sentAt)) continue;
    const batch = awaited.get(messageId);
    if (batch) batch.push({ messageId, to, sentAt });
    else awaited.set(messageId, [{ messageId, to, sentAt }]);
  }
  return awaited;
}

/** Reads the account's list, and takes what it shows out of `awaited`. */
async function askList(
  inquiry: Inquiry,
  awaited: Map<string, Awaited[]>,
  oldest: number,
): Promise<void> {
  const since = toTime(oldest - SKEW_MS);
  const pages = askPages(
    inquiry,
    (cursor, options) => inquiry.lookUp.listStatuses!({ since, cursor }, options),
  );
  let pagesRead = 0;
  for await (const { items } of pages) {
    pagesRead++;
    const ours = items.filter(({ messageId }) => awaited.has(messageId));
    await store(inquiry, ours);
    for (const { messageId, to } of ours) {
      const batch = awaited.get(messageId) ?? [];
      const others = batch.length > 1
        ? batch.filter((message) => personOf(message.to) !== personOf(to ?? ""))
        : [];
      if (others.length) awaited.set(messageId, others);
      else awaited.delete(messageId);
    }
    // On a busy account the list can be very long. Once it has taken as many requests as there are
    // ids left, those are asked about one by one.
    if (!awaited.size || inquiry.lookUp.statuses && pagesRead >= awaited.size) return;
  }
}

async function store({ inbox, found }: Inquiry, events: readonly StatusEvent[]): Promise<void> {
  for (let start = 0; start < events.length; start += EVENTS_PER_COMMIT) {
    const news = await reportsWithNews(
      inbox.store.database.read,
      events.slice(start, start + EVENTS_PER_COMMIT),
    );
    found.statuses += await inbox.add(news.map((event) => ({ ...event, recovered: true })));
  }
}
