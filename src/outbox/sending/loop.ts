// The loop behind `work`, `drain` and broadcasts. Each turn is one transaction, which records the
// requests that have finished, and claims as many due messages as there are free slots. The queue
// and the holds are in the database, so every process and every cold start sees the same.

import { backoffMs } from "../../core/timing.ts";
import type { MessageRecord } from "../../model/message.ts";
import type { Scope } from "../../model/routing.ts";
import { assignRun, cancel } from "../../model/transitions.ts";
import type { Query } from "../../store/database.ts";
import { cancelledAmong } from "../../store/outbox/broadcasts.ts";
import { Lanes } from "../../store/outbox/lanes.ts";
import { type Claim, claim, type ClaimedRequest, type Plan } from "./claim.ts";
import { Lease } from "./lease.ts";
import {
  findOpenings,
  isProbeDue,
  type RoutingOpening,
  shouldReadFirst,
  Survey,
} from "./openings.ts";
import { pickDue, SLOW_MS } from "./pick.ts";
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

const MAX_STORE_RETRY_MS = 30_000;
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
  /** When each client last prepared. It is `undefined` while that is under way. */
  readonly #preparedAt = new Map<string, number | undefined>();
  /** What the turns have found since the survey last began at the first routing. */
  #found = { work: false, pacedUntil: Infinity };
  #storeFailures = { count: 0, until: 0 };
  #rechecked: Promise<void> = Promise.resolve();
  #wake = (): void => {};

  constructor(path: SendPath, options: LoopOptions) {
    this.#path = path;
    this.#options = options;
    this.#survey = new Survey(path, options.scope);
  }

  /** Sends until nothing is in flight and nothing can go now. It returns when something next can. */
  async sendDue(): Promise<number> {
    const { signal, pollIntervalMs } = this.#options;
    const survey = this.#survey;
    while (true) {
      const woken = new Promise<void>((resolve) => this.#wake = resolve);
      if (survey.isOver) this.#found = { work: false, pacedUntil: Infinity };
      const mustTurn = this.#finished.length > 0 || this.#freeSlots() > 0;
      const { others } = mustTurn ? await this.#turn() : NO_CLAIM;
      if (this.#finished.length) continue;

      const { work, pacedUntil } = this.#found;
      const isBusy = this.#inFlight.size > 0 || [...this.#preparedAt.values()].includes(undefined);
      const hasSlots = this.#freeSlots() > 0;
      if (hasSlots && (!survey.isOver || others.length || work && !isBusy)) continue;
      if (!isBusy && (!hasSlots || pacedUntil === Infinity)) {
        await this.#rechecked;
        return hasSlots ? survey.nextAt : this.#storeFailures.until;
      }

      const wakeAt = hasSlots ? Math.min(survey.nextAt, pacedUntil) : Infinity;
      const timer = setTimeout(this.#wake, Math.min(wakeAt - Date.now(), pollIntervalMs));
      signal.addEventListener("abort", this.#wake);
      await woken;
      signal.removeEventListener("abort", this.#wake);
      clearTimeout(timer);
    }
  }

  /** How many requests may start, once `ending` of those in flight are recorded. */
  #freeSlots(ending = 0): number {
    const { signal, concurrency, room } = this.#options;
    if (signal.aborted || Date.now() < this.#storeFailures.until) return 0;
    return Math.min(concurrency() - this.#inFlight.size + ending, room?.() ?? Infinity);
  }

  /** Makes one transaction, and starts the requests that it has claimed. It never rejects. */
  async #turn(): Promise<Claim> {
    const path = this.#path;
    const finished: FinishedRequest[] = [];
    let recorded: RecordedRequest[] = [];
    let claimed = NO_CLAIM;
    try {
      // With nothing to record it looks first, so that an idle loop never waits for a writer.
      const { read } = path.database;
      const seen = this.#finished.length
        ? undefined
        : await this.#findReady(read, new Lanes(read, path.queue));
      if (seen?.length === 0) return NO_CLAIM;
      await path.database.transaction(async (query) => {
        // These are taken only now, so that those which have ended meanwhile are included.
        finished.push(...this.#finished.splice(0));
        const lanes = new Lanes(query, path.queue);
        recorded = await record(query, path, lanes, finished);
        const plans = await this.#plan(query, lanes, recorded, seen);
        claimed = await claim(query, path, lanes, plans);
        path.pacer.giveBack(plans.length - claimed.requests.length);
      });
      this.#storeFailures.count = 0;
    } catch (error) {
      finished.push(...this.#finished.splice(0));
      await release(path, claimed.requests, error);
      claimed = NO_CLAIM;
      // The results cannot wait for a claim that keeps failing. If it does, the next turn says so.
      recorded = await recordAlone(path, finished).catch((error) => this.#noteStoreFailure(error));
      if (!finished.length) this.#noteStoreFailure(error);
    }
    for (const { reference } of finished) {
      this.#inFlight.get(reference)?.lease.end();
      this.#inFlight.delete(reference);
    }
    this.#found.work ||= finished.length > 0;
    for (const request of claimed.requests) this.#request(request);
    const busy = new Set(
      [...this.#inFlight.values()].map(({ request }) => request.route.lanes.sender),
    );
    for (const lane of this.#quickAt.keys()) if (!busy.has(lane)) this.#quickAt.delete(lane);
    this.#options.onClaim?.(claimed);
    for (const request of recorded) this.#options.onRecorded(request);
    // The next turn need not wait for this.
    this.#rechecked = this.#rechecked.then(() => afterRecord(path, finished));
    return claimed;
  }

  /** Takes the survey's next step, and gives the openings for which a claim can be made. */
  async #findReady(query: Query, lanes: Lanes): Promise<RoutingOpening[]> {
    const { dueBy = Infinity } = this.#options;
    const open = (await this.#survey.next(query, lanes))
      .filter(({ firstAt, routing }) => firstAt <= dueBy || routing.triedLast !== undefined);
    const ready = open.filter((opening) => this.#isPrepared(opening));
    this.#found.work ||= ready.length < open.length;
    return ready;
  }

  /** Locks the messages for the free slots. `seen` is what was found before the transaction. */
  async #plan(
    query: Query,
    lanes: Lanes,
    recorded: readonly RecordedRequest[],
    seen: RoutingOpening[] | undefined,
  ): Promise<Plan[]> {
    const { pacer } = this.#path;
    const { room, batchSize = Infinity, revise } = this.#options;
    const ending = new Set(recorded.map(({ reference }) => reference));
    const inFlight = [...this.#inFlight.values()].map(({ request }) => request)
      .filter(({ reference }) => !ending.has(reference));
    const slots = this.#freeSlots(this.#inFlight.size - inFlight.length);
    if (slots < 1) return [];

    let ready = seen ?? await this.#findReady(query, lanes);
    if (ready.some(isProbeDue)) await lanes.lock();
    if (seen || ready.some(isProbeDue)) {
      ready = (await findOpenings(this.#path, lanes, ready))
        .filter((opening) => opening.at <= Date.now() && this.#isPrepared(opening));
    }
    const capacity = {
      slots,
      room: room?.() ?? Infinity,
      batchSize,
      inFlight,
      quickAt: this.#quickAt,
    };
    // The wait for a turn may end while the messages are being locked, and must not go unnoticed.
    this.#notePace(ready);
    const picks = await pickDue(query, pacer, ready, capacity);
    this.#found.work ||= picks.length > 0;
    this.#notePace(ready);

    const broadcasts = picks.flatMap(({ opening }) => opening.routing.broadcast ?? []);
    const cancelled = await cancelledAmong(query, broadcasts);
    return picks.map(({ opening, messages }) => {
      const isCancelled = cancelled.has(opening.routing.broadcast ?? "");
      const wanted = (stored: MessageRecord): MessageRecord =>
        isCancelled ? assignRun(cancel(stored), undefined) : revise?.(stored) ?? stored;
      return { opening, candidates: messages.map((before) => ({ before, after: wanted(before) })) };
    });
  }

  #notePace(ready: readonly RoutingOpening[]): void {
    for (const { routing } of ready) {
      const waitMs = this.#path.pacer.waitMs(routing.broadcast !== undefined);
      if (waitMs) this.#found.pacedUntil = Math.min(this.#found.pacedUntil, Date.now() + waitMs);
    }
  }

  /** Whether an opening's client is ready. If not, it begins to prepare, and wakes the loop then. */
  #isPrepared(opening: RoutingOpening): boolean {
    const { route, routing, fallbacks, probes } = opening;
    const { signal } = this.#options;
    const needs = { bulk: routing.broadcast !== undefined, readFirst: shouldReadFirst(opening) };
    if (!needs.readFirst && !route.client.mustPrepare(needs.bulk)) return true;
    const name = JSON.stringify([route.account, needs]);
    const preparedAt = this.#preparedAt.get(name);
    if (preparedAt !== undefined && Date.now() - preparedAt < PREPARED_MS) return true;
    if (preparedAt === undefined && this.#preparedAt.has(name)) return false;

    this.#preparedAt.set(name, undefined);
    prepareClient(route.client, { ...needs, signal }).then(
      () => this.#preparedAt.set(name, Date.now()),
      (error: unknown) => {
        this.#preparedAt.delete(name);
        // It is recorded as a request with no messages, so it holds the lane as any failure does.
        const request = {
          messages: [],
          from: routing.from,
          reference: name,
          route,
          fallbacks,
          probes,
        };
        const result = unprepared(request, error);
        if (!signal.aborted) this.#finished.push({ ...request, ...result, claimedAt: Date.now() });
      },
    ).then(() => this.#wake());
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
    const count = this.#storeFailures.count + 1;
    this.#storeFailures = {
      count,
      until: Date.now() + backoffMs(count, 1_000, MAX_STORE_RETRY_MS),
    };
    this.#options.onStoreError(error);
    return [];
  }
}
