// The checks of our own side: the database, and the troubles that are noted in it.

import { type Inbox, InboxError } from "@messaging/sdk/inbox";
import type { OutboxHealth } from "@messaging/sdk/outbox";
import { type DatabaseOptions, openDatabase, type OpenInbox } from "../../app/database.ts";
import { counted, errorText } from "../../app/text.ts";
import { type Finding, findingsOf } from "./finding.ts";

const MAX_EVENT_LAG_MS = 60_000;
/** Fewer refusals than this may be a stranger's junk. The alert rules draw the same line. */
const MIN_REFUSALS = 3;

/** Opens the database without creating or migrating it. */
export async function checkDatabase(options: DatabaseOptions): Promise<[Finding, OpenInbox?]> {
  const { ok, fault } = findingsOf("database");
  const place = "path" in options ? options.path : "DATABASE_URL";
  try {
    const opened = await openDatabase(options, { create: false, migrate: false });
    return [ok(`The inbox at ${place} is in this release's format`), opened];
  } catch (error) {
    const { cause } = error as Error;
    const isMissing = cause instanceof InboxError && cause.code === "missing_store";
    return [
      fault(
        isMissing
          ? `There is no inbox at ${place}: start \`messaging webhook\` once, or check DATABASE_URL`
          : errorText(error),
      ),
    ];
  }
}

/** Looks for messages and events that should have been dealt with by now. */
export async function checkOverdue(
  inbox: Inbox,
  { overdue, overdueSince }: OutboxHealth,
): Promise<Finding> {
  const { ok, fault } = findingsOf("overdue work");
  const { lagMs } = await inbox.stats();
  const late = [
    overdue && `${counted(overdue, "message")} waiting since ${overdueSince}`,
    lagMs > MAX_EVENT_LAG_MS && `events waiting for ${Math.round(lagMs / 1000)} s`,
  ].filter(Boolean);
  if (!late.length) return ok("Nothing is overdue");
  return fault(
    `It has ${late.join(", and ")}: ` +
      `run \`messaging webhook\` with their SEND_PROVIDER and SEND_QUEUE, and read its log`,
  );
}

/** Reports the webhooks that a server has refused since it last accepted one. */
export function checkRefusals({ refusedWebhooks = [], serverSeenAt }: OutboxHealth): Finding[] {
  const { ok, fault, unknown } = findingsOf("webhooks");
  if (!refusedWebhooks.length) {
    return [serverSeenAt ? ok("No server has noted a refusal") : unknown("No server has run yet")];
  }
  return refusedWebhooks.map(({ route, status, count, since, lastAt }) =>
    (status === 503 || count >= MIN_REFUSALS ? fault : unknown)(
      `${route} has refused ${counted(count, "webhook")} with ${status} since ${since}, ` +
        `the last at ${lastAt}: ` +
        (status === 401 ? "check the server's secret and PUBLIC_URL" : "read the server's log"),
    )
  );
}

/** Reports what reconciling failed at or could not ask about, and else how recently it worked. */
export function checkReconciling(health: OutboxHealth, intervalMs: number): Finding[] {
  const { ok, fault, unknown } = findingsOf("reconciling");
  const { reconciledAt, reconcileFailure: failure, unasked = [] } = health;
  const faults = [
    ...failure ? [`It failed at ${failure.at}: ${failure.reason}`] : [],
    ...unasked.map(({ provider, from, reason }) =>
      `It could not ask ${provider} about ${from}, so a STOP to it may be missing: ${reason}`
    ),
  ];
  if (faults.length) return faults.map(fault);
  const off = intervalMs ? "" : ". RECONCILE_INTERVAL_MS turns it off in the server";
  if (!reconciledAt) return [unknown(`It has not run to its end yet${off}`)];
  const isRecent = Date.now() - Date.parse(reconciledAt) <= 2 * intervalMs;
  return [(isRecent ? ok : unknown)(`It last succeeded at ${reconciledAt}${off}`)];
}
