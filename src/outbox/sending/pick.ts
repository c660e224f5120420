// Shares a loop's free slots among the lanes that have messages due, and locks those messages.

import { groupBy } from "../../core/collections.ts";
import { likeness, type Trouble } from "../../model/holds.ts";
import type { MessageRecord } from "../../model/message.ts";
import { routingKey } from "../../model/routing.ts";
import type { Query } from "../../store/database.ts";
import {
  dueBatches,
  lockDue,
  lockFirstOfEach,
  lockSampled,
  sampleDue,
} from "../../store/outbox/due.ts";
import type { ClaimedRequest } from "./claim.ts";
import type { RoutingOpening } from "./openings.ts";
import type { Pacer } from "./pacer.ts";

/** A request that takes longer than this makes its lane slow. */
export const SLOW_MS = 2_000;

/** What a loop has to give. */
export interface Capacity {
  slots: number;
  /** The most messages in all, and in one request. */
  room: number;
  batchSize: number;
  inFlight: readonly ClaimedRequest[];
  /** For the busy lanes that have answered: when that last came quickly, or 0 if it was slow. */
  quickAt: ReadonlyMap<string, number>;
}

/** Locked messages for one request. */
export interface Pick {
  opening: RoutingOpening;
  messages: MessageRecord[];
}

/**
 * Picks the messages for as many requests as there are slots, and turns under the rate. Each lane
 * with nothing in flight gets a slot. The rest go to the lanes that are answering quickly, and to
 * single messages before bulk. If the rate has left a slot free, `pacedUntil` is its next turn.
 */
export async function pickDue(
  query: Query,
  pacer: Pacer,
  open: readonly RoutingOpening[],
  { slots, room, batchSize, inFlight, quickAt }: Capacity,
): Promise<{ picks: Pick[]; pacedUntil: number }> {
  const laneOf = ({ route }: RoutingOpening | ClaimedRequest): string => route.lanes.sender;
  const busy = groupBy(inFlight, laneOf);
  function speedOf(lane: string): "quick" | "slow" | "untried" {
    const since = Date.now() - SLOW_MS;
    const answeredAt = quickAt.get(lane);
    if (answeredAt !== undefined) return answeredAt >= since ? "quick" : "slow";
    return busy.get(lane)?.some(({ claimedAt }) => claimedAt < since) ? "slow" : "untried";
  }
  const probed = new Set(inFlight.flatMap(({ probes }) => [...probes.keys()]));
  // A probe goes alone, since the requests in flight may yet tell what it would.
  const mayStart = ({ probes }: RoutingOpening): boolean =>
    [...probes.keys()].every((name) => !probed.has(name) && !busy.has(name));
  const lanes = new Set(open.filter(mayStart).map(laneOf));
  const idle = new Set([...lanes].filter((lane) => !busy.has(lane)));

  const notSlow = [...lanes].filter((lane) => speedOf(lane) !== "slow");
  const ranks: Array<(opening: RoutingOpening) => number> = [
    // An account is best probed through a lane that has not failed itself.
    ({ probes }) => Number(probes.size > 1),
    (opening) => Number(speedOf(laneOf(opening)) === "slow"),
    ({ routing }) => Number(routing.broadcast !== undefined),
    (opening) => busy.get(laneOf(opening))?.length ?? 0,
    ({ firstAt }) => firstAt,
  ];
  const ranked = [...open].sort((a, b) => ranks.map((of) => of(a) - of(b)).find(Boolean) ?? 0);

  const picks: Pick[] = [];
  let pacedUntil = Infinity;
  /** With many senders, each gets one slot. Their messages are locked by one statement. */
  const oneEach = new Map<string, RoutingOpening>();
  for (const opening of ranked) {
    const lane = laneOf(opening);
    const probes = [...opening.probes.keys()];
    const isIdle = idle.delete(lane);
    if (!mayStart(opening)) continue;
    const free = Math.min(slots - picks.length - oneEach.size, room - oneEach.size);
    // A lane that has not answered may hang, so it gets no slot that another could use. One that is
    // slow also leaves a slot for whatever comes next.
    const speed = speedOf(lane);
    const mayHaveMore = speed === "quick" || notSlow.every((other) => other === lane);
    const spare = free - idle.size - Number(speed === "slow");
    const most = probes.length ? 1 : mayHaveMore ? spare : 0;
    const share = Math.min(free, Math.max(most, Number(isIdle)));
    const isBulk = opening.routing.broadcast !== undefined;
    const turns = share > 0 ? pacer.take(share, isBulk) : 0;
    if (turns < share) pacedUntil = Math.min(pacedUntil, Date.now() + pacer.waitMs(isBulk));
    if (!turns) continue;
    if (turns === 1 && lanes.size > 1 && !probes.length && !isBulk) {
      oneEach.set(opening.key, opening);
      continue;
    }

    const size = Math.min(batchSize, opening.route.maxRecipients);
    const trouble = [...opening.probes.values()].find(needsChosenProbe);
    const taken = trouble
      ? await lockProbe(query, open.filter((other) => laneOf(other) === lane), trouble)
      : (await lockBatches(query, opening, { count: turns, size, room: room - oneEach.size }))
        .map((messages) => ({ opening, messages }));
    pacer.giveBack(turns - taken.length);
    picks.push(...taken);
    for (const name of taken.length ? probes : []) probed.add(name);
    for (const { messages } of taken) room -= messages.length;
  }
  const firsts = groupBy(await lockFirstOfEach(query, [...oneEach.keys()], Date.now()), routingKey);
  for (const [key, opening] of oneEach) {
    const messages = firsts.get(key);
    if (messages) picks.push({ opening, messages });
    else pacer.giveBack(1);
  }
  return { picks, pacedUntil };
}

