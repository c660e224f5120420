// One run of a broadcast: it stores the list, has the outbox's loop send it, and decides when to
// give up.

import { MessagingError } from "../core/errors.ts";
import { fieldsOf } from "../core/json.ts";
import { notify } from "../core/notify.ts";
import { sleep } from "../core/timing.ts";
import type { MessageRecord } from "../model/message.ts";
import { assignRun, isReady, type MessageEdit } from "../model/transitions.ts";
import { cancelPending } from "../outbox/changes/broadcasts.ts";
import { type Claim, review } from "../outbox/sending/claim.ts";
import { SendLoop } from "../outbox/sending/loop.ts";
import { lookAhead } from "../outbox/sending/openings.ts";
import type { RecordedRequest } from "../outbox/sending/record.ts";
import { isUnreachable } from "../outbox/sending/request.ts";
import type { SharedFailure } from "../outbox/sending/results.ts";
import type { SendPath } from "../outbox/sending/routes.ts";
import { setBroadcastState } from "../store/outbox/broadcasts.ts";
import { applyTransition, changeMessages } from "../store/outbox/changes.ts";
import { findMessagesById } from "../store/outbox/rows.ts";
import { asWanted, type BroadcastRun, type RowJob } from "./jobs.ts";
import type { Progress } from "./progress.ts";
import type { CommonOptions, RecipientReport } from "./types.ts";

const POLL_MS = 200;
/** How often a run notes that it is alive, and learns whether it has been cancelled. */
const RENEW_MS = 1_000;
/** How long the first request goes alone, so that a broken set-up leaves few rows `unknown`. */
const FIRST_REQUEST_MS = 1_000;
const MAX_RATE_LIMITED_TRIES = 10;
const MAX_UNREACHABLE_TRIES = 3;
/** How many refusals of the sender in a row stop a run, before and after it has reached anybody. */
const MAX_REFUSALS = { untried: 10, working: 250 };
/** A longer hold stops the run, which can be continued later. */
const MAX_PAUSE_MS = 300_000;
const RETAKEN_AT_ONCE = 1_000;

/** Sends the rows of one run. It aborts `stop` to give up. */
export class RunSender {
  readonly #path: SendPath;
  readonly #run: BroadcastRun;
  readonly #progress: Progress;
  readonly #options: CommonOptions & { concurrency: number };
  readonly #stop: AbortController;
  /** The rows that are still to be reported, by their message's `id`. */
  readonly #unfinished = new Map<number, RecipientReport>();
  /** For the finished messages that are to be sent again, what they should say then. */
  readonly #again = new Map<number, MessageEdit>();
  /** The ids of the messages that were waiting for a worker. They go back to it if the run stops. */
  readonly #borrowed: number[] = [];
  #aloneUntil = Infinity;
  #hasSent = false;
  /** The latest error, and how many tries in a row have failed. */
  #failure: { error: unknown; tries: number } | undefined;

  constructor(
    path: SendPath,
    run: BroadcastRun,
    progress: Progress,
    options: CommonOptions & { concurrency: number },
    stop: AbortController,
  ) {
    this.#path = path;
    this.#run = run;
    this.#progress = progress;
    this.#options = options;
    this.#stop = stop;
  }

