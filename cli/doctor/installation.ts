// The checks of our own side: the database, the public address, and work that is waiting.

import { type Inbox, InboxError } from "@messaging/sdk/inbox";
import { Outbox } from "@messaging/sdk/outbox";
import { type DatabaseOptions, openDatabase, type OpenInbox } from "../../app/database.ts";
import { IDENTIFY_HEADER } from "../../app/identify.ts";
import { counted, errorText } from "../../app/text.ts";
import { CHECK_TIMEOUT_MS, type Finding, findingsOf, withoutCredentials } from "./finding.ts";

const MAX_EVENT_LAG_MS = 60_000;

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

/** Asks the route at the public address which inbox it stores in. */
export async function checkPublicUrl(
  route: string | undefined,
  inbox: Inbox | undefined,
): Promise<Finding> {
  const { ok, fault, unknown } = findingsOf("public URL");
  if (!route) {
    return unknown("PUBLIC_URL is not set, so reports go only where the provider's account says");
  }
  const address = withoutCredentials(route);
  let response: Response;
  try {
    const signal = AbortSignal.timeout(CHECK_TIMEOUT_MS);
    response = await fetch(address, {
      headers: { [IDENTIFY_HEADER]: "?" },
      redirect: "manual",
      signal,
    });
    await response.body?.cancel();
  } catch (error) {
    return fault(
      `${address} cannot be reached: start \`messaging webhook\` and its proxy, ` +
        `or check PUBLIC_URL (${errorText(error)})`,
    );
  }
  const id = response.headers.get(IDENTIFY_HEADER);
  if (!id) {
    return fault(
      `${address} answers ${response.status}, and not as this server's route: check PUBLIC_URL, ` +
        "the proxy, and the route's secret",
    );
  }
  if (!inbox) {
    return unknown(`${address} reaches a server, but its inbox cannot be compared with ours`);
  }
  return id === await inbox.id()
    ? ok(`${address} reaches a server on this inbox`)
    : fault(`${address} reaches a server on another database: give both the same DATABASE_URL`);
}

/** Looks for messages and events that should have been dealt with by now. */
export async function checkOverdue(inbox: Inbox | undefined): Promise<Finding> {
  const { ok, fault, unknown } = findingsOf("overdue work");
  if (!inbox) return unknown("The database cannot be read");
  const { overdue, overdueSince } = await new Outbox(inbox).health();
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
