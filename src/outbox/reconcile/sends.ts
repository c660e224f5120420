// Settles unknown outcomes, where the provider's records prove a send. It never sends anything.

import { groupBy, type NonEmpty } from "../../core/collections.ts";
import { earlyReports, optOutsIn, withReports } from "../../inbox/reports.ts";
import { personOf } from "../../model/address.ts";
import {
  type AttemptRecord,
  channelOf,
  hasMedia,
  type MessageRecord,
  unsettledAttempt,
} from "../../model/message.ts";
import { findProof, PROOF_WINDOW_MS } from "../../model/proof.ts";
import { confirm } from "../../model/transitions.ts";
import type { SentRecord } from "../../providers/shared/look_up.ts";
import { compareText, toTime } from "../../store/database.ts";
import { recordDecisions } from "../../store/opt_outs.ts";
import { changeMessages } from "../../store/outbox/changes.ts";
import { listMessages, messagesSince } from "../../store/outbox/lists.ts";
import {
  askEach,
  isUnanswered,
  isWorthAsking,
  type ReconcileRun,
  requestPages,
  type Round,
  untilAnswered,
} from "./run.ts";

type Place = NonNullable<Round["sendsAfter"]>;

/** A message whose outcome is unknown, with the request that left it so. */
interface Unsettled {
  message: MessageRecord;
  attempt: AttemptRecord;
}

/** Asks about each request whose answer was lost, oldest first, from where the round has got to. */
export async function settleSends(run: ReconcileRun, round: Round): Promise<void> {
  if (!run.lookUp.listSends) return;
  const unknown: Unsettled[] = [];
  for await (const message of listMessages(run.inbox.store.database, { state: "unknown" })) {
    const attempt = unsettledAttempt(message);
    const isOurs = message.queue === run.queue && attempt?.provider === run.provider;
    if (!isOurs || !attempt.reference || message.forgotten) continue;
    const isAhead = !round.sendsAfter || compare(placeOf(attempt), round.sendsAfter) > 0;
    if (isAhead && isWorthAsking(run, attempt.reference, attempt.at)) {
      unknown.push({ message, attempt });
    }
  }
  unknown.sort((a, b) => compare(placeOf(a.attempt), placeOf(b.attempt)));
  await askEach(
    run,
    groupBy(unknown, ({ attempt }) => attempt.reference),
    ([reference]) => isUnanswered(run, reference),
    ([reference, request]) => {
      // The place moves first, so that a question which outlasts every run blocks no other.
      round.sendsAfter = placeOf(request[0].attempt);
      return untilAnswered(run, [reference], async () => {
        const ids = await findProofs(run, request);
        const proven = request.map(({ message }) => message).filter(({ key }) => ids.has(key));
        if (proven.length) await settle(run, reference, proven, ids);
      });
    },
  );
}

function placeOf({ at, reference }: AttemptRecord): Place {
  return [at, reference];
}

function compare(a: Place, b: Place): number {
  return a[0] - b[0] || compareText(a[1], b[1]);
}

/** The ids that the provider gave to the messages of one request, by their keys. */
async function findProofs(
  run: ReconcileRun,
  unsettled: NonEmpty<Unsettled>,
): Promise<Map<string, string>> {
  const [{ message: first, attempt }] = unsettled;
  const { reference, from, at } = attempt;
  const messages = unsettled.map(({ message }) => message);
  const request = {
    reference,
    from,
    to: messages.map(({ to }) => to),
    channel: channelOf(first),
    hasMedia: hasMedia(first),
    since: toTime(at - PROOF_WINDOW_MS.before),
  };
  const records: SentRecord[] = [];
  const pages = requestPages(
    run,
    (cursor, options) => run.lookUp.listSends!({ ...request, cursor }, options),
  );
  for await (const { items } of pages) records.push(...items);
  const earliest = at - PROOF_WINDOW_MS.before - PROOF_WINDOW_MS.after;
  const people = messages.map(({ person }) => person);
  const nearby = groupBy(
    await messagesSince(run.inbox.store.database.read, people, earliest),
    ({ person }) => person,
  );
  const byPerson = groupBy(records, ({ to }) => personOf(to));
  return new Map(messages.flatMap((message) => {
    const others = nearby.get(message.person)?.filter(({ key }) => key !== message.key) ?? [];
    const messageId = findProof(message, attempt, byPerson.get(personOf(message.to)) ?? [], others);
    return messageId ? [[message.key, messageId]] : [];
  }));
}

async function settle(
  { inbox, found }: ReconcileRun,
  reference: string,
  messages: readonly MessageRecord[],
  ids: ReadonlyMap<string, string>,
): Promise<void> {
  found.settled += await inbox.store.database.transaction(async (query) => {
    const changes = await changeMessages(query, messages, async (current, now) => {
      // Reports with no reference may have come long ago, and have matched nothing until now.
      const proven = [...ids.values()].map((messageId) => ({ messageId }));
      const applyReports = withReports(inbox.profiles, await earlyReports(query, proven), now);
      return current.map((message) =>
        applyReports(confirm(message, reference, ids.get(message.key)!))
      );
    });
    await recordDecisions(query, optOutsIn(changes));
    return [...changes.values()].filter(({ before, after }) => before?.state !== after.state)
      .length;
  });
}
