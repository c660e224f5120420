// Stores the events that arrive, and drops those whose receipt it has already.

import { textOf } from "../../core/json.ts";
import { check } from "../../core/validate.ts";
import type { ConsentReading } from "../../model/consent.ts";
import type { WebhookEvent } from "../../model/events.ts";
import { compareText, forRows, type Query, type SqlValue } from "../database.ts";
import type { EventClaim } from "./claims.ts";
import { type LastInbound, recordLastInbound, toLastInbound } from "./last_inbound.ts";
import { receiptKey } from "./receipt_key.ts";
import { reportOf } from "./statuses.ts";

/**
 * An event with everything worked out that storing it needs. That is done before the commit, so
 * that one bad event cannot fail a commit which others share.
 */
export interface Arrival extends ConsentReading {
  key: string;
  json: string;
  report: string | null;
  lastInbound?: LastInbound;
  /** The contexts of the spans that its runs link to, with spaces between them. */
  traces?: string;
}

/** Prepares an event for {@link storeArrivals}. */
export async function toArrival(reading: ConsentReading, traces?: string): Promise<Arrival> {
  const { event } = reading;
  const { samePerson = [] } = event;
  check(
    Array.isArray(samePerson) && samePerson.every(textOf),
    "An event's samePerson must be a list of addresses",
  );
  return {
    ...reading,
    traces,
    key: await receiptKey(event),
    json: JSON.stringify(event),
    report: event.kind === "status" ? reportOf(event) : null,
    lastInbound: event.kind === "inbound" ? await toLastInbound(event) : undefined,
  };
}

/** The same arrival, with an event from which some of the provider's words have been removed. */
export function withEvent(arrival: Arrival, event: WebhookEvent): Arrival {
  const words = event.kind === "status" ? event.failureReason : arrival.decision?.words;
  return {
    ...arrival,
    event,
    json: JSON.stringify(event),
    report: event.kind === "status" ? reportOf(event) : null,
    decision: arrival.decision && { ...arrival.decision, words },
  };
}

/** How many new events a worker can start at once, and the lease that it gives them. */
export interface FreeSlots {
  free: number;
  leaseMs: number;
}

/**
 * Stores the arrivals that are not redeliveries, and returns them. As many as the worker has free
 * slots for are stored as claimed.
 */
export async function storeArrivals(
  query: Query,
  arrivals: readonly Arrival[],
  slots: FreeSlots | undefined,
): Promise<{ fresh: Arrival[]; claims: EventClaim[] }> {
  if (!arrivals.length) return { fresh: [], claims: [] };
  const { now } = query.dialect;
  // Transactions that insert keys in one order cannot deadlock. The sort is stable, so if one
  // commit has two copies of an event, the first is kept.
  const receipts = [...arrivals].sort((a, b) => compareText(a.key, b.key));
  const inserted = await forRows<{ key: string }>(
    query,
    receipts.map(({ key, report }) => [key, report]),
    `(?, ?, ${now})`,
    (values) =>
      `INSERT INTO inbox_receipts (key, report, stored_at) VALUES ${values}
       ON CONFLICT DO NOTHING RETURNING key`,
  );
  const unseen = new Set(inserted.map(({ key }) => key));
  const fresh = arrivals.filter(({ key }) => unseen.delete(key));
  if (fresh.length) query.wakeAt?.(Date.now());
  const token = crypto.randomUUID();
  const claimed = fresh.slice(0, slots?.free ?? 0);
  const ids = await forRows<{ id: number }>(
    query,
    claimed.map((arrival) => [...eventColumns(arrival), token]),
    `(?, ?, ?, ?, 'running', 1, ${now} + ${slots?.leaseMs}, ${now})`,
    (values) =>
      `INSERT INTO inbox_events
         (event, person, traces, claim_token, state, attempts, due_at, received_at)
       VALUES ${values} RETURNING id`,
  );
  // Ids rise in the order of the rows, whatever order they are returned in.
  const claims = ids.sort((a, b) => a.id - b.id).map(({ id }, index) => {
    const { json, traces } = claimed[index]!;
    return { id, token, attempt: 1, json, traces };
  });
  await forRows(
    query,
    fresh.slice(claimed.length).map(eventColumns),
    `(?, ?, ?, ${now}, ${now})`,
    (values) =>
      `INSERT INTO inbox_events (event, person, traces, due_at, received_at) VALUES ${values}`,
  );
  await recordLastInbound(query, fresh.flatMap(({ lastInbound }) => lastInbound ?? []));
  return { fresh, claims };
}

function eventColumns({ json, lastInbound, traces }: Arrival): SqlValue[] {
  return [json, lastInbound?.person ?? null, traces ?? null];
}
