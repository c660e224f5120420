// Finds the messages to our own senders that the inbox lacks.

import { MessagingError } from "../../core/errors.ts";
import { DAY_MS, HOUR_MS } from "../../core/timing.ts";
import type { Decision } from "../../model/consent.ts";
import type { InboundEvent } from "../../model/events.ts";
import { toTime } from "../../store/database.ts";
import { recordDoubts } from "../../store/doubts.ts";
import {
  forgottenAmong,
  MAX_LOOK_BACK_MS,
  readKnownSince,
  receiptsAmong,
  storeReceipts,
} from "../../store/inbox/known_events.ts";
import { receiptKey } from "../../store/inbox/receipt_key.ts";
import { recordDecisions } from "../../store/opt_outs.ts";
import { personKey } from "../../store/people.ts";
import { describeError } from "../sending/results.ts";
import {
  askEach,
  type InboundCheckpoint,
  isRefusal,
  type ReconcileRun,
  requestPages,
  requestWithRetries,
} from "./run.ts";
import { checkSender, ownSender, updateSenders } from "./senders.ts";

/** Each pass reads the end of the last one again, since a record may be listed late. */
const OVERLAP_MS = 600_000;
/** Some records are listed hours late, so this often a pass reads the last day again. */
const REREAD_EVERY_MS = HOUR_MS;
/** For this long, a message whose files cannot be listed is left for its webhook or a later pass. */
const MEDIA_WAIT_MS = HOUR_MS;

/** A listed message, with what the inbox knows about it. */
interface Listed {
  event: InboundEvent;
  person: string;
  receipt: string;
  at: number;
  decision: Decision | undefined;
  isMissing: boolean;
  /**
   * Whether the inbox may have had it once: it is from before the inbox began, from a time that has
   * been pruned, or from before its writer was forgotten.
   */
  isPast: boolean;
}

/** Recovers what was written to each of our senders since the last time. */
export async function recoverInbound(run: ReconcileRun): Promise<void> {
  if (!run.lookUp.listInbound) return;
  await askEach(
    run,
    await updateSenders(run),
    ([, { unasked }]) => unasked !== undefined,
    ([to, place]) => {
      // It goes to the back, so that short runs get round to every sender, even past a slow one.
      const others = run.checkpoint.inbound.filter(([sender]) => sender !== to);
      run.checkpoint.inbound = [...others, [to, place]];
      return recoverFor(run, to, place);
    },
  );
}

/** Reads one sender's list up to now, or notes why that cannot be done. */
async function recoverFor(run: ReconcileRun, to: string, place: InboundCheckpoint): Promise<void> {
  try {
    if (!run.lookUp.sender) checkSender(to);
  } catch (error) {
    Object.assign(place, { unasked: describeError(error), isRefused: true });
    return;
  }
  try {
    // A pass that an earlier run began does not cover what has been written since.
    if (place.pass?.cursor) await readPass(run, to, place);
    place.pass = undefined;
    await readPass(run, to, place);
    place.unasked = place.isRefused = undefined;
  } catch (error) {
    if (run.signal.aborted) throw error;
    place.unasked = describeError(error);
    place.isRefused = isRefusal(error) && !place.pass?.cursor;
    // The provider may have refused the cursor, so the next run starts this pass again.
    place.pass = undefined;
    if (isMistyped(run, to, place)) return;
    if (error instanceof MessagingError && !error.message.includes(to)) {
      error.message += ` (asking about messages to ${to})`;
    }
    throw error;
  }
}

/**
 * Whether a refusal means that there is no such sender, and not that the provider cannot be asked.
 * That takes a provider which has listed other senders, but never this one.
 */
function isMistyped(run: ReconcileRun, to: string, place: InboundCheckpoint): boolean {
  return !!place.isRefused && !place.rereadAt && to !== ownSender(run.route) &&
    run.checkpoint.inbound.some(([, { rereadAt }]) => rereadAt);
}

async function readPass(run: ReconcileRun, to: string, place: InboundCheckpoint): Promise<void> {
  const { rereadAt = Infinity } = place;
  const pass = place.pass ??= {
    began: Date.now(),
    rereadsFrom: Date.now() - rereadAt >= REREAD_EVERY_MS ? rereadAt - DAY_MS : undefined,
  };
  const start = Math.min(place.since, pass.rereadsFrom ?? Infinity);
  const since = toTime(Math.max(start, pass.began - MAX_LOOK_BACK_MS));
  const decisions: Listed[] = [];
  const pages = requestPages(
    run,
    (cursor, options) => run.lookUp.listInbound!({ to, since, cursor }, options),
    pass.cursor,
  );
  try {
    for await (const { items, next } of pages) {
      const listed = await examine(run, items);
      const missing = listed.filter(({ isMissing }) => isMissing).sort((a, b) => a.at - b.at);
      decisions.push(...listed.filter(({ decision }) => decision));
      await (run.lookUp.inboundLacksText ? fetchMissing : storeMissing)(run, missing);
      pass.cursor = next;
    }
  } finally {
    await restoreLaterOptIns(run, decisions);
  }
  if (pass.rereadsFrom || !place.rereadAt) place.rereadAt = pass.began;
  place.since = pass.began - OVERLAP_MS;
  place.pass = undefined;
}

