// A claim comes before every request. It marks the messages as `sending` on disk, so that no other
// process, and no restart, can send the same key again.

import { afterClaim } from "../../model/holds.ts";
import { isOutside, type LimitName } from "../../model/limits.ts";
import { batchKey, type MessageRecord, segmentsOf } from "../../model/message.ts";
import {
  admit,
  assignRun,
  isReady,
  postpone,
  startAttempt,
  stopAtLimit,
  supersede,
} from "../../model/transitions.ts";
import type { SendRequest } from "../../providers/shared/outbox_client.ts";
import { type Query, readClock } from "../../store/database.ts";
import { saveChanges } from "../../store/outbox/changes.ts";
import { supersededAmong } from "../../store/outbox/collapse.ts";
import type { Lanes } from "../../store/outbox/lanes.ts";
import { readBars } from "./barred.ts";
import { countAgainstLimits } from "./limits.ts";
import { lanesOf, type Opening } from "./openings.ts";
import { canCarry, type SendPath } from "./routes.ts";

/** How long a message waits whose text is too long for the only route that is open. */
const UNFIT_WAIT_MS = 5_000;

/** A locked message, before and after a step. Each step of a claim replaces `after`. */
export interface Candidate {
  readonly before: MessageRecord;
  after: MessageRecord;
  /** The limit that stopped it. */
  limit?: LimitName;
  /** Set if it may go now, but was not claimed. */
  isLeftOut?: boolean;
}

/** Messages for one request. With no `opening`, the rules are applied, but nothing is claimed. */
export interface Plan {
  opening?: Opening;
  candidates: Candidate[];
}

/** A request whose messages are marked as `sending`. */
export interface ClaimedRequest extends SendRequest, Omit<Opening, "at"> {
  /** When the claim read the opt-outs. */
  readonly claimedAt: number;
}

/** The requests that a claim has made ready, and the messages that are in none of them. */
export interface Claim {
  readonly requests: readonly ClaimedRequest[];
  readonly others: readonly Candidate[];
}

/** Applies the rules for sending, and claims the messages that may go. */
export async function claim(
  query: Query,
  path: SendPath,
  lanes: Lanes,
  plans: readonly Plan[],
): Promise<Claim> {
  const all = plans.flatMap(({ candidates }) => candidates);
  if (!all.length) return { requests: [], others: [] };
  // The times come before the look at the opt-outs, so that no STOP from before them is missed.
  const claimedAt = Date.now();
  const at = await readClock(query);
  await review(query, path, plans);
  const planned = plans.flatMap(({ opening, candidates }) => {
    const reference = crypto.randomUUID().replaceAll("-", "");
    const going = opening ? fitTogether(opening, candidates) : [];
    const first = going[0]?.after;
    if (!opening || !first) return [];
    const segments = segmentsOf(first, opening.route.client.profile.channels?.[0]);
    return [{ ...opening, reference, going, segments, from: opening.route.from ?? first.from }];
  });
  const over = await countAgainstLimits(
    query,
    path,
    planned.flatMap(({ going, reference }) =>
      going.map(({ after }) => ({ message: after, reference }))
    ),
    at,
  );

  for (const { route: { provider }, from, reference, going, segments } of planned) {
    const attempt = { at, provider, from, reference, shared: going.length > 1 || undefined };
    for (const candidate of going) {
      const limit = over.get(candidate.after.key);
      if (limit) stop(candidate, limit);
      else candidate.after = startAttempt(candidate.after, attempt, segments);
    }
  }
  for (const candidate of all) {
    candidate.isLeftOut = isReady(candidate.after, Date.now()) && !candidate.limit;
    // A finished message is reopened only together with its request.
    if (candidate.isLeftOut && candidate.before.state !== "pending") {
      candidate.after = candidate.before;
    }
  }
  await saveChanges(query, all, at);

  const isClaimed = ({ before, after }: Candidate): boolean =>
    after.state === "sending" && before.state !== "sending";
  const requests = planned.flatMap(({ going, from, route, fallbacks, probes, reference }) => {
    const messages = going.filter(isClaimed).map(({ after }) => after);
    const request = { messages, from, reference, route, fallbacks, probes, claimedAt };
    return messages.length ? [request] : [];
  });
  const used = requests.flatMap(({ route }) => lanesOf(path, route));
  await lanes.change(used.map((name) => [name, (lane) => afterClaim(lane, claimedAt)]));
  return { requests, others: all.filter((candidate) => !isClaimed(candidate)) };
}

/** Applies collapsing, the opt-outs, the times and the allowed countries. It writes nothing. */
export async function review(query: Query, path: SendPath, plans: readonly Plan[]): Promise<void> {
  const { limits } = path;
  const all = plans.flatMap(({ opening, candidates }) =>
    candidates.map((candidate) => ({ candidate, carrier: opening?.route.from }))
  );
  const messages = all.map(({ candidate }) => candidate.after);
  const isBarred = await readBars(query, path, messages);
  const superseded = await supersededAmong(query, messages);
  const now = Date.now();
  for (const { candidate, carrier } of all) {
    if (superseded.has(candidate.after.key)) candidate.after = supersede(candidate.before);
    const message = candidate.after = admit(
      candidate.after,
      isBarred(candidate.after, carrier),
      now,
    );
    // As with an opt-out, a broadcast is judged at once, and a single message when it is due.
    const isJudged = message.broadcast ? message.state === "pending" : isReady(message, now);
    if (
      isJudged && [limits, message.limits].some((each) => isOutside(each?.countries, message.to))
    ) {
      stop(candidate, "countries");
    }
  }
}

/**
 * Those of the messages that may go now, and can share a request with the first. The rest of them
 * stay due, for another request.
 */
function fitTogether({ route }: Opening, candidates: readonly Candidate[]): Candidate[] {
  const now = Date.now();
  const ready = candidates.filter(({ after }) => isReady(after, now));
  const [first] = ready;
  if (!first) return [];
  const key = batchKey(first.after);
  const alike = ready.filter((each) => each === first || batchKey(each.after) === key);
  if (!canCarry(route, first.after)) {
    const how = { triedLast: route.account };
    for (const each of alike) each.after = postpone(each.before, now + UNFIT_WAIT_MS, how);
    return [];
  }
  // A provider drops a number that one request repeats.
  const people = new Set<string>();
  return alike.filter(({ after: { person } }) => !people.has(person) && people.add(person));
}

/** A limit that stops a resend leaves alone the record of what went out, or may have. */
function stop(candidate: Candidate, limit: LimitName): void {
  const { before, after } = candidate;
  const hasGone = before.state === "sent" || before.state === "unknown";
  candidate.limit = limit;
  candidate.after = hasGone ? assignRun(before, undefined) : stopAtLimit(after, limit);
}
