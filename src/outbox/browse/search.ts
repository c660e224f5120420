// One search over both directions: by key, message id, number or words.

import { type Fields, fieldsOf, textOf } from "../../core/json.ts";
import { personOf } from "../../model/address.ts";
import type { Database, Query } from "../../store/database.ts";
import { listMessages } from "../../store/outbox/lists.ts";
import { findMessages } from "../../store/outbox/rows.ts";
import { addressesOfEach, personKey } from "../../store/people.ts";
import {
  inboundById,
  messagesById,
  peopleEndingIn,
  readJson,
  type RowSet,
} from "../../store/search.ts";
import { readConversation } from "../reading/conversation.ts";
import { toInboundEntry, toOutboundEntry } from "../reading/views.ts";
import type { ConversationEntry } from "../types.ts";

/**
 * Words have no index, so they are looked for only among this many of the newest messages of each
 * kind.
 */
const DEPTH = 10_000;
const ROWS_PER_READ = 2_000;
const MAX_RESULTS = 500;
const MAX_PEOPLE = 40;

/** What a search found, newest first. */
export interface SearchResult {
  entries: ConversationEntry[];
  /** Set if words were looked for only among this many of the newest messages. */
  depth?: number;
  /** Whether so much matched that some of it is left out. */
  isCut: boolean;
}

/** Searches for what a person typed. */
export async function search(database: Database, typed: string): Promise<SearchResult> {
  const { read } = database;
  const keyed = (await findMessages(read, [typed])).filter(({ forgotten }) => !forgotten);
  if (keyed.length) return { entries: keyed.map(toOutboundEntry), isCut: false };

  const byId = await firstResults(withMessageId(database, typed));
  if (byId.length) return { entries: byId.slice(0, MAX_RESULTS), isCut: byId.length > MAX_RESULTS };

  const people = await findPeople(read, typed);
  const byPerson = people.length
    ? await firstResults(readConversation(database, people.slice(0, MAX_PEOPLE)))
    : [];
  // A few digits may as well be an order's number in a text, but a whole number is a person.
  const isWholeNumber = byPerson.length > 0 && typed.replace(/\D/g, "").length >= 7;
  const byWords = isWholeNumber ? undefined : await findWords(read, typed);
  const all = [...byPerson, ...byWords?.entries ?? []];
  const distinct = new Map(all.map((entry) => [`${entry.direction} ${entry.key}`, entry]));
  return {
    entries: [...distinct.values()].sort((a, b) => b.at.localeCompare(a.at)).slice(0, MAX_RESULTS),
    depth: byWords?.depth,
    isCut: distinct.size > MAX_RESULTS || people.length > MAX_PEOPLE,
  };
}

/** Reads one entry more than is shown, so that the caller can tell whether any are left out. */
async function firstResults(
  source: AsyncIterable<ConversationEntry>,
): Promise<ConversationEntry[]> {
  const entries: ConversationEntry[] = [];
  for await (const entry of source) {
    entries.push(entry);
    if (entries.length > MAX_RESULTS) break;
  }
  return entries;
}

async function* withMessageId(
  database: Database,
  messageId: string,
): AsyncGenerator<ConversationEntry> {
  for await (const message of listMessages(database, { messageId })) {
    if (!message.forgotten) yield toOutboundEntry(message);
  }
}

/**
 * Finds the people that a search may mean. Someone who types a number often leaves out its country
 * code, so only its last digits are compared. An id such as WhatsApp's must match as a whole.
 */
async function findPeople(read: Query, typed: string): Promise<string[]> {
  const number = typed.normalize("NFKC").replace("(0)", "").replace(/[\s\p{Cf}\p{Pd}()./]/gu, "")
    .replace(/^00(?=\d{8})/, "+");
  const people = /^\d{4,15}$/.test(number)
    ? await peopleEndingIn(
      read,
      number.length > 7 ? personOf(number).replace(/^[+0]/, "").slice(-8) : number,
      MAX_PEOPLE * 5,
    )
    : [await personKey(/^\+\d+$/.test(number) ? number : typed)];
  const ending = number.replace(/^0/, "");
  const fitting = /^\d{8,}$/.test(number)
    ? people.filter((person) => person.endsWith(ending) || person === personOf(number))
    : people;
  return [...new Set([...(await addressesOfEach(read, fitting)).values()].flat())];
}

async function findWords(read: Query, typed: string): Promise<Omit<SearchResult, "isCut">> {
  const words = foldCase(typed).split(/\s+/);
  const hasWords = (text: string | undefined): boolean =>
    words.every((word) => foldCase(text ?? "").includes(word));
  const escaped = words.map((word) => JSON.stringify(word).slice(1, -1));
  let depth: number | undefined;

  /**
   * The ids of the newest rows that match. Their JSON is tried first, which saves parsing most of
   * them.
   */
  async function idsIn(part: RowSet, matches: (fields: Fields) => boolean): Promise<number[]> {
    const ids: number[] = [];
    let before = Number.MAX_SAFE_INTEGER;
    for (let seen = 0; ids.length <= MAX_RESULTS; seen += ROWS_PER_READ) {
      if (seen >= DEPTH) depth = DEPTH;
      const rows = seen < DEPTH ? await readJson(read, part, before, ROWS_PER_READ) : [];
      for (const { id, json } of rows) {
        const folded = foldCase(json);
        if (escaped.every((word) => folded.includes(word)) && matches(JSON.parse(json))) {
          ids.push(id);
        }
      }
      if (rows.length < ROWS_PER_READ) break;
      before = rows.at(-1)!.id;
    }
    return ids.slice(0, MAX_RESULTS + 1);
  }

  const inbound = await idsIn(
    "inbound",
    ({ content, key, messageId }) =>
      key === typed || messageId === typed || hasWords(textOf(content)),
  );
  const says = ({ body, sensitive }: Fields): boolean =>
    !sensitive && hasWords(textOf(fieldsOf(body).content));
  const outbound = new Set([...await idsIn("single", says), ...await idsIn("outbound", says)]);
  const entries = [
    ...(await inboundById(read, inbound)).map(toInboundEntry),
    ...(await messagesById(read, [...outbound])).map(toOutboundEntry),
  ];
  return { entries, depth };
}

/**
 * Removes differences of letter case. Going through capitals makes "ß" equal to "ss". That also
 * gives a Greek word its final "ς", which is then made an ordinary "σ".
 */
function foldCase(text: string): string {
  return /^\p{ASCII}*$/u.test(text)
    ? text.toLowerCase()
    : text.normalize().replaceAll("İ", "i").toUpperCase().toLowerCase().replaceAll("ς", "σ");
}
