// A message's history of reports, which is kept in the receipts of its status events.

import { compact } from "../../core/json.ts";
import {
  DELIVERY_STATUSES,
  type DeliveryStatus,
  type FailureCause,
  type FailureFault,
  type Provider,
  type StatusEvent,
} from "../../model/events.ts";
import { compareText, inSlices, itemsPerStatement, type Query, toTime } from "../database.ts";
import { receiptRange } from "./receipt_key.ts";

/** One status that a provider reported. */
export interface StatusReport {
  /** The status, in the same words for every provider. */
  status: DeliveryStatus;
  /** The status in the provider's words. */
  providerStatus: string;
  /** Why the message failed, if this report says. */
  failureReason?: string;
  /** What the failure is down to, if the provider's code tells. */
  failureCause?: FailureCause;
  /** Whose fault the failure is, if the provider's code tells. */
  fault?: FailureFault;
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

/** What the history keeps of a status event. It outlives the event's payload. */
export function reportOf(event: StatusEvent): string {
  const { provider, to, status, providerStatus, failureReason, failureCause, fault, occurredAt } =
    event;
  return JSON.stringify({
    provider,
    to,
    status,
    providerStatus,
    failureReason,
    failureCause,
    fault,
    occurredAt,
  });
}

/** The status of each of these messages, for every provider and recipient that has one. */
export async function readStatuses(read: Query, ids: readonly string[]): Promise<MessageStatus[]> {
  const messages = await Promise.all(
    ids.map(async (id) => ({ id, range: await receiptRange(id) })),
  );
  const idOfPrefix = new Map(messages.map(({ id, range }) => [range[0], id]));
  const rows = await inSlices(
    messages,
    itemsPerStatement(read, 2),
    (slice) =>
      read<{ key: string; report: string; stored_at: number }>(
        `SELECT key, report, stored_at FROM inbox_receipts
       WHERE report IS NOT NULL AND (${slice.map(() => "key >= ? AND key < ?").join(" OR ")})`,
        slice.flatMap(({ range }) => range),
      ),
  );

  const reports = rows.map(({ key, report: json, stored_at }) => {
    const { provider, to, ...report }: MessageStatus = JSON.parse(json);
    const messageId = idOfPrefix.get(key.slice(0, key.indexOf("\t") + 1))!;
    const subject = { provider, messageId, to };
    return {
      json,
      subject,
      report: { ...report, receivedAt: toTime(stored_at) } as StatusReport,
    };
  });
  // Nothing in this order depends on arrival, so neither does the report that ends up on top.
  reports.sort((a, b) =>
    DELIVERY_STATUSES.indexOf(a.report.status) - DELIVERY_STATUSES.indexOf(b.report.status) ||
    Date.parse(a.report.occurredAt ?? "1970") - Date.parse(b.report.occurredAt ?? "1970") ||
    compareText(a.json, b.json)
  );

  const statuses = new Map<string, MessageStatus>();
  for (const { subject, report } of reports) {
    const identity = JSON.stringify(subject);
    const history = statuses.get(identity)?.history ?? [];
    history.push(report);
    statuses.set(identity, compact({ ...subject, ...report, history }));
  }
  return [...statuses].sort(([a], [b]) => compareText(a, b)).map(([, status]) => status);
}