async function examine(
  { inbox }: ReconcileRun,
  events: readonly InboundEvent[],
): Promise<Listed[]> {
  const { read } = inbox.store.database;
  const named = await Promise.all(
    events.map(async (event) => ({
      event,
      person: await personKey(event.from),
      receipt: await receiptKey(event),
    })),
  );
  // Pruning moves this time as it deletes receipts, so it is read after them.
  const had = await receiptsAmong(read, named.map(({ receipt }) => receipt));
  const knownSince = await readKnownSince(read);
  const forgotten = await forgottenAmong(read, named.map(({ person }) => person));
  return named.map((item) => {
    const at = Date.parse(item.event.occurredAt ?? "") || Date.now();
    const isPast = at <= Math.max(knownSince, forgotten.get(item.person) ?? 0);
    return {
      ...item,
      at,
      decision: inbox.decisionIn(item.event),
      isMissing: !had.has(item.receipt),
      isPast,
    };
  });
}

/**
 * Adds missing messages to the inbox. One that `isPast` does not reach the handler, but an opt-out
 * in it still counts.
 */
async function storeMissing(run: ReconcileRun, missing: readonly Listed[]): Promise<void> {
  const { inbox, found } = run;
  const current = missing.filter(({ isPast }) => !isPast);
  const events: InboundEvent[] = [];
  for (const item of current) {
    const event = await withMedia(run, item);
    if (event) events.push({ ...event, recovered: true });
  }
  found.inbound += await inbox.add(events);
  // A run that was stopped while it asked for files must read this page again.
  if (events.length < current.length) run.signal.throwIfAborted();
  const past = missing.filter(({ isPast, decision }) => isPast && decision);
  if (!past.length) return;
  await inbox.store.database.transaction(async (query) => {
    const fresh = await storeReceipts(query, past.map(({ receipt }) => receipt));
    const decisions = past.flatMap(({ receipt, decision }) => fresh.has(receipt) && decision || []);
    await recordDecisions(query, decisions.map((decision) => ({ ...decision, words: undefined })));
  });
}

/** A message with its files, or nothing if it should wait for them. A STOP goes without them. */
async function withMedia(
  run: ReconcileRun,
  { event, decision, at }: Listed,
): Promise<InboundEvent | undefined> {
  const { lookUp, signal } = run;
  if (!lookUp.mediaOf) return event;
  try {
    const media = await requestWithRetries(
      run,
      "record",
      (options) => lookUp.mediaOf!(event, options),
    );
    return media.length ? { ...event, media } : event;
  } catch (error) {
    if (!signal.aborted) run.errors.push(error);
    const hasWaited = !signal.aborted && run.began - at > MEDIA_WAIT_MS;
    return decision || hasWaited ? event : undefined;
  }
}

/** Fetches and stores messages that were listed with no text, and leaves the rest to a person. */
async function fetchMissing(run: ReconcileRun, missing: readonly Listed[]): Promise<void> {
  const { lookUp, inbox, signal } = run;
  if (!lookUp.fetchInbound) return await listForJudging(run, missing);
  for (const item of missing) {
    const event = await requestWithRetries(
      run,
      "record",
      (options) => lookUp.fetchInbound!(item.event, options),
    ).catch((error: unknown) => {
      if (signal.aborted) throw error;
      run.errors.push(error);
    });
    if (event) await storeMissing(run, [{ ...item, event, decision: inbox.decisionIn(event) }]);
    else await listForJudging(run, [item]);
  }
}

/**
 * Lists messages whose text the provider cannot give as doubtful replies, for a person to judge.
 */
async function listForJudging(
  { inbox, found, provider }: ReconcileRun,
  missing: readonly Listed[],
): Promise<void> {
  // The "?" makes these receipts differ from the messages' own, so that a webhook which comes late
  // is not dropped as a redelivery.
  const current = missing.filter(({ isPast }) => !isPast);
  const writers = new Map(current.map(({ receipt, event }) => [`${receipt}?`, event.from]));
  if (!writers.size) return;
  found.inbound += await inbox.store.database.transaction(async (query) => {
    const fresh = await storeReceipts(query, [...writers.keys()]);
    await recordDoubts(
      query,
      [...writers].filter(([key]) => fresh.has(key))
        .map(([, address]) => ({ address, source: provider, why: "wording", missed: true })),
    );
    return fresh.size;
  });
}

/**
 * Undoes a recovered STOP where a START followed it. Some providers' webhooks have no time, so the
 * inbox cannot tell that a START it already has is newer than the STOP. The provider's list has the
 * time of that START, so it is recorded again with that time.
 */
async function restoreLaterOptIns(
  { inbox }: ReconcileRun,
  listed: readonly Listed[],
): Promise<void> {
  const recoveredStops = listed.filter(({ isMissing, decision }) =>
    isMissing && decision?.optedOut
  );
  const stopped = new Set(recoveredStops.map(({ person }) => person));
  const decisions = listed.filter(({ isMissing, person }) => !isMissing && stopped.has(person))
    .flatMap(({ decision, at }) =>
      decision && !decision.optedOut ? [{ ...decision, at, words: undefined }] : []
    );
  if (!decisions.length) return;
  await inbox.store.database.transaction((query) => recordDecisions(query, decisions));
}
