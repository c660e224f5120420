// Shares a loop's free slots among the lanes that have messages due, and locks those messages.

import { groupBy } from "../core/collections.ts";
import { likeness } from "../model/holds.ts";
import type { MessageRecord } from "../model/message.ts";
import { routingKey } from "../model/routing.ts";
import type { Query } from "../store/database.ts";
import {
  dueBatches,
  lockDue,
  lockFirstOfEach,
  lockSampled,
  sampleDue,
} from "../store/due_messages.ts";
import type { ClaimedRequest } from "./claim.ts";
import type { RoutingOpening } from "./openings.ts";
import type { Pacer } from "./pacer.ts";

/** A lane whose requests have been in flight for this long, on average, is served last. */
const SLOW_MS = 1_000;

/** What a loop has to give. */
export interface Capacity {
  slots: number;
  /** The most messages in all, and in one request. */
  room: number;
  batchSize: number;
  inFlight: readonly ClaimedRequest[];
  /** The requests that have just been recorded. */
  recorded: readonly ClaimedRequest[];
}

/** Locked messages for one request. */
export interface Pick {
  opening: RoutingOpening;
  messages: MessageRecord[];
}

/**
 * Picks the messages for as many requests as there are slots, and turns under the rate. Each lane
 * with nothing in flight gets a slot. The rest go to single messages before bulk, and to the lanes
 * that are answering quickly.
 */
export async function pickDue(
  query: Query,
  pacer: Pacer,
  open: readonly RoutingOpening[],
  { slots, room, batchSize, inFlight, recorded }: Capacity,
): Promise<Pick[]> {
  const laneOf = ({ route }: RoutingOpening | ClaimedRequest): string => route.lanes.sender;
  const busy = groupBy(inFlight, laneOf);
  const answered = new Set(recorded.map(laneOf));
  const probed = new Set(inFlight.flatMap(({ probes }) => [...probes.keys()]));
  // A probe goes alone, since the requests in flight may yet tell what it would.
  const mayStart = ({ probes }: RoutingOpening): boolean =>
    [...probes.keys()].every((name) => !probed.has(name) && !busy.has(name));
  const lanes = new Set(open.filter(mayStart).map(laneOf));
  const idle = new Set([...lanes].filter((lane) => !busy.has(lane)));

  const picks: Pick[] = [];
  /** With many senders, each gets one slot. Their messages are locked by one statement. */
  const oneEach = new Map<string, RoutingOpening>();
  for (const opening of inOrderOfService(open, (opening) => busy.get(laneOf(opening)) ?? [])) {
    const lane = laneOf(opening);
    const probes = [...opening.probes.keys()];
    const isIdle = idle.delete(lane);
    if (!mayStart(opening)) continue;
    const free = Math.min(slots - picks.length - oneEach.size, room - oneEach.size);
    // Until a lane has answered, it may be one that hangs, so it gets no slot that others want.
    const isUntried = lanes.size > 1 && !busy.has(lane) && !answered.has(lane);
    const most = probes.length ? 1 : isUntried ? 0 : free - idle.size;
    const share = Math.min(free, Math.max(most, Number(isIdle)));
    const turns = share > 0 ? pacer.take(share, opening.routing.broadcast !== undefined) : 0;
    if (!turns) continue;
    if (turns === 1 && lanes.size > 1 && !probes.length && !opening.routing.broadcast) {
      oneEach.set(opening.key, opening);
      continue;
    }

    const size = Math.min(batchSize, opening.route.maxRecipients);
    const taken = needsChosenProbe(opening)
      ? await lockProbe(query, open.filter((other) => laneOf(other) === lane))
      : (await lockBatches(query, opening, { count: turns, size, room: room - oneEach.size }))
        .map((messages) => ({ opening, messages }));
    pacer.giveBack(turns - taken.length);
    picks.push(...taken);
    for (const name of taken.length ? probes : []) probed.add(name);
    for (const { messages } of taken) room -= messages.length;
  }
  if (!oneEach.size) return picks;
  const firsts = await lockFirstOfEach(query, [...oneEach.keys()], Date.now());
  pacer.giveBack(oneEach.size - firsts.length);
  return picks.concat(
    firsts.map((first) => ({ opening: oneEach.get(routingKey(first)!)!, messages: [first] })),
  );
}

function inOrderOfService(
  open: readonly RoutingOpening[],
  inFlightOn: (opening: RoutingOpening) => readonly ClaimedRequest[],
): RoutingOpening[] {
  const now = Date.now();
  return open.map((opening) => {
    const { routing, probes, firstAt } = opening;
    const requests = inFlightOn(opening);
    const waitedMs = requests.reduce((sum, { claimedAt }) => sum + now - claimedAt, 0);
    const isSlow = waitedMs > SLOW_MS * requests.length;
    const isBulk = routing.broadcast !== undefined;
    // An account is best probed through a lane that has not failed itself.
    return {
      opening,
      ranks: [Number(probes.size > 1), Number(isSlow), Number(isBulk), waitedMs, firstAt],
    };
  }).sort((a, b) => a.ranks.map((rank, index) => rank - b.ranks[index]!).find(Boolean) ?? 0)
    .map(({ opening }) => opening);
}

/** Whether the lane's failures may lie with some messages, or may cost more of them. */
function needsChosenProbe({ probes }: RoutingOpening): boolean {
  return [...probes.values()].some(({ cause }) => cause !== "pause" && cause !== "credentials");
}

/**
 * Locks one of a lane's messages, from a routing that has not failed if there is one. Every second
 * probe takes the number that is least like those that failed. The others take any, since the
 * numbers that can be reached may be the ones that are most alike.
 */
async function lockProbe(query: Query, openings: readonly RoutingOpening[]): Promise<Pick[]> {
  const trouble = [...openings[0]!.probes.values()][0]!;
  const { count, failedAt } = trouble;
  const untried = openings.filter(({ routing }) => routing.triedLast === undefined);
  const sample: Array<{ opening: RoutingOpening; id: number; rank: number }> = [];
  for (const opening of untried.length ? untried : openings) {
    const options = { now: Date.now(), since: failedAt, seed: count % 1_000 + 1 };
    for (
      const [place, { id, person }] of (await sampleDue(query, opening.key, options)).entries()
    ) {
      const isNew = place === 0 && opening.newestAt! > failedAt;
      const rank = isNew ? -1 : count % 2 ? likeness(person, trouble) : Number(place > 0);
      sample.push({ opening, id, rank });
    }
  }
  const [chosen] = sample.sort((a, b) => a.rank - b.rank);
  const messages = chosen ? await lockSampled(query, chosen.opening.key, chosen.id) : [];
  return chosen && messages.length ? [{ opening: chosen.opening, messages }] : [];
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