/** Whether the lane's failures may lie with some messages, or may cost more of them. */
function needsChosenProbe({ cause }: Trouble): boolean {
  return cause !== "pause" && cause !== "credentials";
}

/**
 * Locks one of a lane's messages, from a routing that has not failed if there is one. Every second
 * probe takes the number that is least like those that failed. The others take any, since the
 * numbers that can be reached may be the ones that are most alike.
 */
async function lockProbe(query: Query, lane: RoutingOpening[], trouble: Trouble): Promise<Pick[]> {
  const { count, triedAt } = trouble;
  const untried = lane.filter(({ routing }) => routing.triedLast === undefined);
  const options = { now: Date.now(), since: triedAt, seed: count % 1_000 + 1 };
  let best: { opening: RoutingOpening; id: number; rank: number } | undefined;
  for (const opening of untried.length ? untried : lane) {
    for (const { id, person, dueAt } of await sampleDue(query, opening.key, options)) {
      const rank = dueAt > triedAt ? -1 : count % 2 ? likeness(person, trouble) : 0;
      if (!best || rank < best.rank) best = { opening, id, rank };
    }
  }
  if (!best) return [];
  const messages = await lockSampled(query, best.opening.key, best.id);
  return messages.length ? [{ opening: best.opening, messages }] : [];
}

/** Locks the first due messages, in up to `count` batches of up to `size`, and `room` in all. */
async function lockBatches(
  query: Query,
  { key, routing }: RoutingOpening,
  { count, size, room }: { count: number; size: number; room: number },
): Promise<MessageRecord[][]> {
  const now = Date.now();
  if (routing.broadcast === undefined || size === 1) {
    return (await lockDue(query, key, now, count)).map((message) => [message]);
  }
  // How many messages fill the batches is found in the index first, since reading a thousand
  // messages in order to send one would be slow.
  let batches: number[][] = [];
  for (let limit = count + 1; batches.length <= count; limit *= 8) {
    const numbers = await dueBatches(query, key, now, Math.min(limit, count * size, room));
    batches = inBatches(numbers, size, (number) => number);
    if (numbers.length < limit) break;
  }
  const messages = await lockDue(query, key, now, batches.slice(0, count).flat().length);
  return inBatches(messages, size, ({ batch }) => batch).slice(0, count);
}

/** Groups the neighbours that have the same number, up to `size` of them. */
function inBatches<T>(items: T[], size: number, numberOf: (item: T) => unknown): T[][] {
  const batches: T[][] = [];
  for (const item of items) {
    const last = batches.at(-1);
    if (last && last.length < size && numberOf(last[0]!) === numberOf(item)) last.push(item);
    else batches.push([item]);
  }
  return batches;
}
