// Who is waiting for an answer. What a person wrote waits, unless it is a keyword, until it has a
// reply that has not failed or somebody marks it as done. No other message to them is an answer.

import { groupBy } from "../../core/collections.ts";
import { check } from "../../core/validate.ts";
import { fromColumn, type Query } from "../../store/database.ts";
import { addressesOfEach } from "../../store/people.ts";
import { readReplies, readUnsettled, type UnsettledInbound } from "../../store/search.ts";
import { replyKey } from "../changes/replies.ts";
import { toInboundEntry } from "../reading/views.ts";
import type { ConversationEntry } from "../types.ts";

/** What the key of a reply from the console starts with. */
export const REPLY_PREFIX = "console:";
/** How many of the newest inbound messages are looked through. */
const DEPTH = 10_000;
const ROWS_PER_READ = 500;

/** A person, and the message by which they are listed. */
export interface PersonSummary {
  address: string;
  entry: ConversationEntry;
  /** If they are waiting for an answer: the id of their newest event that has none. */
  waitingId?: number;
}

/** A page of people. */
export interface PeoplePage {
  items: PersonSummary[];
  next?: string;
  /** Set if only this many of the newest inbound messages were looked through. */
  depth?: number;
}

/** Which page of people to list. */
export interface PeopleQuery {
  /** The `next` of the page before. */
  cursor?: string;
  limit: number;
}

/** A page of those who wait, among `people` or everybody, by their newest unanswered message. */
export async function listWaiting(
  read: Query,
  { cursor, limit }: PeopleQuery,
  people?: readonly string[],
): Promise<PeoplePage> {
  check(cursor === undefined || /^\d{1,15}$/.test(cursor), "cursor is not one that this list gave");
  const items: PersonSummary[] = [];
  // Every page starts from the newest message, so that somebody on an earlier page is not repeated.
  const listed = new Set<string>();
  let before = Number.MAX_SAFE_INTEGER;
  for (let seen = 0; seen < DEPTH; seen += ROWS_PER_READ) {
    const rows = await readUnsettled(read, before, ROWS_PER_READ, people);
    for (const row of await unansweredAmong(read, rows)) {
      if (listed.has(row.person)) continue;
      listed.add(row.person);
      if (row.id >= Number(cursor)) continue;
      if (items.length === limit) return { items, next: `${items.at(-1)!.waitingId}` };
      items.push({ address: row.event.from, entry: toInboundEntry(row), waitingId: row.id });
    }
    if (rows.length < ROWS_PER_READ) return { items };
    before = rows.at(-1)!.id;
  }
  return { items, depth: DEPTH };
}

/**
 * The messages that still need an answer, each under the first of its writer's addresses. A reply
 * from the console answers all that came before it, and a handler's reply only its own event.
 */
async function unansweredAmong(
  read: Query,
  rows: readonly UnsettledInbound[],
): Promise<UnsettledInbound[]> {
  const asked = rows.filter(({ event }) => !event.intent);
  const addresses = await addressesOfEach(read, asked.map(({ person }) => person));
  const everyone = [...new Set([...addresses.values()].flat())];
  const replies = await readReplies(read, everyone, Math.min(...asked.map(({ at }) => at)));
  const keys = new Set(replies.map(({ key }) => fromColumn(key)));
  const byStaff = groupBy(
    replies.filter(({ key }) => key.startsWith(REPLY_PREFIX)),
    ({ person }) => person,
  );
  const unanswered: UnsettledInbound[] = [];
  for (const row of asked) {
    const own = addresses.get(row.person)!;
    const isAnswered = keys.has(await replyKey(row.event)) ||
      own.some((person) => byStaff.get(person)?.some(({ at }) => at >= row.at));
    if (!isAnswered) unanswered.push({ ...row, person: own[0]! });
  }
  return unanswered;
}
