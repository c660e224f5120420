// People, in the order of their latest messages.

import { check } from "../../core/validate.ts";
import type { Query } from "../../store/database.ts";
import { addressesOf } from "../../store/people.ts";
import {
  inboundById,
  type MessagePosition,
  messagesById,
  readLatest,
  readPositions,
} from "../../store/search.ts";
import { toInboundEntry, toOutboundEntry } from "../reading/views.ts";
import { listWaiting, type PeoplePage, type PeopleQuery, type PersonSummary } from "./waiting.ts";

const END = Number.MAX_SAFE_INTEGER;
/** How many messages one page looks through, in each direction. A page may therefore be short. */
const MAX_SCANNED = 600;

/** A page of everybody. */
export async function listPeople(
  read: Query,
  { cursor = `${END}-${END}`, limit }: PeopleQuery,
): Promise<PeoplePage> {
  const [, ...bounds] = /^(\d{1,16})-(\d{1,16})$/.exec(cursor) ?? [];
  check(bounds.length, "cursor is not one that this list gave");
  const before = { inbound: Number(bounds[0]), outbound: Number(bounds[1]) };
  const positions = {
    inbound: await readPositions(read, "inbound", before.inbound, MAX_SCANNED),
    outbound: await readPositions(read, "outbound", before.outbound, MAX_SCANNED),
  };
  const hasOlder = {
    inbound: positions.inbound.length === MAX_SCANNED,
    outbound: positions.outbound.length === MAX_SCANNED,
  };
  const items: PersonSummary[] = [];
  const seen = new Set<string>();
  while (positions.inbound.length || positions.outbound.length) {
    // If both have the same time, ours is taken as the newer, since it is probably the answer.
    const part = (positions.inbound[0]?.at ?? -1) > (positions.outbound[0]?.at ?? -1)
      ? "inbound"
      : "outbound";
    const position = positions[part].shift()!;
    before[part] = position.id;
    const latest = seen.has(position.person)
      ? undefined
      : await summaryIfLatest(read, part, position);
    seen.add(position.person);
    if (latest) items.push(latest);
    const hasMore = hasOlder.inbound || hasOlder.outbound ||
      positions.inbound.length + positions.outbound.length > 0;
    if (hasMore && (items.length === limit || !positions[part].length && hasOlder[part])) {
      return { items, next: `${before.inbound}-${before.outbound}` };
    }
  }
  return { items };
}

/**
 * Describes a message if it is its person's latest. If it is not, that person has been listed
 * already.
 */
async function summaryIfLatest(
  read: Query,
  part: "inbound" | "outbound",
  position: MessagePosition,
): Promise<PersonSummary | undefined> {
  const people = await addressesOf(read, position.person);
  const latest = await readLatest(read, people);
  if (latest[part] !== position.id) return undefined;
  const [wrote] = await inboundById(read, latest.inbound === null ? [] : [latest.inbound]);
  const [sent] = (await messagesById(read, latest.outbound === null ? [] : [latest.outbound]))
    .filter(({ forgotten }) => !forgotten);
  const newest = (wrote?.at ?? -1) > (sent?.createdAt ?? -1) ? "inbound" : "outbound";
  if (newest !== part) return undefined;
  const { items: [waiting] } = wrote
    ? await listWaiting(read, { limit: 1 }, people)
    : { items: [] };
  const waitingId = waiting?.waitingId;
  if (part === "inbound") {
    return wrote && { address: wrote.event.from, entry: toInboundEntry(wrote), waitingId };
  }
  return sent && { address: sent.to, entry: toOutboundEntry(sent), waitingId };
}
