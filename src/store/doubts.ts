import type { DoubtfulReply, NewDoubtfulReply } from "../model/consent.ts";
import { forValues, type Query, readClock, toTime } from "./database.ts";
import { addressesOf, inPersonOrder } from "./people.ts";

const MAX_WORDS_LENGTH = 500;

/** Lists each person's latest doubtful reply, unless they have opted out anyway. */
export async function recordDoubts(
  query: Query,
  doubts: readonly NewDoubtfulReply[],
): Promise<void> {
  for (const { person, address, source, words, why, missed } of await inPersonOrder(doubts)) {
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
      `INSERT INTO inbox_doubts (person, received_at, reply) SELECT ?, ?, ?
       WHERE NOT EXISTS (SELECT 1 FROM inbox_opt_outs WHERE address = ? AND is_opted_out = 1)
       ON CONFLICT (person) DO UPDATE
       SET received_at = excluded.received_at, reply = excluded.reply`,
      [person, now, JSON.stringify(reply), why === "wording" ? person : null],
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

/** Takes a person off the list, and returns whether they were on it. */
export async function dropDoubt(query: Query, person: string): Promise<boolean> {
  const sql = (list: string): string =>
    `DELETE FROM inbox_doubts WHERE person IN (${list}) RETURNING person`;
  return (await forValues(query, await addressesOf(query, person), sql)).length > 0;
}
