// The replies that may be opt-outs, which wait for a person to judge them.

import type { DoubtfulReply, NewDoubtfulReply } from "../model/consent.ts";
import { NO_SENDER, sendersIn } from "../model/senders.ts";
import { placeholders, type Query, readClock, toColumn, toTime } from "./database.ts";
import { addressesOf, inPersonOrder } from "./people.ts";

const MAX_WORDS_LENGTH = 500;

/** Lists each person's latest doubtful reply, unless they have opted out from its sender anyway. */
export async function recordDoubts(
  query: Query,
  doubts: readonly NewDoubtfulReply[],
): Promise<void> {
  for (const doubt of await inPersonOrder(doubts)) {
    const { person, address, source, words, why, missed } = doubt;
    const sender = toColumn(sendersIn(doubt)[0] ?? NO_SENDER);
    const now = await readClock(query);
    const reply = {
      address,
      at: toTime(now),
      source,
      words: words?.slice(0, MAX_WORDS_LENGTH),
      why,
      missed,
    };
    await query(
      `INSERT INTO inbox_doubts (person, sender, received_at, reply) SELECT ?, ?, ?, ?
       WHERE NOT EXISTS (SELECT 1 FROM inbox_opt_outs
         WHERE address = ? AND is_opted_out = 1 AND (sender IN ('', ?) OR ? = ''))
       ON CONFLICT (person) DO UPDATE
       SET sender = excluded.sender, received_at = excluded.received_at, reply = excluded.reply`,
      [
        person,
        sender,
        now,
        JSON.stringify(reply),
        why === "wording" ? person : null,
        sender,
        sender,
      ],
    );
  }
}

/** The newest doubtful replies. */
export async function readDoubts(read: Query, limit: number): Promise<DoubtfulReply[]> {
  const rows = await read<{ reply: string }>(
    "SELECT reply FROM inbox_doubts ORDER BY received_at DESC LIMIT ?",
    [limit],
  );
  return rows.map(({ reply }) => JSON.parse(reply));
}

/**
 * Takes a person off the list, and says whether they were on it. With `senders`, a reply that they
 * wrote to another sender stays.
 */
export async function dropDoubt(
  query: Query,
  person: string,
  senders: readonly string[] = [],
): Promise<boolean> {
  const people = await addressesOf(query, person);
  const ofSenders = senders.length ? `AND sender IN ('', ${placeholders(senders)})` : "";
  const dropped = await query(
    `DELETE FROM inbox_doubts WHERE person IN (${
      placeholders(people)
    }) ${ofSenders} RETURNING person`,
    [...people, ...senders.map(toColumn)],
  );
  return dropped.length > 0;
}
