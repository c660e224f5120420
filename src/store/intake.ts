import type { WebhookEvent } from "../webhooks/events.ts";
import { compareText, type Dialect, insertRows, type Query } from "./database.ts";
import { receiptKey } from "./receipt_key.ts";
import { type Heard, recordSenders, toHeard } from "./senders.ts";
import { reportOf } from "./statuses.ts";

/** An event that is ready to be written, so that nothing about it can fail a shared commit. */
export interface Arrival {
  key: string;
  json: string;
  report: string | null;
  heard?: Heard;
}

/** Prepares an event for {@link storeArrivals}. */
export async function toArrival(event: WebhookEvent): Promise<Arrival> {
  const report = event.kind === "status" ? reportOf(event) : null;
  const heard = event.kind === "inbound" ? await toHeard(event) : undefined;
  return { key: await receiptKey(event), json: JSON.stringify(event), report, heard };
}

/** Stores the arrivals that are not redeliveries, and returns them. */
export async function storeArrivals(
  query: Query,
  dialect: Dialect,
  arrivals: readonly Arrival[],
): Promise<Arrival[]> {
  const { now } = dialect;
  // The sort is stable, so of two copies in one commit the first is the one that is kept.
  const receipts = [...arrivals].sort((a, b) => compareText(a.key, b.key));
  const inserted = await insertRows<{ key: string }>(
    query,
    receipts.map(({ key, report }) => [key, report]),
    `(?, ?, ${now})`,
    (values) =>
      `INSERT INTO inbox_receipts (key, report, received_at) VALUES ${values}
       ON CONFLICT DO NOTHING RETURNING key`,
  );
  const unseen = new Set(inserted.map(({ key }) => key));
  const fresh = arrivals.filter(({ key }) => unseen.delete(key));
  await insertRows(
    query,
    fresh.map(({ json }) => [json]),
    `(?, ${now}, ${now})`,
    (values) => `INSERT INTO inbox_events (event, due_at, received_at) VALUES ${values}`,
  );
  const heard = fresh.map(({ heard }) => heard).filter((heard) => heard !== undefined);
  await recordSenders(query, dialect, heard);
  return fresh;
}
