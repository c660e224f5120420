// Finds the statuses of messages that have no final one.

import { type NonEmpty, slicesOf } from "../../core/collections.ts";
import { reportsWithNews } from "../../inbox/reports.ts";
import { personOf } from "../../model/address.ts";
import type { StatusEvent } from "../../model/events.ts";
import { hasMedia, movedAt } from "../../model/message.ts";
import { toTime } from "../../store/database.ts";
import { listAwaited } from "../../store/outbox/checkpoints.ts";
import {
  askEach,
  isUnanswered,
  isWorthAsking,
  MAX_AGE_MS,
  type ReconcileRun,
  requestPages,
  requestWithRetries,
  type Round,
  SKEW_MS,
  untilAnswered,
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
  id: number;
  messageId: string;
  to: string;
  sentAt: number;
  hasMedia: boolean;
}

/** Asks for the statuses that are missing, and stores those that are news. */
export async function recoverStatuses(run: ReconcileRun, round: Round): Promise<void> {
  const { lookUp, checkpoint } = run;
  if (!lookUp.statuses && !lookUp.listStatuses) return;
  const awaited = await readAwaited(run);
  const [first] = awaited.values();
  // Once a round has begun to ask by id, it has had all that the list can give.
  const wantsList = !lookUp.statuses ||
    awaited.size > FEW_IDS && checkpoint.statusesAfter === undefined;
  if (first && lookUp.listStatuses && wantsList) {
    round.list ??= { since: toTime(first[0].sentAt - SKEW_MS) };
    await askList(run, awaited, round.list).catch((error: unknown) => {
      if (run.signal.aborted) throw error;
      round.list = undefined;
      if (!lookUp.statuses) throw error;
      run.errors.push(error);
    });
  }
  checkpoint.statusesAfter ??= run.began - MAX_AGE_MS;
  const { maxIds = 1 } = lookUp;
  const rest = lookUp.statuses ? [...awaited.values()] : [];
  await askEach(
    run,
    slicesOf(rest, maxIds),
    ([[{ messageId }]]) => isUnanswered(run, messageId),
    (batches) => askByIds(run, batches),
  );
  checkpoint.statusesAfter = checkpoint.statusesAfterId = undefined;
}

function askByIds(run: ReconcileRun, batches: NonEmpty<NonEmpty<Awaited>>): Promise<void> {
  const { lookUp, checkpoint } = run;
  // The place moves first, so that a question which outlasts every run blocks no other.
  const [{ sentAt, id }] = batches.at(-1)!;
  checkpoint.statusesAfter = sentAt;
  checkpoint.statusesAfterId = id;
  return untilAnswered(run, batches.map(([first]) => first.messageId), async () => {
    const kind = (lookUp.maxIds ?? 1) > 1 ? "list" : "record";
    const events = await requestWithRetries(
      run,
      kind,
      (options) => lookUp.statuses!(batches.flat(), options),
    );
    await storeNews(run, events);
  });
}

/**
 * The messages that await a status, oldest first. They are grouped by id, which the recipients of a
 * batch may share.
 */
async function readAwaited(run: ReconcileRun): Promise<Map<string, NonEmpty<Awaited>>> {
  const { inbox, checkpoint, began } = run;
  const awaited = new Map<string, NonEmpty<Awaited>>();
  const since = checkpoint.statusesAfter ?? began - MAX_AGE_MS;
  const after = [since, checkpoint.statusesAfterId ?? 0] as const;
  for await (const message of listAwaited(inbox.store.database.read, run, after)) {
    const { id = 0, messageId, to, forgotten, updatedAt } = message;
    const sentAt = movedAt(message);
    // One that has only just been found to be sent has never been asked about.
    const isNew = message.delivery === undefined && updatedAt >= checkpoint.askedAt;
    if (!messageId || forgotten || !isNew && !isWorthAsking(run, messageId, sentAt)) continue;
    const batch = awaited.get(messageId);
    const item = { id, messageId, to, sentAt, hasMedia: hasMedia(message) };
    if (batch) batch.push(item);
    else awaited.set(messageId, [item]);
  }
  return awaited;
}

/** Reads the account's list, and takes what it shows out of `awaited`. */
async function askList(
  run: ReconcileRun,
  awaited: Map<string, NonEmpty<Awaited>>,
  list: NonNullable<Round["list"]>,
): Promise<void> {
  const pages = requestPages(
    run,
    (cursor, options) => run.lookUp.listStatuses!({ since: list.since, cursor }, options),
    list.cursor,
  );
  let pagesRead = 0;
  for await (const { items, next } of pages) {
    pagesRead++;
    const ours = items.filter(({ messageId }) => awaited.has(messageId));
    await storeNews(run, ours);
    list.cursor = next;
    for (const { messageId, to } of ours) {
      const batch = awaited.get(messageId) ?? [];
      const [other, ...more] = batch.length > 1
        ? batch.filter((message) => personOf(message.to) !== personOf(to ?? ""))
        : [];
      if (other) awaited.set(messageId, [other, ...more]);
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
  for (const slice of slicesOf(events, EVENTS_PER_COMMIT)) {
    const news = await reportsWithNews(inbox.store.database.read, inbox.profiles, slice);
    found.statuses += await inbox.add(news.map((event) => ({ ...event, recovered: true })));
  }
}
