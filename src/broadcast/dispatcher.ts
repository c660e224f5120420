import { fieldsOf } from "../core/json.ts";
import { sleep } from "../core/timing.ts";
import type { SendResult } from "../providers/shared/sender.ts";
import type { Channel } from "./channel.ts";
import { judge } from "./failures.ts";
import type { Ledger } from "../store/ledger.ts";
import type { Pacer } from "./pacer.ts";
import { mark, type Row, toBatches } from "./rows.ts";

/** During an outage every request ends as unknown. Stopping keeps the rest of the list sendable. */
const MAX_UNKNOWN_IN_A_ROW = 3;
const POLL_MS = 200;

/** What a {@link Dispatcher} works with. */
export interface DispatchPlan {
  channel: Channel;
  ledger: Ledger;
  pacer: Pacer;
  batchSize: number;
  concurrency: number;
  /** Aborts for the caller's signal, and when the dispatcher itself cannot go on. */
  stop: AbortController;
  onDone(row: Row): void;
  onPause(durationMs: number, error: unknown): void;
}

/** Sends pending rows: pace, claim, request, record. */
export class Dispatcher {
  readonly #plan: DispatchPlan;
  /** Rows that were, when last seen, in another run's hands. */
  #contested: Row[] = [];
  #prepared: Promise<void> | undefined;
  #hasSent = false;
  #unknownInARow = 0;

  constructor(plan: DispatchPlan) {
    this.#plan = plan;
  }

  /** Looks at rows that this run has not sent, and sends those that are still pending. */
  async dispatch(rows: readonly Row[]): Promise<void> {
    const { ledger, batchSize, concurrency, stop, onDone } = this.#plan;
    await ledger.review(rows);
    const pending: Row[] = [];
    for (const row of rows) {
      if (row.report.state === "pending") pending.push(row);
      else if (row.report.state === "sending") this.#contested.push(row);
      else onDone(row);
    }

    const batches = toBatches(pending, batchSize);
    const work = async (until = (): boolean => false): Promise<void> => {
      while (batches.length && !stop.signal.aborted && !until()) {
        await this.#send(batches.shift()!).catch((error: unknown) => stop.abort(error));
      }
    };
    // One request at a time until one succeeds, so that a broken set-up leaves little in doubt.
    await work(() => this.#hasSent);
    await Promise.all(Array.from({ length: concurrency }, () => work()));
    stop.signal.throwIfAborted();
  }

  /** Waits for other runs to finish, give back or abandon what they hold. */
  async awaitOtherRuns(): Promise<void> {
    while (this.#contested.length) {
      await this.dispatch(this.#contested.splice(0));
      if (this.#contested.length) await sleep(POLL_MS, this.#plan.stop.signal);
    }
  }

  async #send(batch: Row[]): Promise<void> {
    const { channel, ledger, pacer, stop } = this.#plan;
    await (this.#prepared ??= channel.prepare?.(stop.signal));
    for (let attempt = 1;; attempt++) {
      await pacer.turn(stop.signal);
      const won = new Set(await ledger.claim(batch));
      this.#contested.push(...batch.filter((row) => !won.has(row)));
      batch = [...won];
      if (!batch.length) return;

      // The signal is not passed on: aborting a request would make its outcome unknown.
      const { result, error } = await channel.send(batch).then(
        (result) => ({ result, error: undefined }),
        (error: unknown) => ({ result: undefined, error }),
      );
      if (result) return await this.#accept(batch, result);
      const verdict = judge(error, attempt);
      if (verdict === "failed" || verdict === "unknown") {
        return await this.#fail(batch, verdict, error);
      }
      if (verdict === "stop") stop.abort(error);
      else {
        pacer.pause(verdict);
        this.#plan.onPause(verdict, error);
      }
      await ledger.release(batch);
    }
  }

  #accept(batch: Row[], { provider, accepted, refused }: SendResult): Promise<void> {
    this.#hasSent = true;
    this.#unknownInARow = 0;
    const ids = new Map(accepted.map(({ to, messageId }) => [to, messageId]));
    const reasons = new Map(refused.map(({ to, reason }) => [to, reason]));
    for (const { report } of batch) {
      const [messageId, reason] = [ids.get(report.to), reasons.get(report.to)];
      if (messageId !== undefined) Object.assign(report, { state: "sent", provider, messageId });
      else if (reason !== undefined) mark(report, "failed", reason);
      else mark(report, "unknown", "The provider's reply left this recipient out");
    }
    return this.#record(batch);
  }

  #fail(batch: Row[], state: "failed" | "unknown", error: unknown): Promise<void> {
    for (const { report } of batch) mark(report, state, String(fieldsOf(error).message ?? error));
    if (state === "unknown" && ++this.#unknownInARow >= MAX_UNKNOWN_IN_A_ROW) {
      this.#plan.stop.abort(error);
    }
    return this.#record(batch);
  }

  async #record(batch: Row[]): Promise<void> {
    for (const { report, inDoubt } of batch) {
      if (inDoubt && report.state === "failed") report.state = "unknown";
    }
    await this.#plan.ledger.settle(batch);
    batch.forEach((row) => this.#plan.onDone(row));
  }
}
