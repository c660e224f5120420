import {
  compact,
  type Fields,
  fieldsOf,
  listAt,
  numberAt,
  textAt,
  textOf,
} from "../../core/json.ts";
import { toAddress, toKeyAddress } from "../../model/address.ts";
import type { DeliveryStatus, StatusEvent } from "../../model/events.ts";
import { statusEvent, type StatusFields } from "../../webhooks/normalize.ts";
import { statusMap } from "../shared/events.ts";
import { reportedFailure } from "../shared/profile.ts";
import { SINCH_SMS, TOLL_FREE_STOP } from "./profile.ts";

const toStatus = statusMap({
  queued: ["Queued"],
  sent: ["Dispatched"],
  failed: ["Aborted", "Cancelled", "Rejected", "Deleted", "Failed", "Expired"],
  delivered: ["Delivered"],
});

/** How far a batch has got. */
export interface SinchBatchReport {
  /** The batch's id. */
  messageId: string;
  /** How many messages the batch has. */
  total: number;
  /** One entry for each of Sinch's status codes. `recipients` is only in a full report. */
  statuses: Array<{
    status: DeliveryStatus;
    providerStatus: string;
    code: number;
    count: number;
    recipients?: string[];
  }>;
}

/** Reads one recipient's report, which has the same form in a callback and in a reply. */
export function recipientStatus(report: Fields, raw: unknown = report): StatusEvent | undefined {
  const messageId = textOf(report.batch_id);
  const to = toAddress(report.recipient);
  const providerStatus = textOf(report.status);
  if (!messageId || !to || !providerStatus) return undefined;
  const status = toStatus(providerStatus);
  // Sinch writes the code as a number, and in places as a string.
  const code = typeof report.code === "number" ? String(report.code) : textOf(report.code);
  return statusEvent("sinch-sms", {
    identity: [toKeyAddress(report.recipient), providerStatus, code],
    messageId,
    status,
    providerStatus,
    from: report.applied_originator,
    to,
    failure: status === "failed"
      ? readFailure(code, providerStatus, textOf(report.applied_originator))
      : undefined,
    reference: fieldsOf(raw).client_reference,
    occurredAt: report.at,
    raw,
  });
}

/** A code that is not known is explained by the status, such as "Rejected". */
function readFailure(
  code: string | undefined,
  status: string,
  from: string | undefined,
): StatusFields["failure"] {
  const words = SINCH_SMS.readFailure!(code ?? "", from) ? undefined : status;
  const tollFreeCause = !from && code === TOLL_FREE_STOP ? "opted-out" : undefined;
  return { ...reportedFailure(SINCH_SMS, code, { words, from }), tollFreeCause };
}

/** Reads the reply to a request for a batch's report. */
export function readBatchReport(reply: unknown): SinchBatchReport {
  return {
    messageId: textAt(reply, "batch_id"),
    total: numberAt(reply, "total_message_count"),
    statuses: listAt(reply, "statuses").map((entry) => {
      const { code, recipients } = fieldsOf(entry);
      return compact({
        status: toStatus(textAt(entry, "status")),
        providerStatus: textAt(entry, "status"),
        code: Number(code),
        count: numberAt(entry, "count"),
        recipients: Array.isArray(recipients)
          ? recipients.flatMap((number) => toAddress(number) ?? [])
          : undefined,
      });
    }),
  };
}
