// Keeps each message's `delivery` in step with the reports, whichever of the two is stored first.

import { groupBy } from "../core/collections.ts";
import { type Decision, optOutRevealed } from "../model/consent.ts";
import { type Failure, toFailure } from "../model/failure.ts";
import type { MessageRecord } from "../model/message.ts";
import { type MessageReport, reportApplier } from "../model/reports.ts";
import { codeOf, type SenderProfile } from "../providers/shared/profile.ts";
import { isTollFree } from "../sms/phone.ts";
import type { Database, Query } from "../store/database.ts";
import { readStatuses } from "../store/inbox/statuses.ts";
import { recordDecisions } from "../store/opt_outs.ts";
import { changeMessages, type MessageChange } from "../store/outbox/changes.ts";
import { reportedMessages } from "../store/outbox/lists.ts";

const MAX_RECHECK_TRIES = 3;

/** By provider, the profiles of the clients that an inbox's outboxes have. */
export type Profiles = ReadonlyMap<string, SenderProfile>;

/** Makes a function that applies to a message those of `reports` that are about it. */
export function withReports(
  profiles: Profiles,
  reports: readonly MessageReport[],
  now: number,
): (message: MessageRecord) => MessageRecord {
  return reportApplier(reports, (report, from) => readFailure(profiles, report, from), now);
}

/** The opt-outs that providers gave as their reason for these changes. */
export function optOutsIn(changes: Map<string, MessageChange>): Decision[] {
  return [...changes.values()].flatMap(({ before, after }) => optOutRevealed(before, after) ?? []);
}

/** The stored reports on these ids, which may have come before their messages had the ids. */
export function earlyReports(
  query: Query,
  outcomes: ReadonlyArray<{ messageId?: string }>,
): Promise<MessageReport[]> {
  return readStatuses(query, [...new Set(outcomes.flatMap(({ messageId }) => messageId ?? []))]);
}

/** Those of these reports that would change a message whose recipient has not been forgotten. */
export async function reportsWithNews<R extends MessageReport>(
  read: Query,
  profiles: Profiles,
  reports: readonly R[],
): Promise<R[]> {
  const messages = (await reportedMessages(read, reports)).filter(({ forgotten }) => !forgotten);
  const byId = groupBy(messages, ({ messageId }) => messageId);
  return reports.filter((report) =>
    messagesToChange(profiles, [report], byId.get(report.messageId) ?? []).length > 0
  );
}

/**
 * Applies reports to the messages that they are about, and returns the opt-outs that this reveals.
 */
export async function applyReports(
  query: Query,
  profiles: Profiles,
  reports: readonly MessageReport[],
  reported: readonly MessageRecord[],
): Promise<Decision[]> {
  const changes = await changeMessages(
    query,
    messagesToChange(profiles, reports, reported),
    (messages, now) => messages.map(withReports(profiles, reports, now)),
  );
  return optOutsIn(changes);
}

/**
 * Matches reports with messages once more, after a commit. On PostgreSQL, a report and the id of
 * its message can be committed at the same moment, so that neither transaction sees the other. Both
 * sides therefore call this afterwards. It never rejects: what the caller stored is safe, and the
 * report is in the message's history either way.
 */
export async function recheckReports(
  database: Database,
  profiles: Profiles,
  findReports: () => readonly MessageReport[] | Promise<MessageReport[]>,
): Promise<void> {
  if (!database.read.dialect.forUpdate) return;
  for (let tries = 0; tries < MAX_RECHECK_TRIES; tries++) {
    try {
      const reports = await findReports();
      const messages = messagesToChange(
        profiles,
        reports,
        await reportedMessages(database.read, reports),
      );
      if (!messages.length) return;
      return await database.transaction(async (query) =>
        await recordDecisions(query, await applyReports(query, profiles, reports, messages))
      );
    } catch {
      // The next try gets a new connection.
    }
  }
}

function messagesToChange(
  profiles: Profiles,
  reports: readonly MessageReport[],
  messages: readonly MessageRecord[],
): MessageRecord[] {
  if (!messages.length) return [];
  const apply = withReports(profiles, reports, 0);
  return messages.filter((message) => apply(message) !== message);
}

/**
 * What a reported failure means. A client's profile has the last word, since it is told the sender,
 * which the report may not name. A process that only receives has none, and goes by the event.
 */
function readFailure(
  profiles: Profiles,
  report: MessageReport,
  from: string | undefined,
): Failure | undefined {
  const { provider, failureReason = "", failureCause, tollFreeCause, fault } = report;
  const cause = isTollFree(from) && tollFreeCause || failureCause;
  const code = codeOf(failureReason);
  const meaning = profiles.get(provider)?.readFailure?.(code, from);
  const hasCode = meaning !== undefined || /^[\w-]+:|^\d+$/.test(failureReason);
  return toFailure({ ...meaning ?? { cause, fault }, code: hasCode ? code : undefined });
}
