// Waiting messages are indexed by their routing. Those with the same routing can take the same
// routes and meet the same holds, so a worker can pass over all of them without reading any.

import { HOUR_MS } from "../core/timing.ts";
import { channelOf, type MessageRecord } from "./message.ts";

/** How much of a sender is indexed. No real one is longer, and an index cannot hold any length. */
export const MAX_TEXT_LENGTH = 100;
/** The order of a routing's fields in its key. Keys are stored, so a change needs a migration. */
const FIELDS = [
  "via",
  "from",
  "broadcast",
  "triedLast",
  "channel",
  "service",
  "mediaCount",
  "isTemplate",
  "isReply",
] as const;

/** Who sends a waiting message: the workers of its queue, or one run of its broadcast. */
export type Scope = `queue:${string}` | `run:${string}`;

/** All that decides which way a waiting message can go. */
export interface Routing
  extends Pick<MessageRecord, "via" | "from" | "service" | "broadcast" | "triedLast"> {
  readonly channel?: string;
  readonly mediaCount?: number;
  readonly isTemplate?: boolean;
  readonly isReply?: boolean;
}

/** The routing of a message. */
export function routingOf(message: MessageRecord): Routing {
  const { via, from, service, broadcast, triedLast, body, answers } = message;
  return {
    via,
    from,
    service,
    broadcast,
    triedLast,
    channel: channelOf(message),
    mediaCount: body?.mediaUrls?.length,
    isTemplate: body?.template !== undefined,
    isReply: answers !== undefined,
  };
}

/**
 * The stored form of a message's scope and routing, if it is waiting to be sent. The key of a
 * scheduled message also has its hour, so that nobody looks at its sender until then.
 */
export function routingKey(message: MessageRecord): string | undefined {
  const { state, dueAt, run, queue = "" } = message;
  if (state === "sending" || dueAt === undefined && !run) return undefined;
  const scope: Scope = run ? `run:${run.id}` : `queue:${queue}`;
  const routing = routingOf(message);
  const values = FIELDS.map((name) => routing[name] || 0)
    .map((value) => typeof value === "string" ? value.slice(0, MAX_TEXT_LENGTH) : value);
  const isScheduled = !run && !message.triedLast && (message.sendAt || message.hours);
  return JSON.stringify([scope, hourOf(isScheduled ? dueAt! : 0), ...values]);
}

/** Undoes {@link routingKey}. None of the key's messages is due before `notBefore`. */
export function parseRouting(key: string): Routing & { isForRun: boolean; notBefore: number } {
  const [scope, hour, ...values] = JSON.parse(key);
  const entries = FIELDS.flatMap((name, index) => values[index] ? [[name, values[index]]] : []);
  const fields = { via: "", from: "", ...Object.fromEntries(entries) };
  return { ...fields, isForRun: scope.startsWith("run:"), notBefore: Number(hour) * HOUR_MS };
}

/** The texts before a scope's first routing key, before those of later hours, and after its last. */
export function routingRange(
  scope: Scope,
  now: number,
): { start: string; later: string; end: string } {
  const prefix = `[${JSON.stringify(scope)}`;
  return { start: `${prefix},`, later: `${prefix},"${hourOf(now + HOUR_MS)}`, end: `${prefix}-` };
}

function hourOf(time: number): string {
  return `${Math.floor(time / HOUR_MS)}`.padStart(8, "0");
}
