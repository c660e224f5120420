// Which of a message's routes a request may take, and from when, according to the stored holds.

import {
  isHeld,
  needsProbe,
  opensAt,
  type ProbeFacts,
  risksMessages,
  type Trouble,
} from "../../model/holds.ts";
import {
  hourIn,
  isForRun,
  parseRouting,
  type Routing,
  routingRange,
  type Scope,
} from "../../model/routing.ts";
import type { Query } from "../../store/database.ts";
import { listWaiting, readWaiting, type Waiting } from "../../store/outbox/due.ts";
import { Lanes } from "../../store/outbox/lanes.ts";
import { type MessageRoute, routesFor, type SendPath } from "./routes.ts";

/** How many routings one statement looks at. */
const WINDOW_SIZE = 32;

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

/** The openings of waiting messages. Those that this outbox has no route for are left out. */
export async function findOpenings(
  path: SendPath,
  lanes: Lanes,
  window: readonly Waiting[],
): Promise<RoutingOpening[]> {
  const found = window.map((waiting) => {
    const routing = parseRouting(waiting.key);
    const routes = routesFor(path, routing);
    const next = routes.findIndex(({ account }) => account === routing.triedLast) + 1;
    return { waiting, routing, routes: [...routes.slice(next), ...routes.slice(0, next)] };
  });
  await lanes.load(found.flatMap(({ routes }) => routes.flatMap((route) => lanesOf(path, route))));
  return found.flatMap(({ waiting, routing, routes }) => {
    const newestAt = routing.triedLast === undefined ? waiting.newestAt ?? 0 : 0;
    const opening = firstOpening(path, lanes, routes, { newestAt, isRun: isForRun(waiting.key) });
    if (!opening) return [];
    return [{ ...waiting, ...opening, routing, at: Math.max(opening.at, waiting.firstAt) }];
  });
}

/**
 * Goes round the routings of a scope, a few at a time, so that a turn of the loop costs the same
 * with thousands of senders as with a few dozen.
 */
export class Survey {
  /** Whether a round has just ended. The next step then begins another. */
  isOver = true;
  /** Of the openings that this round has seen, the one that comes first. */
  first: RoutingOpening | undefined;
  /** The first of those that were still to come. */
  nextAt = Infinity;
  readonly #path: SendPath;
  readonly #scope: Scope;
  #reached = "";
  /** While few routings are open, each step looks at them too, so that they need not wait a round. */
  #active: string[] = [];

  constructor(path: SendPath, scope: Scope) {
    this.#path = path;
    this.#scope = scope;
  }

  /** Takes a step, and gives the openings that it finds open. */
  async next(query: Query, lanes: Lanes): Promise<RoutingOpening[]> {
    const { start, later } = routingRange(this.#scope, Date.now());
    const range = { after: this.isOver ? start : this.#reached, before: later };
    const window = await listWaiting(query, range, Date.now(), WINDOW_SIZE);
    const isWhole = this.isOver && window.length < WINDOW_SIZE;
    const unseen = this.#active.filter((key) =>
      !isWhole && !window.some((each) => each.key === key)
    );
    const waiting = [...await readWaiting(query, unseen, Date.now()), ...window];
    const openings = await findOpenings(this.#path, lanes, waiting);

    if (this.isOver) [this.first, this.nextAt] = [undefined, Infinity];
    const now = Date.now();
    for (const opening of openings) {
      if (opening.at < (this.first?.at ?? Infinity)) this.first = opening;
      if (opening.at > now) this.nextAt = Math.min(this.nextAt, opening.at);
    }
    const open = openings.filter(({ at }) => at <= now);
    this.#active = open.length < WINDOW_SIZE ? open.map(({ key }) => key) : [];
    this.#reached = window.at(-1)?.key ?? "";
    this.isOver = window.length < WINDOW_SIZE;
    return open;
  }
}

/** When a message of this scope can next go, and the hold that it waits for. It only reads. */
export async function lookAhead(
  path: SendPath,
  scope: Scope,
): Promise<{ at: number; hold?: Trouble }> {
  const { read } = path.database;
  const { later, end } = routingRange(scope, Date.now());
  const survey = new Survey(path, scope);
  do await survey.next(read, new Lanes(read, path.queue)); while (!survey.isOver);
  const scheduled = await listWaiting(read, { after: later, before: end }, 0, WINDOW_SIZE);
  const openings = await findOpenings(path, new Lanes(read, path.queue), scheduled);
  // Where there are more, the last one's hour is as near as one look can tell.
  const unseenAt = scheduled.length < WINDOW_SIZE ? Infinity : hourIn(scheduled.at(-1)!.key);
  const { at = Infinity, probes } = survey.first ?? {};
  return {
    at: Math.min(at, unseenAt, ...openings.map(({ at }) => at)),
    hold: [...probes?.values() ?? []].find(({ until }) => until !== undefined),
  };
}
