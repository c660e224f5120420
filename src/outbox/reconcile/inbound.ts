// Finds the messages to our own senders that the inbox lacks.

import { DAY_MS } from "../../core/timing.ts";
import type { Decision } from "../../model/consent.ts";
import type { InboundEvent } from "../../model/events.ts";
import { toTime } from "../../store/database.ts";
import { recordDoubts } from "../../store/doubts.ts";
import { recordDecisions } from "../../store/opt_outs.ts";
import { personKey } from "../../store/people.ts";
import { receiptKey } from "../../store/receipt_key.ts";
import { scanSenders } from "../../store/reconciles.ts";
import {
  forgottenAmong,
  MAX_LOOK_BACK_MS,
  readKnownSince,
  receiptsAmong,
  storeReceipts,
} from "../../store/recovery.ts";
import { type InboundCheckpoint, MAX_AGE_MS, type ReconcileRun, requestPages } from "./run.ts";

/** Each pass reads the end of the last one again, since a record may be listed late. */
const OVERLAP_MS = 600_000;
/** On PostgreSQL, a message may be committed after others with higher ids. */
const OVERLAP_IDS = 1_000;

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
  await addNewSenders(run);
  // The sender that has waited longest goes first, so that short runs get round to all of them.
  for (
    const [to, checkpoint] of [...run.checkpoint.inbound].sort(([, a], [, b]) => a.since - b.since)
  ) {
    await recoverFor(run, to, checkpoint);
  }
}

/** Adds to the checkpoint the senders that have been used since the last run. */
async function addNewSenders(run: ReconcileRun): Promise<void> {
  const { inbox, lookUp, from, checkpoint, began, signal } = run;
  const { read } = inbox.store.database;
  // A first pass covers the last day for its opt-outs, and up to a week if the inbox is that old.
  const since = Math.min(
    began - DAY_MS,
    Math.max(await readKnownSince(read), began - MAX_AGE_MS),
  );
  const add = (sender: string | undefined): void => {
    if (sender && !checkpoint.inbound.some(([known]) => known === sender)) {
      checkpoint.inbound.push([sender, { since }]);
    }
  };
  add(lookUp.sender ?? from);
  if (lookUp.sender) return;
  const after = Math.max(0, checkpoint.sendersAfter - OVERLAP_IDS);
  for await (const { senders, reached } of scanSenders(read, run, after)) {
    senders.forEach(add);
    checkpoint.sendersAfter = reached;
    signal.throwIfAborted();
  }
}

async function recoverFor(
  run: ReconcileRun,
  to: string,
  checkpoint: InboundCheckpoint,
): Promise<void> {
  const pass = checkpoint.pass ??= { began: Date.now() };
  const since = toTime(Math.max(checkpoint.since, pass.began - MAX_LOOK_BACK_MS));
  const decisions: Listed[] = [];
  try {
    const pages = requestPages(
      run,
      (cursor, options) => run.lookUp.listInbound!({ to, since, cursor }, options),
      pass.cursor,
    );
    for await (const { items, next } of pages) {
      const listed = await examine(run, items);
      const missing = listed.filter(({ isMissing }) => isMissing).sort((a, b) => a.at - b.at);
      await (run.lookUp.inboundLacksText ? listForJudging : storeMissing)(run, missing);
      decisions.push(...listed.filter(({ decision }) => decision));
      pass.cursor = next;
    }
  } catch (error) {
    // The provider may have refused the cursor, so the next run starts this pass again.
    if (!run.signal.aborted) checkpoint.pass = undefined;
    throw error;
  }
  await restoreLaterOptIns(run, decisions);
  checkpoint.since = pass.began - OVERLAP_MS;
  checkpoint.pass = undefined;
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
async function storeMissing(
  { inbox, found }: ReconcileRun,
  missing: readonly Listed[],
): Promise<void> {
  const current = missing.filter(({ isPast }) => !isPast);
  found.inbound += await inbox.add(current.map(({ event }) => ({ ...event, recovered: true })));
  const past = missing.filter(({ isPast, decision }) => isPast && decision);
  if (!past.length) return;
  await inbox.store.database.transaction(async (query) => {
    const fresh = await storeReceipts(query, past.map(({ receipt }) => receipt));
    const decisions = past.filter(({ receipt }) => fresh.has(receipt)).map(({ decision }) =>
      decision!
    );
    await recordDecisions(query, decisions.map((decision) => ({ ...decision, words: undefined })));
  });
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
    const fresh = [...await storeReceipts(query, [...writers.keys()])];
    await recordDoubts(
      query,
      fresh.map((key) => ({
        address: writers.get(key)!,
        source: provider,
        why: "wording",
        missed: true,
      })),
    );
    return fresh.length;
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
    isMissing && decision!.optedOut
  );
  const stopped = new Set(recoveredStops.map(({ person }) => person));
  const optIns = listed.filter(({ isMissing, decision, person }) =>
    !isMissing && !decision!.optedOut && stopped.has(person)
  );
  if (!optIns.length) return;
  const decisions = optIns.map(({ decision, at }) => ({ ...decision!, at, words: undefined }));
  await inbox.store.database.transaction((query) => recordDecisions(query, decisions));
}
