import { requireText } from "../../http/validate.ts";
import type { WebhookEvent } from "../../webhooks/events.ts";
import { compareText, type Dialect, insertRows, type Query, toKey } from "./database.ts";
import { reportOf } from "./statuses.ts";

/** The primary key of an event's receipt: its message id, provider and key. */
export type ReceiptKey = [string, string, string];

/** An event that is ready to be written, so that nothing about it can fail a shared commit. */
export interface Arrival {
  key: ReceiptKey;
  /** The key as one string. */
  identity: string;
  json: string;
  report: string | null;
}

interface ReceiptRow {
  message_id: string;
  provider: string;
  event_key: string;
}

/** Works out the key of an event's receipt. */
export async function receiptKey(event: WebhookEvent): Promise<ReceiptKey> {
  return [
    await toKey(event.kind === "other" ? "" : requireText("An event's messageId", event.messageId)),
    await toKey(requireText("An event's provider", event.provider)),
    await toKey(requireText("An event's key", event.key)),
  ];
}

/** Prepares an event for {@link storeArrivals}. */
export async function toArrival(event: WebhookEvent): Promise<Arrival> {
  const key = await receiptKey(event);
  const report = event.kind === "status" ? reportOf(event) : null;
  return { key, identity: key.join("\n"), json: JSON.stringify(event), report };
}

/** Stores the arrivals that are not redeliveries, and returns them. */
export async function storeArrivals(
  query: Query,
  { now }: Dialect,
  arrivals: readonly Arrival[],
): Promise<Arrival[]> {
  // The sort is stable, so of two copies in one commit the first is the one that is kept.
  const receipts = [...arrivals].sort((a, b) => compareText(a.identity, b.identity));
  const inserted = await insertRows<ReceiptRow>(
    query,
    receipts.map(({ key, report }) => [...key, report]),
    `(?, ?, ?, ?, ${now})`,
    (values) =>
      `INSERT INTO inbox_receipts (message_id, provider, event_key, report, received_at)
       VALUES ${values} ON CONFLICT DO NOTHING RETURNING message_id, provider, event_key`,
  );
  const unseen = new Set(inserted.map((r) => `${r.message_id}\n${r.provider}\n${r.event_key}`));
  const fresh = arrivals.filter(({ identity }) => unseen.delete(identity));
  await insertRows(
    query,
    fresh.map(({ json }) => [json]),
    `(?, ${now}, ${now})`,
    (values) => `INSERT INTO inbox_events (event, due_at, received_at) VALUES ${values}`,
  );
  return fresh;
}
