import { compareText, type Dialect, type Query, readClock, toTime } from "./database.ts";
import type { Decision } from "./opt_outs.ts";

const MAX_WORDS_LENGTH = 500;

/** A reply that may be an opt-out, for a person to judge. */
export interface DoubtfulReply {
  /** Who wrote. */
  address: string;
  /** When it was stored. */
  at: string;
  /** The provider that it came through. */
  source: string;
  /** What they wrote. */
  words?: string;
  /**
   * `"wording"` if the rules cannot tell what it asks. `"no country code"` if it is a STOP, but from
   * an address that may match none of your recipients.
   */
  why: "wording" | "no country code";
}

/** A doubtful reply on its way in. */
export type Doubt = Decision & Pick<DoubtfulReply, "why">;

/** Lists each person's latest doubtful reply, unless they have opted out anyway. */
export async function recordDoubts(
  query: Query,
  dialect: Dialect,
  doubts: readonly Doubt[],
): Promise<void> {
  for (const doubt of [...doubts].sort((a, b) => compareText(a.person, b.person))) {
    const { person, address, source, words, why } = doubt;
    const now = await readClock(query, dialect);
    const reply = {
      address,
      at: toTime(now),
      source,
      words: words?.slice(0, MAX_WORDS_LENGTH),
      why,
    };
    await query(
      `INSERT INTO inbox_doubts (person, received_at, reply) SELECT ?, ?, ?
       WHERE NOT EXISTS (SELECT 1 FROM inbox_opt_outs WHERE address = ? AND opted_out = 1)
       ON CONFLICT (person) DO UPDATE SET received_at = excluded.received_at, reply = excluded.reply`,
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
  return (await query("DELETE FROM inbox_doubts WHERE person = ? RETURNING person", [person]))
    .length > 0;
}
