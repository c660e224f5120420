import type { Database } from "../store/database.ts";
import { LEASE_MS, renewLease, type StoredMessage } from "../store/messages.ts";
import type { Channel } from "./channel.ts";
import { Gathering } from "./gathering.ts";
import { Ledger, type Order } from "./ledger.ts";
import type { Pacer } from "./pacer.ts";
import { request, type Verdict } from "./verdicts.ts";

/** A way out. Without `from`, it uses each message's own sender. */
export interface Route {
  channel: Channel;
  from?: string;
}

/** How a delivery went. */
export interface Trip extends Omit<Verdict, "outcomes"> {
  /** The orders for which a request was made. */
  tried: Order[];
  /** Those of them that certainly did not go out. */
  unsent: Order[];
}

/** What messages must share to go in one request. */
export function batchOf({ via, from, content, template, expiresAt }: StoredMessage): string {
  return JSON.stringify([content, from, via, template, expiresAt]);
}

/** Takes messages to a provider: pace, claim, request, record, and then the fallbacks. */
export class Courier {
  readonly ledger: Ledger;
  readonly routes: readonly Route[];
  readonly pacer: Pacer;
  readonly #gathering = new Gathering();

  constructor(database: Database, routes: readonly Route[], pacer: Pacer) {
    this.ledger = new Ledger(database);
    this.routes = routes;
    this.pacer = pacer;
  }

  /** The routes that can carry a message, in the order in which to try them. */
  routesFor({ via, template, answers }: StoredMessage): Route[] {
    const own = this.routes.find(({ channel }) => channel.provider === via);
    if (!own) return [];
    // A reply comes from the number that was written to, which no other provider has.
    const fallbacks = answers ? [] : this.routes.slice(this.routes.indexOf(own) + 1);
    return [{ channel: own.channel }, ...fallbacks]
      .filter(({ channel }) => !template || channel.takesTemplates);
  }

  /**
   * Sends what may be sent of orders that fit one request. Only the store can make it reject.
   * `onAccepted` is called if the first provider takes all of them, before that is recorded.
   */
  async deliver(
    orders: readonly Order[],
    signal?: AbortSignal,
    onAccepted?: () => void,
  ): Promise<Trip> {
    const trip = await this.#attempt(orders, 0, signal, onAccepted);
    for (let tier = 1; trip.unsent.length && !trip.divide; tier++) {
      const route = this.routesFor(trip.unsent[0]!.message)[tier];
      if (!route) break;
      const waiting = trip.unsent.splice(0);
      while (waiting.length) {
        const batch = waiting.splice(0, route.channel.maxRecipients);
        const { unsent, divide } = await this.#attempt(batch, tier, signal);
        trip.unsent.push(...unsent);
        trip.divide ||= divide;
      }
    }
    return trip;
  }

  async #attempt(
    orders: readonly Order[],
    tier: number,
    signal?: AbortSignal,
    onAccepted?: () => void,
  ): Promise<Trip> {
    await this.pacer.turn(signal);
    const reference = crypto.randomUUID().replaceAll("-", "");
    let batch: string | undefined;
    await this.ledger.claim(orders, (message) => {
      const route = this.routesFor(message)[tier];
      // Another call may have changed the text since these were put together.
      if (!route || orders.length > 1 && (batch ??= batchOf(message)) !== batchOf(message)) return;
      const { channel: { provider }, from = message.from } = route;
      return { provider, from, reference, shared: orders.length > 1 || undefined };
    });
    const tried = orders.filter(({ message }) => message.attempts.at(-1)?.reference === reference);
    if (!tried.length) return { tried, unsent: [] };

    for (const order of tried) order.reference = reference;
    const messages = tried.map(({ message }) => message);
    const { channel, from = messages[0]!.from } = this.routesFor(messages[0]!)[tier]!;
    // A missed beat sends nothing twice: the messages only read as unknown until they are recorded.
    const beat = (): void => void renewLease(this.ledger.database, reference).catch(() => {});
    const heart = setInterval(beat, LEASE_MS / 4);
    try {
      // The signal is not passed on: aborting a request would make its outcome unknown.
      const verdict = await this.#gathering.join(request(channel, messages, from, reference));
      if (verdict.outcomes.every(({ state }) => state === "sent")) onAccepted?.();
      await this.ledger.record(tried, verdict);
      const unsent = tried.filter((_, index) => verdict.outcomes[index]!.state === "pending");
      return { tried, unsent, error: verdict.error, divide: verdict.divide };
    } finally {
      clearInterval(heart);
    }
  }
}
