import { compact } from "../../http/json.ts";
import type { DeliveryStatus, Provider, StatusEvent } from "../../webhooks/events.ts";
import {
  compareText,
  fromColumn,
  inSlices,
  placeholders,
  type Query,
  toKey,
  toTime,
} from "./database.ts";

const RANKS: readonly DeliveryStatus[] = [
  "unknown",
  "queued",
  "sent",
  "failed",
  "delivered",
  "read",
];

/** One status that a provider reported. */
export interface StatusReport {
  /** The status, in the same words for every provider. */
  status: DeliveryStatus;
  /** The status in the provider's words. */
  providerStatus: string;
  /** Why the message failed, if this report says. */
  failureReason?: string;
  /** When it happened by the provider's clock, if the provider says. */
  occurredAt?: string;
  /** When the inbox stored it. */
  receivedAt: string;
}

/** Where a message stands for one recipient: the highest report, with all the others. */
export interface MessageStatus extends StatusReport {
  /** The service that carried it. */
  provider: Provider;
  /** The id that the send returned. */
  messageId: string;
  /** The recipient, if the provider's reports name one. */
  to?: string;
  /** Every distinct report, from the lowest status to the highest. */
  history: StatusReport[];
}

interface ReportRow {
  message_id: string;
  provider: string;
  report: string;
  received_at: number;
}

/** What the history keeps of a status event. It outlives the event's payload. */
export function reportOf(event: StatusEvent): string {
  const { to, status, providerStatus, failureReason, occurredAt } = event;
  return JSON.stringify({ to, status, providerStatus, failureReason, occurredAt });
}

/** The status of each of these messages, for every provider and recipient that has one. */
export async function readStatuses(read: Query, ids: readonly string[]): Promise<MessageStatus[]> {
  const idOfKey = new Map<string, string>();
  for (const id of ids) idOfKey.set(await toKey(id), id);
  const rows = await inSlices([...idOfKey.keys()], (keys) =>
    read<ReportRow>(
      `SELECT message_id, provider, report, received_at FROM inbox_receipts
       WHERE message_id IN (${placeholders(keys)}) AND report IS NOT NULL`,
      keys,
    ));

  const reports = rows.map((row) => {
    const { to, ...report }: StatusReport & { to?: string } = JSON.parse(row.report);
    return { row, to, report: { ...report, receivedAt: toTime(row.received_at) } };
  });
  // Nothing in this order depends on arrival, so neither does the report that ends up on top.
  reports.sort((a, b) =>
    RANKS.indexOf(a.report.status) - RANKS.indexOf(b.report.status) ||
    Date.parse(a.report.occurredAt ?? "1970") - Date.parse(b.report.occurredAt ?? "1970") ||
    compareText(a.row.report, b.row.report)
  );

  const statuses = new Map<string, MessageStatus>();
  for (const { row, to, report } of reports) {
    const identity = JSON.stringify([row.message_id, row.provider, to]);
    const history = statuses.get(identity)?.history ?? [];
    history.push(report);
    const subject = { provider: fromColumn(row.provider), messageId: idOfKey.get(row.message_id)! };
    statuses.set(identity, compact({ ...subject, to, ...report, history }));
  }
  return [...statuses].sort(([a], [b]) => compareText(a, b)).map(([, status]) => status);
}
