// The jobs that wait for a slot, sorted so that a sender which is held back blocks no other.

import type { Provider } from "../model/events.ts";
import { batchKey, type MessageRecord } from "../model/message.ts";
import type { Job } from "./claim.ts";
import type { SendRoute } from "./routes.ts";

/**
 * The waiting jobs that have the same provider, sender and fallbacks. A failure holds back a whole
 * lane, and no other.
 */
export interface Lane<J extends Job> {
  readonly via: Provider;
  readonly from: string;
  readonly bulk: boolean;
  readonly routes: ReadonlyArray<Required<SendRoute>>;
  /** Each batch says the same to different people. */
  readonly batches: J[][];
}

/** Jobs for one route, taken out of their lane. */
export interface Batch<J extends Job> {
  readonly jobs: J[];
  /** The routes of the lane. */
  readonly routes: Lane<J>["routes"];
}

/** The waiting jobs of one scheduler. */
export class Backlog<J extends Job> {
  readonly #lanes = new Map<string, Lane<J>>();

  /** The lanes that have jobs, in the order in which to serve them: single messages before bulk. */
  get lanes(): Array<Lane<J>> {
    return [...this.#lanes.values()].sort((a, b) => Number(a.bulk) - Number(b.bulk));
  }

  /** Adds a batch at the back of its lane, or at the front if it is being tried again. */
  add({ jobs, routes }: Batch<J>, place: "back" | "front"): void {
    const { via, from, broadcast } = jobs[0]!.message;
    const lane = { via, from, bulk: broadcast !== undefined, routes, batches: [] };
    const key = keyOf(lane);
    if (!this.#lanes.has(key)) this.#lanes.set(key, lane);
    this.#lanes.get(key)!.batches[place === "back" ? "push" : "unshift"](jobs);
  }

  /** Takes up to `limit` jobs of a lane's first batch. The lane then goes behind the others. */
  take(lane: Lane<J>, limit: number): Batch<J> {
    const { batches, routes } = lane;
    const jobs = batches[0]!.splice(0, limit);
    if (!batches[0]!.length) batches.shift();
    const key = keyOf(lane);
    this.#lanes.delete(key);
    if (batches.length) this.#lanes.set(key, lane);
    return { jobs, routes };
  }

  /** Takes out a whole lane. */
  remove(lane: Lane<J>): void {
    this.#lanes.delete(keyOf(lane));
  }

  /** Takes out every job. */
  clear(): J[] {
    const jobs = [...this.#lanes.values()].flatMap(({ batches }) => batches.flat());
    this.#lanes.clear();
    return jobs;
  }
}

/** Groups the messages of broadcasts that say the same, keeping their order. Others go alone. */
export function toBatches<J extends Job>(
  jobs: readonly J[],
  routesOf: (message: MessageRecord) => Lane<J>["routes"],
  batchSize: number,
): Array<Batch<J>> {
  const batches: Array<Batch<J>> = [];
  const open = new Map<string, { batch: Batch<J>; people: Set<string> }>();
  for (const job of jobs) {
    const { message } = job;
    const key = message.broadcast === undefined ? message.key : batchKey(message);
    let group = open.get(key);
    const limit = Math.min(batchSize, group?.batch.routes[0]?.maxRecipients ?? 1);
    // A provider drops a number that one request repeats.
    if (!group || group.people.size >= limit || group.people.has(message.person)) {
      group = { batch: { jobs: [], routes: routesOf(message) }, people: new Set() };
      open.set(key, group);
      batches.push(group.batch);
    }
    group.batch.jobs.push(job);
    group.people.add(message.person);
  }
  return batches;
}

function keyOf({ via, from, bulk, routes }: Lane<Job>): string {
  return JSON.stringify([via, from, bulk, routes.map(({ provider, from }) => [provider, from])]);
}
