// What new events change, in the transaction that stores them.

import { personOf } from "../model/address.ts";
import { type Decision, lastRequestOf } from "../model/consent.ts";
import type { WebhookEvent } from "../model/events.ts";
import type { MessageRecord } from "../model/message.ts";
import type { MessageReport } from "../model/reports.ts";
import { sendersIn } from "../model/senders.ts";
import type { Query } from "../store/database.ts";
import { recordDoubts } from "../store/doubts.ts";
import type { Arrival } from "../store/inbox/intake.ts";
import { recordDecisions } from "../store/opt_outs.ts";
import { reportedMessages } from "../store/outbox/lists.ts";
import { linkAddresses } from "../store/people.ts";
import { applyReports, type Profiles } from "./reports.ts";

/**
 * Applies new events to the rest of the database: it links addresses, updates each message's
 * `delivery`, and records opt-outs and doubtful replies. `reported` are the stored messages that
 * the status events are about.
 */
export async function applyArrivals(
  query: Query,
  profiles: Profiles,
  arrivals: readonly Arrival[],
  reported: readonly MessageRecord[],
): Promise<void> {
  for (const { event: { samePerson } } of arrivals) {
    if (samePerson) await linkAddresses(query, samePerson);
  }
  const fromMessages = await applyReports(query, profiles, statusesOf(arrivals), reported);
  const fromEvents: Decision[] = [];
  for (const { event, decision } of arrivals) {
    if (decision) fromEvents.push({ ...decision, ...await requestBehind(query, event) });
  }
  // A report that names its recipient gives the same opt-out twice, once by itself and once through
  // its message. The history needs it only once.
  const nameOf = (decision: Decision): string =>
    `${personOf(decision.address)} ${sendersIn(decision)}`;
  const optedOutByEvents = new Set(fromEvents.filter(({ optedOut }) => optedOut).map(nameOf));
  const onlyFromMessages = fromMessages.filter((decision) =>
    !optedOutByEvents.has(nameOf(decision))
  );
  await recordDecisions(query, [...onlyFromMessages, ...fromEvents]);
  await recordDoubts(query, arrivals.flatMap(({ doubt }) => doubt ?? []));
}

/** Adds to each traced report the context of the span that stored its message. */
export function linkToSends(
  arrivals: readonly Arrival[],
  reported: readonly MessageRecord[],
): readonly Arrival[] {
  const traced = reported.filter(({ trace }) => trace);
  if (!traced.length) return arrivals;
  const sends = new Map(traced.map((each) => [`${each.provider} ${each.messageId}`, each.trace]));
  return arrivals.map((arrival) => {
    const { event, traces } = arrival;
    const send = event.kind === "status" && sends.get(`${event.provider} ${event.messageId}`);
    return traces && send ? { ...arrival, traces: `${traces} ${send}` } : arrival;
  });
}

/** The status reports among these arrivals. */
export function statusesOf(arrivals: readonly Arrival[]): MessageReport[] {
  return arrivals.map(({ event }) => event).filter((event) => event.kind === "status");
}

/** When and from where the message that a report is about was sent, if the outbox sent it. */
async function requestBehind(query: Query, event: WebhookEvent): Promise<Partial<Decision>> {
  if (event.kind !== "status") return {};
  const messages = await reportedMessages(query, [event]);
  const message = messages.find(({ provider }) => provider === event.provider);
  return message ? lastRequestOf(message) : {};
}
