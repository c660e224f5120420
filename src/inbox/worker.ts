import { notify } from "../core/notify.ts";
import { backoffMs, sleep } from "../core/timing.ts";
import type { Database, Query } from "../store/database.ts";
import {
  type EventClaim,
  EventClaims,
  type RunResult,
  WORKER_DIED,
} from "../store/inbox/claims.ts";
import type { FreeSlots } from "../store/inbox/intake.ts";
import { failRun, HandlerRun } from "./handler_run.ts";
import { prune } from "./retention.ts";
import { inSpan, type Tracer } from "./tracing.ts";
import type { EventHandler, InboxWorker, WorkPolicy } from "./work_options.ts";

const PRUNE_INTERVAL_MS = 600_000;
const FIRST_STORE_RETRY_MS = 100;
const MAX_STORE_RETRY_MS = 2_000;
/**
 * How long a finished run waits to be recorded by a commit of new events, before it asks for a
 * commit of its own.
 */
const RECORD_DELAY_MS = 5;

/** What a worker did in one transaction. It is acted on only once that has committed. */
export interface WorkerChanges extends FreeSlots {
  recorded: number;
  claimed: EventClaim[];
  suspect?: EventClaim;
  lost: EventClaim[];
  dead: EventClaim[];
}

/**
 * Runs a handler on stored events. Apart from pruning, it has no transactions of its own. In each
 * commit of the inbox, it records the runs that have ended, renews the leases of the others, and
 * claims events for its free slots.
 */
