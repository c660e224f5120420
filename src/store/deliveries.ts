// Keeps each message's `delivery` in step with the reports, whichever of the two is stored first.

import { causeOf } from "../sms/failures.ts";
import { personOf } from "../sms/person.ts";
import type { StatusEvent } from "../webhooks/events.ts";
import { DELIVERY_STATUSES } from "../webhooks/normalize.ts";
import {
  type Database,
  type Dialect,
  inSlices,
  placeholders,
  type Query,
  readClock,
} from "./database.ts";
import {
  doubtfulAttempt,
  findMessages,
  inState,
  saveMessages,
  selectMessages,
  type StoredMessage,
  toIdColumn,
} from "./messages.ts";
import type { Decision } from "./opt_outs.ts";
import { personKey } from "./senders.ts";
import { readStatuses } from "./statuses.ts";

/** What a status says about a message. */
export type Report = Pick<
  StatusEvent,
  "provider" | "messageId" | "to" | "status" | "failureReason" | "failureCause" | "reference"
>;

/**
 * Applies reports to the messages that they are about, and returns the opt-outs that this reveals.
 */
export async function settleMessages(
  query: Query,
  dialect: Dialect,
  reports: readonly Report[],
): Promise<Decision[]> {
  const keys = await keysToSettle(query, dialect, reports);
  if (!keys.length) return [];
  const locked = await findMessages(query, dialect, keys, "lock");
  const now = await readClock(query, dialect);
  const changed = applyReports(locked, reports, now);
  await saveMessages(query, changed, now);
  return optOutsOf(changed);
}

/** The reports that came before these messages had their ids. */
export function earlyReports(query: Query, messages: readonly StoredMessage[]): Promise<Report[]> {
  return readStatuses(query, [...new Set(messages.flatMap(({ messageId }) => messageId ?? []))]);
}

/**
 * Where transactions overlap, a report and its message's id can be committed at the same moment,
 * and each miss the other. So both sides look again once they have committed.
 */
export async function settleAfterCommit(
  database: Database,
  reports: () => readonly Report[] | Promise<Report[]>,
): Promise<void> {
  const { dialect, read } = database;
  if (!dialect.forUpdate) return;
  try {
    const found = await reports();
    if (!(await keysToSettle(read, dialect, found)).length) return;
    await database.transaction((query) => settleMessages(query, dialect, found));
  } catch {
    // What the caller stored is safe, and the report is in the message's history either way.
  }
}

/** Changes the messages in place, and returns those that changed. */
export function applyReports(
  messages: readonly StoredMessage[],
  reports: readonly Report[],
  now: number,
): StoredMessage[] {
  if (!reports.length || !messages.length) return [];
  const bySubject = new Map<string, Report[]>();
  for (const report of reports) {
    const person = report.to === undefined ? "" : personOf(report.to);
    for (const mark of new Set([report.messageId, report.reference ?? report.messageId])) {
      const subject = `${mark}\n${person}`;
      bySubject.set(subject, [...bySubject.get(subject) ?? [], report]);
    }
  }
  return messages.filter((message) => {
    const doubt = doubtfulAttempt(message);
    const about = (mark: string | undefined, unnamedToo: boolean): Report[] =>
      [personOf(message.to), ...unnamedToo ? [""] : []]
        .flatMap((person) => mark && bySubject.get(`${mark}\n${person}`) || []);
    // A batch shares its reference, so there a report must name the recipient to settle anything.
    const proof = about(doubt?.reference, !doubt?.shared)
      .find(({ provider, reference }) =>
        provider === doubt?.provider && reference === doubt.reference
      );
    if (proof) {
      const { provider, messageId } = proof;
      Object.assign(doubt!, { state: "sent", messageId, reason: undefined });
      Object.assign(message, { state: "sent", provider, messageId });
      message.reason = message.dueAt = undefined;
    }
    const own = about(message.messageId, true)
      .filter(({ provider, messageId }) =>
        provider === message.provider && messageId === message.messageId
      );
    return own.filter((report) => raise(message, report, now)).length > 0 || proof;
  });
}

/** The opt-outs that providers gave as the reason why these messages failed. */
export function optOutsOf(messages: readonly StoredMessage[]): Decision[] {
  return messages.filter(({ cause }) => cause === "opted-out").map((message) => ({
    person: message.person,
    address: message.to,
    optedOut: true,
    source: message.provider!,
    words: message.reason,
    // The refusal says how things stood at the send, and a START may have come since.
    at: message.attempts.at(-1)?.at,
  }));
}

/** The highest status stands, so the order of arrival makes no difference. */
function raise(message: StoredMessage, report: Report, now: number): boolean {
  const { status, provider, failureReason, failureCause } = report;
  const rise = DELIVERY_STATUSES.indexOf(status) - DELIVERY_STATUSES.indexOf(message.delivery!);
  const failed = status === "failed";
  const from = message.attempts.at(-1)?.from;
  const cause = failed ? causeOf(provider, failureReason, from) ?? failureCause : undefined;
  if (rise < 0 || rise === 0 && (!cause || message.cause)) return false;
  if (status !== "read" || message.delivery !== "delivered") message.reportedAt = now;
  Object.assign(message, { delivery: status, reason: failed ? failureReason : undefined, cause });
  return true;
}

/** Finds the messages that the reports would change, and locks nothing. */
async function keysToSettle(
  query: Query,
  dialect: Dialect,
  reports: readonly Report[],
): Promise<string[]> {
  const found = new Map<string, StoredMessage>();
  async function seek(
    wanted: readonly Report[],
    mark: "messageId" | "reference",
    tests: [string, string],
  ): Promise<void> {
    const rows: string[][][] = [[], []];
    for (const report of wanted) {
      const person = report.to ? [await personKey(report.to)] : [];
      rows[person.length]!.push([toIdColumn(report[mark]!), ...person]);
    }
    for (const [named, test] of tests.entries()) {
      const messages = await inSlices(rows[named]!, (slice) => {
        const values = slice.map((row) => `(${placeholders(row)})`);
        return selectMessages(
          query,
          dialect,
          test,
          slice.flat(),
          `(VALUES ${values}) AS wanted CROSS JOIN`,
        );
      });
      for (const message of messages) found.set(message.key, message);
    }
  }

  // A batch of 1,000 shares its id, so a report that names its recipient is looked up by both.
  await seek(reports, "messageId", [
    "message_id = column1",
    "message_id = column1 AND person = column2",
  ]);
  const known = new Set(
    [...found.values()].flatMap(({ messageId, to }) => [`${messageId} `, `${messageId} ${to}`]),
  );
  const strays = reports.filter(({ reference, messageId, to = "" }) =>
    reference && !known.has(`${messageId} ${to}`)
  );
  await seek(strays, "reference", [
    `reference = column1 AND ${inState("sending", "unknown")}`,
    "reference = column1 AND person = column2",
  ]);
  return applyReports([...found.values()], reports, 0).map(({ key }) => key);
}
