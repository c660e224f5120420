// Finds the statuses of messages that have no final one.

import { reportsWithNews } from "../../inbox/reports.ts";
import { personOf } from "../../model/address.ts";
import type { StatusEvent } from "../../model/events.ts";
import { movedAt } from "../../model/message.ts";
import { toTime } from "../../store/database.ts";
import { listAwaited } from "../../store/reconciles.ts";
import {
  isWorthAsking,
  MAX_AGE_MS,
  type ReconcileRun,
  requestPages,
  requestWithRetries,
  SKEW_MS,
} from "./run.ts";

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
export async function recoverStatuses(run: ReconcileRun): Promise<void> {
  const { lookUp, checkpoint } = run;
  if (!lookUp.statuses && !lookUp.listStatuses) return;
  // A round that was cut short is finished first, so that short runs reach the newest messages too.
  if (checkpoint.statusesAfter !== undefined) await askRound(run);
  await askRound(run);
}

async function askRound(run: ReconcileRun): Promise<void> {
  const { lookUp, checkpoint } = run;
  const awaited = await readAwaited(run);
  const [first] = awaited.values();
  if (first && lookUp.listStatuses && (awaited.size > FEW_IDS || !lookUp.statuses)) {
    await askList(run, awaited, first[0]!.sentAt);
  }
  const { maxIds = 1 } = lookUp;
  const rest = lookUp.statuses ? [...awaited.values()] : [];
  for (let start = 0; start < rest.length; start += maxIds) {
    const messages = rest.slice(start, start + maxIds).flat();
    const kind = maxIds > 1 ? "list" : "record";
    const events = await requestWithRetries(
      run,
      kind,
      (options) => lookUp.statuses!(messages, options),
    );
    await storeNews(run, events);
    checkpoint.statusesAfter = messages.at(-1)!.sentAt;
  }
  checkpoint.statusesAfter = undefined;
}

/**
 * The messages that await a status, oldest first. They are grouped by id, which the recipients of a
 * batch may share.
 */
async function readAwaited(run: ReconcileRun): Promise<Map<string, Awaited[]>> {
  const { inbox, checkpoint, began } = run;
  const awaited = new Map<string, Awaited[]>();
  const since = checkpoint.statusesAfter ?? began - MAX_AGE_MS;
  for await (const message of listAwaited(inbox.store.database.read, run, since)) {
    const { messageId, to, forgotten, updatedAt } = message;
    const sentAt = movedAt(message);
    // One that has only just been found to be sent has never been asked about.
    const isNew = message.delivery === undefined && updatedAt >= checkpoint.askedAt;
    if (!messageId || forgotten || !isNew && !isWorthAsking(run, sentAt)) continue;
    const batch = awaited.get(messageId);
    if (batch) batch.push({ messageId, to, sentAt });
    else awaited.set(messageId, [{ messageId, to, sentAt }]);
  }
  return awaited;
}

/** Reads the account's list, and takes what it shows out of `awaited`. */
async function askList(
  run: ReconcileRun,
  awaited: Map<string, Awaited[]>,
  oldest: number,
): Promise<void> {
  const since = toTime(oldest - SKEW_MS);
  const pages = requestPages(
    run,
    (cursor, options) => run.lookUp.listStatuses!({ since, cursor }, options),
  );
  let pagesRead = 0;
  for await (const { items } of pages) {
    pagesRead++;
    const ours = items.filter(({ messageId }) => awaited.has(messageId));
    await storeNews(run, ours);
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
    if (!awaited.size || run.lookUp.statuses && pagesRead >= awaited.size) return;
  }
}

async function storeNews(
  { inbox, found }: ReconcileRun,
  events: readonly StatusEvent[],
): Promise<void> {
  for (let start = 0; start < events.length; start += EVENTS_PER_COMMIT) {
    const news = await reportsWithNews(
      inbox.store.database.read,
      events.slice(start, start + EVENTS_PER_COMMIT),
    );
    found.statuses += await inbox.add(news.map((event) => ({ ...event, recovered: true })));
  }
}
