// After a failure, the messages that would meet the same one are held back: those of one sender, or
// all those of one provider. When the wait is over, one request probes. If it is accepted the hold
// ends, and if it fails the wait doubles.

import { compact } from "../core/json.ts";
import type { OutboxClient } from "../providers/shared/outbox_client.ts";
import { toTime } from "../store/database.ts";
import type { HeldRoute } from "../store/presence.ts";
import { describeError, type RequestResult, type SharedFailure } from "./results.ts";
import { askedWaitMs, retryWaitMs } from "./request.ts";
import type { SendRoute } from "./routes.ts";

const MAX_BACKOFF_MS = 30_000;
/** A `Retry-After` can name a time that no `Date` can hold. */
const LATEST_TIME = Date.UTC(9999, 0);

/** A sender or a provider that is being held back. */
export interface Hold {
  /** How many probes in a row have failed, counting the first failure. */
  failures: number;
  /** When the next probe may start. */
  until: number;
  /** Whether a failure left its messages unknown. A probe then risks only one recipient. */
  outcomeUnknown: boolean;
  probing: boolean;
  /** The failure, in words. */
  reason: string;
}

/**
 * What the holds on a route were when a request was planned. Comparing them with the present ones
 * tells whether a result is older than the latest failure.
 */
export interface Permit {
  readonly route: Required<SendRoute>;
  readonly at: number;
  readonly seen: Readonly<Record<SharedFailure["scope"], Hold | undefined>>;
  /** The most recipients that the request may have. */
  readonly maxRecipients: number;
}

/** The holds of one outbox, which all its schedulers share. */
export class Holds {
  /** Called whenever a route may have opened. */
  readonly listeners: Set<() => void> = new Set();
  /** By client, and then by sender. The provider's own hold is under `undefined`. */
  readonly #holds = new Map<OutboxClient, Map<string | undefined, Hold>>();

  /** When a request may next start on this route. It is `Infinity` while a probe is under way. */
  opensAt(route: Required<SendRoute>): number {
    const times = Object.values(this.#on(route)).map((hold) =>
      hold?.probing ? Infinity : hold?.until ?? 0
    );
    return Math.max(...times);
  }

  /**
   * Notes that a request is planned. With `probes`, a route that is held back lets no other request
   * start until {@link Holds.end}.
   */
  begin(route: Required<SendRoute>, probes: boolean): Permit {
    const seen = this.#on(route);
    const holds = Object.values(seen).filter((hold) => hold !== undefined);
    for (const hold of holds) hold.probing ||= probes;
    const cautious = holds.some(({ outcomeUnknown }) => outcomeUnknown);
    return { route, at: Date.now(), seen, maxRecipients: cautious ? 1 : route.maxRecipients };
  }

  /** Whether no request has failed on the route since the permit was given. */
  isCurrent({ route, seen }: Permit): boolean {
    const { provider, sender } = this.#on(route);
    return (!provider || provider === seen.provider) && (!sender || sender === seen.sender);
  }

  /**
   * Begins, prolongs or ends holds according to a request's result. It returns the hold if it began
   * or prolonged one. Requests that were already in flight at the first failure prolong nothing, or
   * four of them would double the wait four times.
   */
  applyResult(permit: Permit, { outcomes, sharedFailure }: RequestResult): Hold | undefined {
    const { route, seen } = permit;
    const holds = this.#holds.get(route.client) ?? new Map<string | undefined, Hold>();
    this.#holds.set(route.client, holds);
    // A slow request that was accepted before the failure says nothing about the present.
    if (outcomes.some(({ state }) => state === "sent")) {
      if (holds.get(undefined) === seen.provider) holds.delete(undefined);
      if (holds.get(route.from) === seen.sender && !sharedFailure) holds.delete(route.from);
    }
    if (!sharedFailure) return undefined;

    const key = sharedFailure.scope === "sender" ? route.from : undefined;
    const current = holds.get(key);
    const outcomeUnknown = sharedFailure.outcomeUnknown || Boolean(current?.outcomeUnknown);
    if (current && (current !== seen[sharedFailure.scope] || permit.at < current.until)) {
      current.until = Math.max(current.until, Date.now() + (askedWaitMs(sharedFailure.error) ?? 0));
      current.outcomeUnknown = outcomeUnknown;
      return undefined;
    }
    const failures = (current?.failures ?? 0) + 1;
    const until = Date.now() + retryWaitMs(sharedFailure.error, failures, MAX_BACKOFF_MS);
    holds.set(key, {
      failures,
      until,
      outcomeUnknown,
      probing: false,
      reason: describeError(sharedFailure.error),
    });
    return holds.get(key);
  }

  /**
   * The holds to show to an operator. One that no request has probed for a while has no messages
   * left, and is left out.
   */
  list(): HeldRoute[] {
    return [...this.#holds].flatMap(([{ provider }, holds]) =>
      [...holds].filter(([, { until, probing }]) => probing || until > Date.now() - MAX_BACKOFF_MS)
        .map(([from, { reason, until }]) =>
          compact({ provider, from, reason, until: toTime(Math.min(until, LATEST_TIME)) })
        )
    );
  }

  /** Notes that a planned request is over, and wakes the schedulers that were waiting for it. */
  end({ seen }: Permit, probed: boolean): void {
    const holds = Object.values(seen).filter((hold) => hold !== undefined);
    if (!holds.length) return;
    for (const hold of holds) hold.probing &&= !probed;
    for (const listener of this.listeners) listener();
  }

  #on({ client, from }: Required<SendRoute>): Permit["seen"] {
    const holds = this.#holds.get(client);
    return { provider: holds?.get(undefined), sender: holds?.get(from) };
  }
}
