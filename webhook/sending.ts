// The server's sending side: the outbox's worker, reconciling on a timer, and the pause in which
// it looks for the STOPs that it may have missed.

import { MessagingError } from "@messaging/sdk";
import { type Inbox, InboxError } from "@messaging/sdk/inbox";
import type { Outbox, OutboxWorker, ReconcileOptions } from "@messaging/sdk/outbox";
import { delay, HOUR_MS } from "../app/durations.ts";
import { log } from "../app/log.ts";
import { counted, errorText } from "../app/text.ts";

/** The longest that due messages wait while the server looks for missed STOPs. */
const CATCH_UP_MS = 30_000;
const RETRY_MS = 1_000;
/** How often requests that anybody could have made may pause the sending, or cause a look. */
const DOUBT_PAUSE_EVERY_MS = HOUR_MS;
const DOUBT_LOOK_EVERY_MS = 60_000;

/** Options for {@link Sending}. */
export interface SendingOptions {
  /** The time between two runs of reconciling. With 0 there is none, and sending never pauses. */
  reconcileIntervalMs: number;
  onError(error: unknown): void;
}

/** Sends what is due, but only after it has looked for missed STOPs. */
export class Sending implements AsyncDisposable {
  readonly #inbox: Inbox;
  readonly #outbox: Outbox;
  readonly #options: SendingOptions;
  readonly #stop = new AbortController();
  readonly #running: Promise<void> | undefined;
  #worker: OutboxWorker | undefined;
  #pause: PromiseWithResolvers<boolean> | undefined;
  /** Aborts when a pause is asked for, since whatever began before that may be out of date. */
  #outdated = new AbortController();
  #hasDoubt = false;
  /** The earliest times, by `performance.now`, at which each of these may happen again. */
  readonly #next = { pause: 0, look: 0, doubtPause: 0, doubtLook: 0, reconcile: 0 };

  /** Starts. A STOP may have come while the server was down, so it starts with a pause. */
  constructor({ inbox, outbox }: { inbox: Inbox; outbox: Outbox }, options: SendingOptions) {
    this.#inbox = inbox;
    this.#outbox = outbox;
    this.#options = options;
    if (!options.reconcileIntervalMs) this.#resume();
    else {
      this.noteLoss();
      this.#running = this.#run();
    }
  }

  /** While sending is paused: resolves with `true` when it goes on, or `false` if it never will. */
  get pause(): Promise<boolean> | undefined {
    return this.#pause?.promise;
  }

  /**
   * Says that a genuine webhook may have been lost. From this call on, the worker claims nothing,
   * not even in a transaction that is already waiting for the database.
   */
  noteLoss(): void {
    if (!this.#options.reconcileIntervalMs) return;
    this.#hasDoubt = true;
    if (performance.now() < this.#next.pause) return;
    this.#worker?.stop();
    this.#pause ??= Promise.withResolvers();
    this.#outdated.abort();
  }

  /** Says that a request was refused which may have been a webhook, or a stranger's junk. */
  noteDoubt(): void {
    this.#hasDoubt = true;
    if (performance.now() < this.#next.doubtPause) return;
    this.#next.doubtPause = performance.now() + DOUBT_PAUSE_EVERY_MS;
    this.noteLoss();
  }

  /** Stops the reconciling. Closing the inbox stops the rest. */
  async [Symbol.asyncDispose](): Promise<void> {
    this.#stop.abort();
    this.#outdated.abort();
    await this.#running;
    this.#pause?.resolve(false);
  }

  async #run(): Promise<void> {
    const next = this.#next;
    const warn = (error: unknown): void => log("warning", `Cannot reconcile: ${errorText(error)}`);
    while (!this.#stop.signal.aborted) {
      const { signal } = this.#outdated;
      if (this.#pause) {
        await this.#catchUp();
      } else if (performance.now() >= next.reconcile) {
        await this.#reconcile({ signal }).catch(warn);
        if (!signal.aborted) next.reconcile = performance.now() + this.#options.reconcileIntervalMs;
      } else if (this.#hasDoubt && performance.now() >= next.doubtLook) {
        this.#hasDoubt = false;
        if (await this.#reconcile({ signal, only: "inbound" }).catch(warn) === false) {
          this.#hasDoubt = true;
        }
        next.doubtLook = performance.now() + DOUBT_LOOK_EVERY_MS;
      } else {
        await delay(Math.min(next.reconcile - performance.now(), RETRY_MS), signal);
      }
    }
  }

  /** Looks for missed STOPs, and ends the pause unless the store has failed meanwhile. */
  async #catchUp(): Promise<void> {
    const stop = this.#stop.signal;
    const storeWorks = (): Promise<boolean> => this.#inbox.check().then(() => true, () => false);
    // Nothing can be sent without the store, so an outage must not use up the time for looking.
    if (!await storeWorks()) return await delay(RETRY_MS, stop);

    const late = new AbortController();
    const timer = setTimeout(() => late.abort(), CATCH_UP_MS);
    const failure = await this.#lookForStops(AbortSignal.any([stop, late.signal]));
    clearTimeout(timer);
    if (stop.aborted || (failure ? !await storeWorks() : this.#outdated.signal.aborted)) return;

    if (failure) log("warning", `Sending without having looked for missed STOPs: ${failure}`);
    // With a slow provider and constant refusals, the sending still gets half of the time.
    if (late.signal.aborted) this.#next.pause = performance.now() + CATCH_UP_MS;
    this.#hasDoubt ||= late.signal.aborted;
    if (!stop.aborted) this.#resume();
  }

  /** Tries until a look has covered the latest loss. If none does, it returns the reason. */
  async #lookForStops(signal: AbortSignal): Promise<string | undefined> {
    let failure = `it took over ${CATCH_UP_MS / 1000} s`;
    while (true) {
      await delay(this.#next.look - performance.now(), signal);
      if (signal.aborted) return failure;
      this.#next.look = performance.now() + RETRY_MS;
      this.#outdated = new AbortController();
      this.#hasDoubt = false;
      try {
        // Another server may be reconciling, or the one before this may have died with the lease.
        const isFinished = await this.#reconcile({ signal, only: "inbound" });
        if (isFinished && !this.#outdated.signal.aborted) return undefined;
      } catch (error) {
        failure = errorText(error);
        if (!isStoreError(error)) return failure;
      }
    }
  }

  #resume(): void {
    this.#outdated = new AbortController();
    this.#worker = this.#outbox.work({
      onError: (error) => {
        this.#options.onError(error);
        // A receiver in another process is then refusing webhooks, and has no way to say so.
        if (isStoreError(error)) this.noteLoss();
      },
    });
    this.#pause?.resolve(true);
    this.#pause = undefined;
  }

  /** Logs what a run has found and whom it left out, and returns whether it finished. */
  async #reconcile(options: ReconcileOptions): Promise<boolean> {
    const { inbound, statuses, settled, unfinished, unasked = [] } = await this.#outbox.reconcile(
      options,
    );
    if (inbound + statuses + settled) {
      log("info", `Recovered: ${inbound} inbound, ${statuses} statuses, ${settled} unknown sends`);
    }
    const [first] = unasked;
    if (first) {
      log(
        "warning",
        `Cannot look for missed STOPs to ${counted(unasked.length, "sender")}: ` +
          `${first.from} at ${first.provider}: ${first.reason}`,
      );
    }
    return !unfinished;
  }
}

/** A client's failures are all the SDK's own, while a database's driver throws what it likes. */
function isStoreError(error: unknown): boolean {
  return error instanceof InboxError || !(error instanceof MessagingError);
}
