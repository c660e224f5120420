import type { StoredMessage } from "../store/messages.ts";
import { batchOf, type Courier } from "./courier.ts";
import { foresee, type Order } from "./ledger.ts";

/** During an outage every request ends as unknown. Stopping keeps the rest sendable. */
const MAX_UNKNOWN_IN_A_ROW = 3;

/** How a {@link Dispatcher} goes about it. */
export interface DispatchPlan<O extends Order> {
  courier: Courier;
  concurrency: number;
  batchSize?: number;
  /** Aborts for the caller's sake, and when the dispatcher itself cannot go on. */
  stop: AbortController;
  /** How long to pause after try number `attempt` did not go out, or `undefined` to stop. */
  pauseMs(error: unknown, attempt: number): number | undefined;
  /** Told of each order that the dispatcher has finished with, whether it sent it or not. */
  onDone?(order: O): void;
}

/** Sends many messages, for a broadcast or a worker: in batches, and several requests at a time. */
export class Dispatcher<O extends Order> {
  readonly #plan: DispatchPlan<O>;
  #hasSent = false;
  #unknownInARow = 0;

  constructor(plan: DispatchPlan<O>) {
    this.#plan = plan;
  }

  /** Sends those that may be sent, in up to `maxBatches` batches, and stores the others. */
  async dispatch(orders: readonly O[], maxBatches = Infinity): Promise<void> {
    const { courier: { ledger }, concurrency, stop, onDone } = this.#plan;
    // What is skipped or has to wait needs no request, and so no turn at the pacer.
    const foreseen = await foresee(ledger.database.read, orders);
    const toStore = orders.filter(({ ready, message }, index) =>
      !ready && (!message.id || JSON.stringify(message) !== JSON.stringify(foreseen[index]))
    );
    if (toStore.length) await ledger.claim(toStore);
    for (const order of orders) if (!order.ready) onDone?.(order);

    const batches = this.#toBatches(orders, foreseen).slice(0, maxBatches);
    const sending = new Set<Promise<void>>();
    const work = async (until = (): boolean => false): Promise<void> => {
      while (batches.length && !stop.signal.aborted && !until()) {
        // The next claim does not wait for this record, so that the two can share a commit.
        await new Promise<void>((next) => {
          const sent = this.#send(batches.shift()!, batches, next)
            .catch((error: unknown) => stop.abort(error))
            .finally(() => (sending.delete(sent), next()));
          sending.add(sent);
        });
      }
    };
    // One request at a time until one succeeds, so that a broken set-up leaves little in doubt.
    await work(() => this.#hasSent);
    await Promise.all(Array.from({ length: concurrency }, () => work()));
    await Promise.all(sending);
    stop.signal.throwIfAborted();
  }

  /** Groups a broadcast's messages that have the same text, keeping their order. */
  #toBatches(orders: readonly O[], messages: readonly StoredMessage[]): O[][] {
    const { courier, batchSize = Infinity } = this.#plan;
    const batches: O[][] = [];
    const open = new Map<string, { batch: O[]; people: Set<string> }>();
    for (const [index, order] of orders.entries()) {
      if (!order.ready) continue;
      const message = messages[index]!;
      const limit = message.broadcast && courier.routesFor(message)[0]?.channel.maxRecipients || 1;
      const kind = batchOf(message);
      let group = open.get(kind);
      // A provider drops a number that one request repeats.
      if (
        !group || group.batch.length >= Math.min(limit, batchSize) ||
        group.people.has(message.person)
      ) {
        open.set(kind, group = { batch: [], people: new Set() });
        batches.push(group.batch);
      }
      group.batch.push(order);
      group.people.add(message.person);
    }
    return batches;
  }

  async #send(batch: O[], queue: O[][], onAccepted: () => void): Promise<void> {
    const { courier, stop, pauseMs, onDone } = this.#plan;
    if (batch[0]!.message.broadcast) await courier.routes[0]!.channel.prepare?.(stop.signal);
    for (let attempt = 1;; attempt++) {
      const { tried, unsent, error, divide } = await courier.deliver(
        batch,
        stop.signal,
        onAccepted,
      );
      const again = new Set(unsent);
      for (const order of batch) if (!again.has(order)) onDone?.(order);
      batch = unsent as O[];

      const states = tried.map(({ message }) => message.attempts.at(-1)?.state);
      if (states.includes("sent")) [this.#hasSent, this.#unknownInARow] = [true, 0];
      else if (
        error && states.includes("unknown") && ++this.#unknownInARow >= MAX_UNKNOWN_IN_A_ROW
      ) {
        throw error;
      }
      if (!batch.length) return;
      // Halving finds the recipient whom the provider objects to, and sends to all the others.
      if (divide) return void queue.unshift(...halves(batch));
      const pause = pauseMs(error, attempt);
      if (pause === undefined) throw error;
      courier.pacer.pause(pause);
    }
  }
}

function halves<T>(items: T[]): T[][] {
  const middle = Math.ceil(items.length / 2);
  return [items.slice(0, middle), items.slice(middle)].filter(({ length }) => length);
}