  /** Resolves when every row has had its try, and notes in the database how the run has ended. */
  async send(windows: AsyncIterable<RowJob[]>): Promise<void> {
    const { database, ids } = this.#run;
    const stop = this.#stop;
    const cancelled = new MessagingError("The broadcast was cancelled");
    let renewal: Promise<unknown> | undefined;
    const timer = setInterval(() => {
      renewal = setBroadcastState(database, ids, "running")
        .then((isAllowed) => isAllowed || stop.abort(cancelled), () => {});
    }, RENEW_MS);

    const storing = this.#storeAll(windows).catch((error: unknown) => stop.abort(error));
    // A list is stored whole first, so that its total is known. A stream may never end.
    if (!(Symbol.asyncIterator in this.#options.recipients)) await storing;
    await this.#sendAll(storing).catch((error: unknown) => stop.abort(error));
    await storing;
    clearInterval(timer);
    await renewal;
    await this.#giveBack().catch((error: unknown) => stop.abort(error));

    const ending = stop.signal.aborted ? "stopped" : "done";
    const isAllowed = await setBroadcastState(database, ids, ending)
      .catch(() => stop.signal.reason !== cancelled);
    if (!isAllowed) {
      // Rows may have been stored, or have come back from a request, since they were withdrawn.
      for (const id of ids) await cancelPending(database, id);
      throw cancelled;
    }
    stop.signal.throwIfAborted();
  }

  async #storeAll(windows: AsyncIterable<RowJob[]>): Promise<void> {
    const dueAt = Date.now();
    for await (const jobs of windows) {
      const byKey = new Map(jobs.map((job) => [job.message.key, job]));
      const wantedFor = ({ key }: MessageRecord): MessageEdit => byKey.get(key)!.wanted;
      const isSettled = ({ message, wanted }: RowJob): boolean =>
        message.state !== "pending" && asWanted(this.#run, message, wanted).state !== "pending";
      const unsettled = jobs.filter((job) => !isSettled(job)).map(({ message }) => message);
      const stored = await this.#take(unsettled, dueAt, wantedFor);
      for (const { row, message: known, wanted } of jobs) {
        const message = stored.get(known.key) ?? known;
        this.#unfinished.set(message.id!, row.report);
        if (message.run && message.state !== "pending") this.#again.set(message.id!, wanted);
        if (message.run && message.dueAt !== undefined) this.#borrowed.push(message.id!);
        this.#reportIfFinished(message);
      }
    }
  }

  /**
   * Stores messages as this run wants them, and gives the run those that may go now. The others are
   * skipped, or left to a worker.
   */
  async #take(
    messages: readonly MessageRecord[],
    dueAt: number,
    wantedFor: (message: MessageRecord) => MessageEdit,
  ): Promise<Map<string, MessageRecord>> {
    if (!messages.length) return new Map();
    const run = { id: this.#run.id, dueAt };
    const changes = await this.#run.database.transaction((query) =>
      changeMessages(query, messages, async (current) => {
        const candidates = current.map((before) => ({
          before,
          after: before.id === undefined ? before : asWanted(this.#run, before, wantedFor(before)),
        }));
        await review(query, this.#path, [{ candidates }]);
        return candidates.map(({ before, after }) => {
          if (!isReady(after, Date.now())) return after;
          const isResend = before.state !== "pending" && before.state !== "skipped";
          return assignRun(isResend ? before : after, run);
        });
      })
    );
    return new Map([...changes].map(([key, { after }]) => [key, after]));
  }

  async #sendAll(storing: Promise<void>): Promise<void> {
    const { signal } = this.#stop;
    const { concurrency, batchSize, onPause } = this.#options;
    const scope = `run:${this.#run.id}` as const;
    const loop = new SendLoop(this.#path, {
      scope,
      signal,
      batchSize,
      pollIntervalMs: POLL_MS,
      concurrency: () => Date.now() < this.#aloneUntil ? 1 : concurrency,
      revise: (stored) => this.#revise(stored),
      onClaim: (claim) => this.#noteClaim(claim),
      onRecorded: (request) => this.#noteResult(request),
      onStoreError: (error) => this.#stop.abort(error),
    });
    let isStored = false;
    storing.then(() => isStored = true);
    let announced: number | undefined;

    while (!signal.aborted && (!isStored || this.#unfinished.size)) {
      await loop.sendDue();
      if (signal.aborted || isStored && !this.#unfinished.size) break;
      const { at, hold } = await lookAhead(this.#path, scope);
      const durationMs = at - Date.now();
      if (hold && durationMs > 0 && hold.failedAt !== announced) {
        announced = hold.failedAt;
        const error = this.#failure?.error ?? new MessagingError(hold.reason);
        if (durationMs > MAX_PAUSE_MS) throw error;
        notify(onPause, { durationMs, error });
      }
      await sleep(at === Infinity ? POLL_MS : Math.min(Math.max(durationMs, 1), RENEW_MS), signal);
      if (at === Infinity && isStored) await this.#retake();
    }
    // A list can end before its sender has been refused often enough to stop the run.
    if (this.#failure && !this.#hasSent && this.#progress.counts().pending) {
      throw this.#failure.error;
    }
  }

  /** Another run has taken the rows that are left. It may finish them, give them back, or die. */
  async #retake(): Promise<void> {
    const ids: number[] = [];
    for (const id of this.#unfinished.keys()) if (ids.push(id) === RETAKEN_AT_ONCE) break;
    const messages = await findMessagesById(this.#run.database.read, ids);
    const kept = messages.filter(({ run, state }) => run && state === "pending");
    const taken = await this.#take(kept, Date.now(), () => ({ via: this.#run.fields.via }));
    for (const message of messages) this.#reportIfFinished(taken.get(message.key) ?? message);
  }

  async #giveBack(): Promise<void> {
    const { database, id } = this.#run;
    const left = this.#borrowed.filter((each) => this.#unfinished.has(each));
    while (left.length) {
      await applyTransition(
        database,
        await findMessagesById(database.read, left.splice(-RETAKEN_AT_ONCE)),
        (message) => message.run?.id === id ? assignRun(message, undefined) : message,
      );
    }
  }

  #revise(stored: MessageRecord): MessageRecord {
    if (stored.state === "pending") return stored;
    const wanted = asWanted(this.#run, stored, this.#again.get(stored.id!) ?? {});
    return assignRun(wanted, wanted.state === "pending" ? stored.run : undefined);
  }

  #noteClaim({ requests, others }: Claim): void {
    if (requests.length) {
      this.#aloneUntil = Math.min(this.#aloneUntil, Date.now() + FIRST_REQUEST_MS);
    }
    for (const { after, limit } of others) {
      this.#reportIfFinished(after);
      if (limit !== "total") continue;
      this.#stop.abort(
        new MessagingError("The broadcast has reached the total limit, and the rest is pending"),
      );
    }
  }

  #noteResult({ messages, outcomes, sharedFailure, hasFallback, probes }: RecordedRequest): void {
    for (const message of messages) this.#reportIfFinished(message, true);
    if (outcomes.some(({ state }) => state === "sent")) {
      this.#failure = undefined;
      this.#aloneUntil = 0;
      return;
    }
    if (!sharedFailure || hasFallback && !sharedFailure.outcomeUnknown) return;
    const { error } = sharedFailure;
    // Requests that were in flight together are one try, unless each had its own refusal.
    const isTry = isRefusal(sharedFailure) || !this.#failure || probes.size > 0;
    this.#failure = { error, tries: (this.#failure?.tries ?? 0) + Number(isTry) };
    if (this.#failure.tries >= triesAfter(sharedFailure, this.#hasSent)) this.#stop.abort(error);
  }

  /** Reports on a row, unless this run still has to send it or another request is under way. */
  #reportIfFinished(message: MessageRecord, isOwn = false): void {
    const report = this.#unfinished.get(message.id!);
    if (!report || message.state === "sending" || message.run?.id === this.#run.id) return;
    if (message.run && message.state === "pending") return;
    this.#unfinished.delete(message.id!);
    this.#again.delete(message.id!);
    this.#hasSent ||= message.state === "sent";
    this.#progress.finish(report, message, isOwn);
  }
}

function isRefusal({ scope, outcomeUnknown }: SharedFailure): boolean {
  return scope === "sender" && !outcomeUnknown;
}

/** How many tries in a row may fail like this. Bad credentials get one. */
function triesAfter(failure: SharedFailure, hasSent: boolean): number {
  const { error, outcomeUnknown } = failure;
  if (isRefusal(failure)) return hasSent ? MAX_REFUSALS.working : MAX_REFUSALS.untried;
  if (fieldsOf(error).status === 429) return MAX_RATE_LIMITED_TRIES;
  return outcomeUnknown || isUnreachable(error) ? MAX_UNREACHABLE_TRIES : 1;
}
