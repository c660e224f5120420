// Which of a message's routes a request may take, and from when, according to the stored holds.

import {
  isHeld,
  needsProbe,
  opensAt,
  type ProbeFacts,
  risksMessages,
  type Trouble,
} from "../../model/holds.ts";
import { parseRouting, type Routing, routingRange, type Scope } from "../../model/routing.ts";
import type { Query } from "../../store/database.ts";
import { type KeyRange, listWaiting, type Waiting, WINDOW_SIZE } from "../../store/outbox/due.ts";
import { Lanes } from "../../store/outbox/lanes.ts";
import { type MessageRoute, routesFor, type SendPath } from "./routes.ts";

/** The route that a request should take. */
export interface Opening {
  readonly route: MessageRoute;
  /** The routes to try after it. */
  readonly fallbacks: readonly MessageRoute[];
  /** When the request may start. */
  readonly at: number;
  /** By the names of the route's lanes, the troubles that make this request a probe. */
  readonly probes: ReadonlyMap<string, Trouble>;
}

/** The opening for the waiting messages of one routing. */
export interface RoutingOpening extends Opening, Waiting {
  readonly routing: Routing;
}

/** The names of the lanes whose holds a route keeps to. */
export function lanesOf({ credentials }: SendPath, { account, lanes }: MessageRoute): string[] {
  // A refusal of another process's credentials says nothing about those that work here.
  const isAccepted = credentials.get(account) === "accepted";
  return [lanes.sender, lanes.account, ...isAccepted ? [] : [lanes.credentials]];
}

/** The first of these routes that is open, or else the one that opens first. */
export function firstOpening(
  path: SendPath,
  lanes: Lanes,
  [route, ...fallbacks]: readonly MessageRoute[],
  known: Pick<ProbeFacts, "newestAt" | "isCall" | "isRun"> = {},
): Opening | undefined {
  if (!route) return undefined;
  const now = Date.now();
  const next = firstOpening(path, lanes, fallbacks, known);
  const probes = new Map<string, Trouble>();
  for (const name of lanesOf(path, route)) {
    const { trouble } = lanes.get(name);
    if (trouble && needsProbe(trouble)) probes.set(name, trouble);
  }
  const hasFallback = next !== undefined && next.at <= now;
  const wasRefused = path.credentials.get(route.account) === "refused";
  const facts = { ...known, hasFallback, wasRefused };
  const at = Math.max(0, ...[...probes.values()].map((trouble) => opensAt(trouble, facts)));
  return next && at > Math.max(now, next.at) ? next : { route, fallbacks, at, probes };
}

/** Whether a probe may start now. The lanes must then be locked, so that only one process makes it. */
export function isProbeDue({ at, probes }: Opening): boolean {
  return probes.size > 0 && at <= Date.now();
}

/** Whether a harmless read should come before the probe, because that would risk a message. */
export function shouldReadFirst({ route, probes }: Opening): boolean {
  const isRisky = [...probes.values()].some((trouble) => isHeld(trouble) && risksMessages(trouble));
  return isRisky && route.client.lookUp?.inspect !== undefined;
}

/** The openings of the next few routings. Those that this outbox has no route for are left out. */
async function readOpenings(
  query: Query,
  path: SendPath,
  lanes: Lanes,
  range: KeyRange,
): Promise<{ openings: RoutingOpening[]; last?: string }> {
  const { waiting, last } = await listWaiting(query, range, Date.now());
  const found = waiting.map((waiting) => {
    const routing = parseRouting(waiting.key);
    const routes = routesFor(path, routing);
    const next = routes.findIndex(({ account }) => account === routing.triedLast) + 1;
    return { waiting, routing, routes: [...routes.slice(next), ...routes.slice(0, next)] };
  });
  await lanes.load(found.flatMap(({ routes }) => routes.flatMap((route) => lanesOf(path, route))));
  const openings = found.flatMap(({ waiting, routing, routes }) => {
    const newestAt = routing.triedLast === undefined ? waiting.newestAt ?? 0 : 0;
    const opening = firstOpening(path, lanes, routes, { newestAt, isRun: routing.isForRun });
    if (!opening) return [];
    return [{ ...waiting, ...opening, routing, at: Math.max(opening.at, waiting.firstAt) }];
  });
  return { openings, last };
}

/**
 * Goes round the routings of a scope, a few at a time, so that a turn of the loop costs the same
 * with thousands of senders as with a few dozen.
 */
export class Survey {
  /** Set this when something has changed that the round may have passed already. */
  isStale = true;
  /** Of the openings that this round has seen, the first that was still to come. */
  nextAt = Infinity;
  readonly #path: SendPath;
  readonly #scope: Scope;
  /** The keys before and at the end of this step. There is none at either end of a round. */
  #after: string | undefined;
  #last: string | undefined;
  /** While few routings are open, each step looks at them too, so that they need not wait a round. */
  #active: string[] = [];

  constructor(path: SendPath, scope: Scope) {
    this.#path = path;
    this.#scope = scope;
  }

  /** Whether a whole round has passed with no change, so that another would find nothing new. */
  get isDone(): boolean {
    return this.#after === undefined && !this.isStale;
  }

  /** The openings of this step that are open now. */
  async look(query: Query, lanes: Lanes): Promise<RoutingOpening[]> {
    if (this.#after === undefined) [this.isStale, this.nextAt] = [false, Infinity];
    const { start, later } = routingRange(this.#scope, Date.now());
    const range = { after: this.#after ?? start, before: later, also: this.#active };
    const { openings, last } = await readOpenings(query, this.#path, lanes, range);
    const now = Date.now();
    for (const { at } of openings) if (at > now) this.nextAt = Math.min(this.nextAt, at);
    const open = openings.filter(({ at }) => at <= now);
    const seesAll = this.#after === undefined && last === undefined;
    this.#active = seesAll || open.length >= WINDOW_SIZE ? [] : open.map(({ key }) => key);
    this.#last = last;
    return open;
  }

  /** Goes on to the routings after those that it has looked at. */
  moveOn(): void {
    this.#after = this.#last;
  }
}

/** When a message of this scope can next go, and the hold that it waits for. It only reads. */
export async function lookAhead(
  path: SendPath,
  scope: Scope,
): Promise<{ at: number; hold?: Trouble }> {
  const { read } = path.database;
  const lanes = new Lanes(read, path.queue);
  const { start, end: before } = routingRange(scope, Date.now());
  let first: { at: number; hold?: Trouble } = { at: Infinity };
  for (let after = start;;) {
    const { openings, last } = await readOpenings(read, path, lanes, { after, before });
    for (const { at, probes } of openings) {
      const hold = [...probes.values()].find(({ until }) => until !== undefined);
      if (at < first.at) first = { at, hold };
    }
    if (last === undefined) return first;
    // Of the routings for later hours, it is enough to know that none is due before this one's.
    const { notBefore } = parseRouting(last);
    if (notBefore > Date.now()) return first.at < notBefore ? first : { at: notBefore };
    after = last;
  }
}
