// What the tables keep on one message, and on one person.

import { personOf } from "../../model/address.ts";
import { type Database, fromColumn, type Query, toTime } from "../../store/database.ts";
import { readDoubts } from "../../store/doubts.ts";
import { scanMentions } from "../../store/forget.ts";
import { readLastInbound } from "../../store/inbox/last_inbound.ts";
import { readStatuses, type StatusReport } from "../../store/inbox/statuses.ts";
import { readConsents, readOptOut } from "../../store/opt_outs.ts";
import { listMessages } from "../../store/outbox/lists.ts";
import { toView } from "../reading/views.ts";
import type { OutboxMessage } from "../types.ts";

/** The reports on each of a message's requests. The rest of its batch may share their ids. */
export async function reportsOn(read: Query, message: OutboxMessage): Promise<StatusReport[]> {
  const requests = [message, ...message.attempts];
  const ids = new Set(requests.flatMap(({ messageId }) => messageId ?? []));
  return (await readStatuses(read, [...ids]))
    .filter(({ provider, messageId }) =>
      requests.some((request) => request.provider === provider && request.messageId === messageId)
    )
    .filter(({ to = message.to }) => personOf(to) === personOf(message.to))
    .flatMap(({ history }) => history);
}

/** All that is kept under a person's addresses. It finds their events as forgetting does. */
export async function readAllAbout(database: Database, people: readonly string[]): Promise<object> {
  const { read } = database;
  const addresses = people.map(fromColumn);
  const messages: object[] = [];
  for await (const record of listMessages(database, { people })) {
    const message = toView(record);
    messages.push({ ...message, name: record.name, reports: await reportsOn(read, message) });
  }
  const found = { events: [] as unknown[], reports: [] as unknown[] };
  for (const part of ["events", "reports"] as const) {
    await scanMentions(database, part, people, (rows) => {
      found[part].push(...rows.map(({ json }) => JSON.parse(json)));
    });
  }
  const doubts = await readDoubts(read, Number.MAX_SAFE_INTEGER);
  return {
    addresses,
    exportedAt: toTime(Date.now()),
    lastWroteAt: await readLastInbound(read, addresses[0]!, {}),
    optOut: await readOptOut(read, people),
    consentHistory: await readConsents(read, people[0]!),
    doubtfulReplies: doubts.filter(({ address }) => addresses.includes(personOf(address))),
    messages,
    ...found,
  };
}