export class EventWorker implements InboxWorker {
  /** Whether it needs a transaction, even if no event arrives. */
  wantsCommit = true;
  /** How many runs it has started. */
  started = 0;
  /** What the store failed with, if that ended a drain. */
  failure: { error: unknown } | undefined;
  /** Resolves once it has stopped, and its runs are recorded. */
  readonly stopped: Promise<unknown>;
  /** With a limit it drains: it stops by itself after that many runs, or when nothing is due. */
  readonly #drainLimit: number | undefined;
  readonly #database: Database;
  readonly #handler: EventHandler;
  readonly #policy: WorkPolicy;
  readonly #requestCommit: () => void;
  readonly #tracer: Tracer | undefined;
  readonly #running = new Map<EventClaim, HandlerRun>();
  readonly #ended: RunResult[] = [];
  readonly #stopping = new AbortController();
  #finish!: (value?: unknown) => void;
  /**
   * The suspect that is running, if any. A suspect is an event that may have crashed a process, so
   * only one runs at a time. See {@link EventClaims.recover}.
   */
  #suspect: EventClaim | undefined;
  /**
   * Whether to look for a suspect. It stays set until a slot is free, so that a long backlog cannot
   * keep the suspects from ever running.
   */
  #suspectsDue = false;
  /**
   * Whether the next commit also renews leases, and recovers the events of workers that have died.
   */
  #upkeepDue = true;
  /** Whether stored events may be waiting. They go before new ones. */
  #backlog = false;
  /**
   * The time of the last event that it claimed from the backlog, from which the next search starts.
   * PostgreSQL keeps claimed events in the index until a vacuum, so a search from the beginning
   * would have to pass over all of them.
   */
  #reached = 0;
  #failures = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(
    database: Database,
    handler: EventHandler,
    policy: WorkPolicy,
    requestCommit: () => void,
    tracer: Tracer | undefined,
    drainLimit?: number,
  ) {
    this.#drainLimit = drainLimit;
    this.#database = database;
    this.#handler = handler;
    this.#policy = policy;
    this.#requestCommit = requestCommit;
    this.#tracer = tracer;
    const upkeep = setInterval(() => {
      this.#upkeepDue = true;
      this.#wake();
    }, Math.min(policy.pollIntervalMs, policy.leaseMs / 3));
    const finished = new Promise((resolve) => this.#finish = resolve).then(() => {
      clearInterval(upkeep);
      clearTimeout(this.#timer);
    });
    this.stopped = Promise.all([finished, drainLimit ?? this.#prune()]);
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    this.#failures = 0;
    this.#wake();
    await this.stopped;
  }

  /**
   * Tells the worker that stored events have become due. If it has no free slot, it looks for them
   * when a run ends.
   */
  noteDueEvents(): void {
    this.#backlog = true;
    if (this.#freeSlots() > 0) this.#wake();
  }

  /** Writes this worker's part of a commit. */
  async writeChanges(query: Query): Promise<WorkerChanges> {
    const claims = new EventClaims(query, this.#policy);
    const upkeep = this.#upkeepDue;
    this.wantsCommit = this.#upkeepDue = false;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    // The ended runs and the free slots are read at the same moment, so that a slot is refilled
    // only in the commit that records its last run.
    const ended = [...this.#ended];
    const running = upkeep ? [...this.#running.keys()] : [];
    let free = this.#freeSlots();

    await claims.finish(ended);
    const lost = await claims.renew(running);
    const dead = upkeep ? await claims.recover() : [];
    this.#suspectsDue ||= upkeep;
    this.#backlog ||= upkeep;
    const seekSuspect = this.#suspectsDue && free > 0 && !this.#suspect;
    if (seekSuspect) this.#suspectsDue = false;
    const [suspect] = seekSuspect ? await claims.claimSuspect() : [];
    if (suspect) free--;
    const seek = this.#backlog && free > 0;
    if (seek) this.#backlog = false;
    const claimed = seek ? await this.#claimBacklog(claims, free, upkeep) : [];
    free -= claimed.length;
    this.#backlog ||= seek && free === 0;
    return {
      recorded: ended.length,
      claimed,
      suspect,
      lost,
      dead,
      free,
      leaseMs: this.#policy.leaseMs,
    };
  }

  /** Acts on what {@link EventWorker.writeChanges} wrote, now that it is committed. */
  afterCommit({ recorded, claimed, suspect, lost, dead }: WorkerChanges): void {
    this.#failures = 0;
    for (const { claim } of this.#ended.splice(0, recorded)) {
      if (claim !== this.#suspect) continue;
      // The next suspect need not wait for the next poll.
      this.#suspect = undefined;
      this.wantsCommit = this.#suspectsDue = true;
    }
    for (const claim of lost) {
      this.#running.get(claim)?.abort(new Error("Another worker has taken this event over"));
    }
    for (const claim of dead) failRun(claim, new Error(WORKER_DIED), this.#policy);
    if (suspect) {
      this.#suspect = suspect;
      this.#start(suspect);
    }
    for (const claim of claimed) this.#start(claim);
    if (this.#drainLimit !== undefined && this.#hasDrained()) this.#stopping.abort();
    if (this.#hasEnded() && !this.#ended.length) this.#finish();
  }

  /** Backs off after a transaction that failed. */
  afterFailedCommit(error: unknown): void {
    notify(this.#policy.onStoreError, error);
    this.wantsCommit = false;
    this.#upkeepDue = true;
    // A drain gives up at the first failure. The leases of the runs that it could not record will
    // lapse, and those events then run again.
    if (this.#drainLimit !== undefined) {
      this.failure ??= { error };
      this.#stopping.abort();
    }
    if (this.#hasEnded()) return this.#finish();
    this.#wakeIn(backoffMs(++this.#failures, FIRST_STORE_RETRY_MS, MAX_STORE_RETRY_MS));
  }

  async #claimBacklog(claims: EventClaims, free: number, afresh: boolean): Promise<EventClaim[]> {
    const since = afresh ? 0 : this.#reached;
    const claimed = await claims.claimPending(free, since);
    const short = free - claimed.length;
    // Before the backlog counts as done, it looks for any that were committed late or given back.
    if (short && since) claimed.push(...await claims.claimPending(short, 0));
    this.#reached = short ? 0 : claimed.at(-1)!.receivedAt;
    return claimed;
  }

  #hasDrained(): boolean {
    return !this.#running.size && !this.#ended.length && (!this.wantsCommit || !this.#freeSlots());
  }

  #hasEnded(): boolean {
    return this.#stopping.signal.aborted && this.#running.size === 0;
  }

  #freeSlots(): number {
    if (this.#stopping.signal.aborted) return 0;
    return Math.min(
      this.#policy.concurrency - this.#running.size,
      (this.#drainLimit ?? Infinity) - this.started,
    );
  }

  #wake(): void {
    if (this.#failures && this.#timer !== undefined) return;
    this.wantsCommit = true;
    this.#requestCommit();
  }

  #wakeIn(ms: number): void {
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      this.#wake();
    }, ms);
  }

  async #start(claim: EventClaim): Promise<void> {
    const run = new HandlerRun(claim);
    this.started++;
    this.#running.set(claim, run);
    const outcome = await inSpan<RunResult>(this.#tracer, {
      kind: "consumer",
      destination: "inbox",
      id: claim.id,
      links: claim.traces?.split(" "),
      failureOf: ({ error }) => error === undefined ? undefined : "_OTHER",
    }, () => run.perform(this.#handler, this.#policy));
    this.#running.delete(claim);
    this.#ended.push(outcome);
    if (this.#backlog) this.#wake();
    else this.#wakeIn(RECORD_DELAY_MS);
  }

  async #prune(): Promise<void> {
    const { signal } = this.#stopping;
    while (!signal.aborted) {
      await prune(this.#database, this.#policy, { signal, daily: true })
        .catch((error: unknown) => notify(this.#policy.onStoreError, error));
      await sleep(PRUNE_INTERVAL_MS, signal).catch(() => {});
    }
  }
}
