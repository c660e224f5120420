// Which of a provider's reports are about which message.

import { groupBy } from "../core/collections.ts";
import { personOf } from "./address.ts";
import type { StatusEvent } from "./events.ts";
import type { Failure } from "./failure.ts";
import { type MessageRecord, unsettledAttempt } from "./message.ts";
import { confirm, deliver } from "./transitions.ts";

/** The part of a status event that bears on a message. */
export type MessageReport = Pick<
  StatusEvent,
  | "provider"
  | "messageId"
  | "to"
  | "status"
  | "failureReason"
  | "failureCause"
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
    const attempt = unsettledAttempt(message);
    // A report that echoes the reference proves the send. All the recipients of a batch share one
    // reference, so for a batch the report must also name the recipient.
    const [proof] = (attempt?.shared ? [person] : [person, ""])
      .flatMap((who) =>
        byReference.get(reportKey(attempt?.provider, attempt?.reference, who)) ?? []
      );
    const sent = proof ? confirm(message, proof.reference!, proof.messageId) : message;

    const from = sent.attempts.at(-1)?.from;
    return [person, ""]
      .flatMap((who) => byId.get(reportKey(sent.provider, sent.messageId, who)) ?? [])
      .reduce((next, report) => {
        const { status, failureReason: reason } = report;
        return deliver(next, { status, reason, failure: readFailure(report, from) }, now);
      }, sent);
  };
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
