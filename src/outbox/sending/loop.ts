// The loop behind `work`, `drain` and broadcasts. Each turn is one transaction, which records the
// requests that have finished, and claims as many due messages as there are free slots. The queue
// and the holds are in the database, so every process and every cold start sees the same.

import type { MessageRecord } from "../../model/message.ts";
import type { Scope } from "../../model/routing.ts";
import { assignRun, cancel } from "../../model/transitions.ts";
import type { Query } from "../../store/database.ts";
import { cancelledAmong } from "../../store/outbox/broadcasts.ts";
import { Lanes } from "../../store/outbox/lanes.ts";
import { type Claim, claim, type ClaimedRequest, type Plan } from "./claim.ts";
import { Lease } from "./lease.ts";
import { isProbeDue, type RoutingOpening, shouldReadFirst, Survey } from "./openings.ts";
import { type Pick, pickDue, SLOW_MS } from "./pick.ts";
import {
  afterRecord,
  type FinishedRequest,
  record,
  recordAlone,
  type RecordedRequest,
  release,
} from "./record.ts";
import { prepareClient, unprepared } from "./request.ts";
import type { SendPath } from "./routes.ts";
import { processRequest } from "./spans.ts";

const STORE_RETRY_MS = 1_000;
/** How long after a client has prepared its messages may be claimed. */
const PREPARED_MS = 1_000;
const NO_CLAIM: Claim = { requests: [], others: [] };

/** What a {@link SendLoop} sends, and whom it tells. */
export interface LoopOptions {
  scope: Scope;
  /** Once it aborts, no request starts. Those in flight finish, and are recorded. */
  signal: AbortSignal;
  pollIntervalMs: number;
  /** The most requests in flight, as of now. */
  concurrency(): number;
  /** How many more messages it may take. */
  room?(): number;
  /** The most recipients in a request, if that is fewer than the provider takes. */
  batchSize?: number;
  /** It leaves the messages that came due after this time, unless they are being tried again. */
  dueBy?: number;
  /** Gives a stored message as it is to be sent. */
  revise?(stored: MessageRecord): MessageRecord;
  onClaim?(claim: Claim): void;
  onRecorded(request: RecordedRequest): void;
  /** Told when the store fails. Unless this aborts `signal`, the loop tries again after a while. */
  onStoreError(error: unknown): void;
}

/** Sends what is due, as fast as its slots, the rate and the holds allow. */
export class SendLoop {
  readonly #path: SendPath;
  readonly #options: LoopOptions;
  readonly #survey: Survey;
  /**
   * By reference. A request keeps its slot until its result is on disk, so that a crash leaves at
   * most `concurrency` requests `unknown`.
   */
  readonly #inFlight = new Map<string, { request: ClaimedRequest; lease: Lease }>();
  readonly #finished: FinishedRequest[] = [];
  /** For the busy lanes that have answered: when that last came quickly, or 0 if it was slow. */
  readonly #quickAt = new Map<string, number>();
  /** The clients that are preparing, and when each last did so. */
  readonly #preparing = new Set<string>();
  readonly #preparedAt = new Map<string, number>();
  /** Until then it waits for the rate, or for the store to mend. A result or a poll ends the wait. */
  #pausedUntil = 0;
  #rechecked: Promise<void> = Promise.resolve();
  #wake = (): void => {};

  constructor(path: SendPath, options: LoopOptions) {
    this.#path = path;
    this.#options = options;
    this.#survey = new Survey(path, options.scope);
  }

