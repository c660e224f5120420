import { notify } from "../core/notify.ts";
import { backoffMs, sleep } from "../core/timing.ts";
import { failure, Run } from "./run.ts";
import { type Claim, Claims, type Outcome, WORKER_VANISHED } from "../store/claims.ts";
import type { Database } from "../store/database.ts";
import { pruneEvents } from "../store/events.ts";
import type { EventHandler, InboxWorker, WorkPolicy } from "./work_options.ts";

const PRUNE_INTERVAL_MS = 600_000;
const FIRST_STORE_RETRY_MS = 100;
const MAX_STORE_RETRY_MS = 2_000;

/** What one step's transaction did. It is acted on only once that has committed. */
interface Step {
  recorded: number;
  claimed: Claim[];
  suspect?: Claim;
  lost: Claim[];
  dead: Claim[];
}

/**
 * Runs a handler on stored events. It works in steps, each one transaction that records the runs
 * that have ended, renews the leases of the others, and claims events for the free slots.
 */
export class Worker implements InboxWorker {
  readonly #database: Database;
  readonly #handler: EventHandler;
  readonly #policy: WorkPolicy;
  readonly #running = new Map<Claim, Run>();
  readonly #ended: Outcome[] = [];
  readonly #stopping = new AbortController();
  readonly #stopped: Promise<unknown>;
  /** The one suspect that may be running. See {@link Claims.recover}. */
  #suspect: Claim | undefined;
  /** Stays set until a slot is free, so that a backlog cannot starve the suspects. */
  #suspectsDue = false;
  /** Whether the next step also renews leases and recovers abandoned events. */
  #upkeepDue = true;
  #awake = true;
  #resume: (() => void) | undefined;

  constructor(database: Database, handler: EventHandler, policy: WorkPolicy) {
    this.#database = database;
    this.#handler = handler;
    this.#policy = policy;
    this.#stopped = Promise.all([this.#work(), this.#prune()]);
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    this.#wake();
    await this.#stopped;
  }

  /** Says that events have become due. With every slot taken, the next run to end finds them. */
  offer(): void {
    if (this.#freeSlots() > 0) this.#wake();
  }

  #wake(): void {
    this.#awake = true;
    this.#resume?.();
  }

  #freeSlots(): number {
    return this.#stopping.signal.aborted ? 0 : this.#policy.concurrency - this.#running.size;
  }

  async #work(): Promise<void> {
    const { pollIntervalMs, leaseMs, onStoreError } = this.#policy;
    const upkeep = setInterval(() => {
      this.#upkeepDue = true;
      this.#wake();
    }, Math.min(pollIntervalMs, leaseMs / 3));
    const drained = (): boolean => this.#stopping.signal.aborted && this.#running.size === 0;

    for (let failures = 0; !drained() || this.#ended.length;) {
      if (!this.#awake) await new Promise<void>((resolve) => this.#resume = resolve);
      try {
        this.#apply(await this.#step());
        failures = 0;
      } catch (error) {
        notify(onStoreError, error);
        // Outcomes that cannot be recorded are left to their leases, and those events run again.
        if (drained()) break;
        await sleep(backoffMs(++failures, FIRST_STORE_RETRY_MS, MAX_STORE_RETRY_MS));
        this.#awake = this.#upkeepDue = true;
      }
    }
    clearInterval(upkeep);
  }

  #step(): Promise<Step> {
    return this.#database.transaction(async (query) => {
      const claims = new Claims(query, this.#database.dialect, this.#policy);
      const upkeep = this.#upkeepDue;
      this.#awake = this.#upkeepDue = false;
      // Read together, so that a slot is only refilled once its last run is recorded.
      const ended = [...this.#ended];
      const running = upkeep ? [...this.#running.keys()] : [];
      let free = this.#freeSlots();

      await claims.finish(ended);
      const lost = await claims.renew(running);
      const dead = upkeep ? await claims.recover() : [];
      this.#suspectsDue ||= upkeep;
      const seekSuspect = this.#suspectsDue && free > 0 && !this.#suspect;
      if (seekSuspect) this.#suspectsDue = false;
      const [suspect] = seekSuspect ? await claims.claimSuspect() : [];
      if (suspect) free--;
      const claimed = free > 0 ? await claims.claimPending(free) : [];
      return { recorded: ended.length, claimed, suspect, lost, dead };
    });
  }

  #apply({ recorded, claimed, suspect, lost, dead }: Step): void {
    for (const { claim } of this.#ended.splice(0, recorded)) {
      if (claim !== this.#suspect) continue;
      // The next suspect need not wait for the next poll.
      this.#suspect = undefined;
      this.#awake = this.#suspectsDue = true;
    }
    for (const claim of lost) {
      this.#running.get(claim)?.abort(new Error("Another worker has taken this event over"));
    }
    for (const claim of dead) failure(claim, new Error(WORKER_VANISHED), this.#policy);
    if (suspect) this.#start(this.#suspect = suspect);
    for (const claim of claimed) this.#start(claim);
  }

  async #start(claim: Claim): Promise<void> {
    const run = new Run(claim);
    this.#running.set(claim, run);
    const outcome = await run.perform(this.#handler, this.#policy);
    this.#running.delete(claim);
    this.#ended.push(outcome);
    this.#wake();
  }

  async #prune(): Promise<void> {
    const { signal } = this.#stopping;
    while (!signal.aborted) {
      await pruneEvents(this.#database, this.#policy.retentionMs, signal)
        .catch((error: unknown) => notify(this.#policy.onStoreError, error));
      await sleep(PRUNE_INTERVAL_MS, signal).catch(() => {});
    }
  }
}
