// Which of a provider's reports are about which message.

import { groupBy } from "../core/collections.ts";
import { personOf } from "./address.ts";
import type { StatusEvent } from "./events.ts";
import type { Failure } from "./failure.ts";
import {
  type AttemptRecord,
  decidingAttempt,
  type MessageRecord,
  unsettledAttempt,
} from "./message.ts";
import { applyDelivery, confirm } from "./transitions.ts";

/** The part of a status event that bears on a message. */
export type MessageReport = Pick<
  StatusEvent,
  | "provider"
  | "messageId"
  | "to"
  | "status"
  | "failureReason"
  | "failureCause"
  | "tollFreeCause"
  | "fault"
  | "reference"
>;

/**
 * Says what a reported failure means. That can depend on the sender, which a report may not name.
 */
export type FailureReader = (
  report: MessageReport,
  from: string | undefined,
) => Failure | undefined;

/** Makes a function that applies to a message all the reports that are about it. */
export function reportApplier(
  reports: readonly MessageReport[],
  readFailure: FailureReader,
  now: number,
): (message: MessageRecord) => MessageRecord {
  const byId = indexBy(reports, "messageId");
  const byReference = indexBy(reports, "reference");

  return (message) => {
    if (!reports.length) return message;
    const person = personOf(message.to);
    const proof = proofAmong(byReference, message, person);
    const sent = proof ? confirm(message, proof.reference!, proof.messageId) : message;

    const from = decidingAttempt(sent)?.from;
    return [person, ""]
      .flatMap((who) => byId.get(reportKey(sent.provider, sent.messageId, who)) ?? [])
      .reduce((next, report) => {
        const { status, failureReason: reason } = report;
        return applyDelivery(next, { status, reason, failure: readFailure(report, from) }, now);
      }, sent);
  };
}

/**
 * A report that proves that a message went out, by echoing the reference of one of its requests.
 */
function proofAmong(
  byReference: ReadonlyMap<string, MessageReport[]>,
  message: MessageRecord,
  person: string,
): MessageReport | undefined {
  const latest = unsettledAttempt(message);
  if (!latest) return undefined;
  // The recipients of a batch share one reference, so there a report must also name the recipient.
  const reportsOn = ({ provider, reference, shared }: AttemptRecord): MessageReport[] =>
    (shared ? [person] : [person, ""])
      .flatMap((who) => byReference.get(reportKey(provider, reference, who)) ?? []);
  // An earlier request counts only if it arrived. If it did not, the latest one still may have.
  const earlier = message.attempts.filter((each) => each !== latest && each.state === "unknown");
  return reportsOn(latest)[0] ??
    earlier.flatMap(reportsOn).find(({ status }) => status === "delivered" || status === "read");
}

function indexBy(
  reports: readonly MessageReport[],
  field: "messageId" | "reference",
): Map<string, MessageReport[]> {
  return groupBy(
    reports.filter((report) => report[field]),
    (report) => reportKey(report.provider, report[field], personOf(report.to ?? "")),
  );
}

function reportKey(
  provider: string | undefined,
  idOrReference: string | undefined,
  person: string,
): string {
  return JSON.stringify([provider, idOrReference, person]);
}