  /** Sends until nothing is in flight and nothing can go now. It returns when something next can. */
  async sendDue(): Promise<number> {
    const survey = this.#survey;
    survey.isStale = true;
    while (true) {
      const hasSlots = this.#freeSlots() > 0;
      const mayClaim = hasSlots && !survey.isDone;
      const isBusy = this.#inFlight.size > 0 || this.#preparing.size > 0;
      if (this.#finished.length || mayClaim && this.#pausedUntil <= Date.now()) await this.#turn();
      else if (mayClaim) await this.#wait(this.#pausedUntil);
      else if (isBusy) await this.#wait(hasSlots ? survey.nextAt : Infinity);
      else break;
    }
    await this.#rechecked;
    return survey.nextAt;
  }

  /** Waits until then, or for a result, a prepared client, an abort or the next poll. */
  async #wait(until: number): Promise<void> {
    const { signal, pollIntervalMs } = this.#options;
    const woken = new Promise<void>((resolve) => this.#wake = resolve);
    const timer = setTimeout(this.#wake, Math.min(until - Date.now(), pollIntervalMs));
    signal.addEventListener("abort", this.#wake);
    await woken;
    signal.removeEventListener("abort", this.#wake);
    clearTimeout(timer);
    this.#pausedUntil = 0;
    this.#survey.isStale = true;
  }

  /** How many requests may start beside those in flight. */
  #freeSlots(inFlight = this.#inFlight.size): number {
    const { signal, concurrency, room } = this.#options;
    return signal.aborted ? 0 : Math.min(concurrency() - inFlight, room?.() ?? Infinity);
  }

  /** Makes one transaction, and starts the requests that it has claimed. It never rejects. */
  async #turn(): Promise<void> {
    const path = this.#path;
    const { read } = path.database;
    const finished: FinishedRequest[] = [];
    let recorded: RecordedRequest[] = [];
    let claimed = NO_CLAIM;
    this.#pausedUntil = 0;
    try {
      // With nothing to record it looks first, so that an idle loop never waits for a writer.
      const isIdle = !this.#finished.length &&
        !(await this.#findReady(read, new Lanes(read, path.queue))).length;
      if (isIdle) return this.#survey.moveOn();
      await path.database.transaction(async (query) => {
        // These are taken only now, so that those which have ended meanwhile are included.
        finished.push(...this.#finished.splice(0));
        const lanes = new Lanes(query, path.queue);
        recorded = await record(query, path, lanes, finished);
        this.#survey.isStale ||= finished.length > 0;
        claimed = await this.#claimDue(query, lanes, finished);
      });
    } catch (error) {
      await release(path, claimed.requests, error);
      claimed = NO_CLAIM;
      // The results cannot wait for a claim that keeps failing. If it does, the next turn says so.
      finished.push(...this.#finished.splice(0));
      recorded = await recordAlone(path, finished).catch((error) => this.#noteStoreFailure(error));
      if (!finished.length) this.#noteStoreFailure(error);
      this.#survey.isStale = true;
    }
    for (const { reference } of finished) {
      this.#inFlight.get(reference)?.lease.end();
      this.#inFlight.delete(reference);
    }
    for (const request of claimed.requests) this.#request(request);
    const busy = new Set(
      [...this.#inFlight.values()].map(({ request }) => request.route.lanes.sender),
    );
    for (const lane of this.#quickAt.keys()) if (!busy.has(lane)) this.#quickAt.delete(lane);
    this.#options.onClaim?.(claimed);
    for (const request of recorded) this.#options.onRecorded(request);
    // The next turn need not wait for this.
    this.#rechecked = this.#rechecked.then(() => afterRecord(path, finished));
  }

  /** Claims messages for the free slots, which include those of the requests just `recorded`. */
  async #claimDue(query: Query, lanes: Lanes, recorded: FinishedRequest[]): Promise<Claim> {
    const { pacer } = this.#path;
    const { room, batchSize = Infinity } = this.#options;
    const ended = new Set(recorded.map(({ reference }) => reference));
    const inFlight = [...this.#inFlight.values()].map(({ request }) => request)
      .filter(({ reference }) => !ended.has(reference));
    const slots = this.#freeSlots(inFlight.length);
    if (slots < 1) return NO_CLAIM;

    let ready = await this.#findReady(query, lanes);
    if (ready.some(isProbeDue)) {
      await lanes.lock();
      ready = await this.#findReady(query, lanes);
    }
    const { picks, pacedUntil } = await pickDue(query, pacer, ready, {
      slots,
      room: room?.() ?? Infinity,
      batchSize,
      inFlight,
      quickAt: this.#quickAt,
    });
    const claimed = await claim(query, this.#path, lanes, await this.#plan(query, picks));
    pacer.giveBack(picks.length - claimed.requests.length);

    // The survey waits for a turn under the rate as it does for a slot, so each step gets its share.
    const isPaced = pacedUntil < Infinity;
    if (picks.length || !isPaced) this.#survey.moveOn();
    // A message that was picked but not claimed has left its slot and its turn to the next.
    if (isPaced && !claimed.others.length) this.#pausedUntil = pacedUntil;
    this.#survey.isStale ||= isPaced || claimed.others.length > 0;
    return claimed;
  }

  /** The openings of the survey's step for which a claim can be made. */
  async #findReady(query: Query, lanes: Lanes): Promise<RoutingOpening[]> {
    const { dueBy = Infinity } = this.#options;
    return (await this.#survey.look(query, lanes))
      .filter(({ firstAt, routing }) => firstAt <= dueBy || routing.triedLast !== undefined)
      .filter((opening) => this.#isPrepared(opening));
  }

  /** Pairs each picked message with what is wanted of it. A cancelled broadcast's are withdrawn. */
  async #plan(query: Query, picks: readonly Pick[]): Promise<Plan[]> {
    const { revise } = this.#options;
    const broadcasts = picks.flatMap(({ opening }) => opening.routing.broadcast ?? []);
    const cancelled = await cancelledAmong(query, broadcasts);
    const wanted = (stored: MessageRecord): MessageRecord =>
      cancelled.has(stored.broadcast ?? "")
        ? assignRun(cancel(stored), undefined)
        : revise?.(stored) ?? stored;
    return picks.map(({ opening, messages }) => ({
      opening,
      candidates: messages.map((before) => ({ before, after: wanted(before) })),
    }));
  }

  /** Whether an opening's client is ready. If not, it begins to prepare, and wakes the loop then. */
  #isPrepared(opening: RoutingOpening): boolean {
    const { route, routing } = opening;
    const needs = { bulk: routing.broadcast !== undefined, readFirst: shouldReadFirst(opening) };
    if (!needs.readFirst && !route.client.mustPrepare(needs.bulk)) return true;
    const name = JSON.stringify([route.account, needs]);
    if (Date.now() - (this.#preparedAt.get(name) ?? 0) < PREPARED_MS) return true;
    if (this.#preparing.has(name)) return false;

    const { signal } = this.#options;
    this.#preparing.add(name);
    prepareClient(route.client, { ...needs, signal }).then(
      () => this.#preparedAt.set(name, Date.now()),
      (error: unknown) => {
        // It is recorded as a request with no messages, so it holds the lane as any failure does.
        const request = { ...opening, messages: [], from: routing.from, reference: name };
        const result = unprepared(request, error);
        if (!signal.aborted) this.#finished.push({ ...request, ...result, claimedAt: Date.now() });
      },
    ).then(() => {
      this.#preparing.delete(name);
      this.#survey.isStale = true;
      this.#wake();
    });
    return false;
  }

  async #request(request: ClaimedRequest): Promise<void> {
    const lease = new Lease(this.#path, request, request.claimedAt);
    this.#inFlight.set(request.reference, { request, lease });
    const result = await processRequest(this.#path.tracer, request, lease);
    const isSlow = Date.now() - request.claimedAt > SLOW_MS;
    this.#quickAt.set(request.route.lanes.sender, isSlow ? 0 : Date.now());
    this.#finished.push({ ...request, ...result });
    this.#wake();
  }

  #noteStoreFailure(error: unknown): [] {
    this.#pausedUntil = Date.now() + STORE_RETRY_MS;
    this.#options.onStoreError(error);
    return [];
  }
}
