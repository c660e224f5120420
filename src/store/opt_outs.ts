import {
  compareText,
  type Dialect,
  fromColumn,
  inSlices,
  placeholders,
  type Query,
  readClock,
  toColumn,
  toTime,
} from "./database.ts";
import { dropDoubt } from "./doubts.ts";

/** The source of a decision that an operator recorded. */
export const MANUAL = "manual";
const MAX_WORDS_LENGTH = 500;

/** Someone who has asked not to be written to. */
export interface OptOut {
  /** Their number in E.164 form, or another address that wrote in. */
  address: string;
  /** When they asked, in ISO 8601. */
  since: string;
  /** The provider that their message came through, or `"manual"`. */
  source: string;
}

/** One entry in the history of someone's opt-outs and opt-ins. */
export interface OptOutChange {
  /** Their address, as it was spelt that time. */
  address: string;
  /** Whether it asked to stop, or to start again. */
  optedOut: boolean;
  /** When, in ISO 8601: by the provider's clock, if that gave a time. */
  at: string;
  /** The provider that it came through, or `"manual"`. */
  source: string;
  /** What they wrote, the provider's reason, or the operator's note. */
  words?: string;
  /** `true` if it had no effect: a newer decision stood, or its provider could not lift this one. */
  ignored?: boolean;
}

/** A request to stop or to start again. */
export interface Decision {
  /** Who, as {@link personKey} gives them. */
  person: string;
  address: string;
  optedOut: boolean;
  source: string;
  words?: string;
  /** The provider's time. */
  at?: number;
  /** Whether this opt-in is only the provider's reading, which lifts no other source's opt-out. */
  ownOnly?: boolean;
}

interface Standing {
  opted_out: number;
  decided_at: number;
  /** When `opted_out` last changed, by the database's clock. */
  changed_at: number;
  source: string;
  /** Whether sources other than `source` stand behind the opt-out too. */
  shared: number;
}

/** Applies decisions, given in the order of their arrival, and adds them to the history. */
export async function recordDecisions(
  query: Query,
  dialect: Dialect,
  decisions: readonly Decision[],
): Promise<void> {
  if (!decisions.length) return;
  const now = await readClock(query, dialect);
  for (const decision of [...decisions].sort((a, b) => compareText(a.person, b.person))) {
    const { person, address, optedOut, source, words, at } = decision;
    // An opt-in keeps its row, so that an older STOP which arrives late does not undo it.
    const [before] = await query<Standing>(
      `INSERT INTO inbox_opt_outs (address, opted_out, decided_at, source) VALUES (?, 0, 0, '')
       ON CONFLICT (address) DO UPDATE SET source = inbox_opt_outs.source RETURNING *`,
      [person],
    );
    const after = decide(before!, decision, now);
    if (after) {
      await dropDoubt(query, person);
      await query(
        `UPDATE inbox_opt_outs SET opted_out = ?, decided_at = ?, changed_at = ?, source = ?,
         shared = ?, spelling = ? WHERE address = ?`,
        [
          ...[after.opted_out, after.decided_at, after.changed_at, after.source, after.shared],
          ...[toColumn(address), person],
        ],
      );
    }
    const change: OptOutChange = {
      address,
      optedOut,
      at: toTime(Math.min(at ?? now, now)),
      source,
      words: words?.slice(0, MAX_WORDS_LENGTH),
      ignored: after ? undefined : true,
    };
    await query("INSERT INTO inbox_consents (person, change) VALUES (?, ?)", [
      person,
      JSON.stringify(change),
    ]);
  }
}

/** The newest decision wins, and every doubt goes to the opt-out. */
function decide(before: Standing, decision: Decision, now: number): Standing | undefined {
  const { optedOut, ownOnly } = decision;
  const source = toColumn(decision.source);
  // With no time, or one in the future, only the order of arrival is known.
  const at = decision.at !== undefined && decision.at <= now ? decision.at : undefined;
  const foreign = before.opted_out === 1 && (before.shared === 1 || before.source !== source);
  if (at !== undefined && at < before.decided_at + Number(!optedOut)) return undefined;
  if (ownOnly && foreign) return undefined;
  // An opt-in of unknown age must not outrank a STOP that arrives after it.
  const fallback = optedOut || source === MANUAL ? now : before.decided_at;
  return {
    opted_out: Number(optedOut),
    decided_at: at ?? fallback,
    changed_at: Number(optedOut) === before.opted_out ? before.changed_at : now,
    source,
    shared: Number(optedOut && foreign),
  };
}

/** Those of `people` who have opted out, each with the time at which that was stored. */
export async function optedOutAmong(
  query: Query,
  people: readonly string[],
): Promise<Map<string, number>> {
  const rows = await inSlices(people, (slice) =>
    query<{ address: string; changed_at: number }>(
      `SELECT address, changed_at FROM inbox_opt_outs
       WHERE opted_out = 1 AND address IN (${placeholders(slice)})`,
      slice,
    ));
  return new Map(rows.map(({ address, changed_at }) => [address, changed_at]));
}

/** Those who have opted out, ordered by address: up to `limit` of them, after the person `after`. */
export async function readOptOuts(read: Query, after: string, limit: number): Promise<OptOut[]> {
  const rows = await read<{ address: string; decided_at: number; source: string }>(
    `SELECT coalesce(spelling, address) AS address, decided_at, source FROM inbox_opt_outs o
     WHERE opted_out = 1 AND o.address > ? ORDER BY o.address LIMIT ?`,
    [after, limit],
  );
  return rows.map((row) => ({
    address: fromColumn(row.address),
    since: toTime(row.decided_at),
    source: fromColumn(row.source),
  }));
}

/** How many people have opted out. */
export async function countOptOuts(read: Query): Promise<number> {
  const sql = "SELECT count(*) AS count FROM inbox_opt_outs WHERE opted_out = 1";
  return (await read<{ count: number }>(sql))[0]!.count;
}

/** A person's opt-outs and opt-ins, newest first. */
export async function readConsents(read: Query, person: string): Promise<OptOutChange[]> {
  const rows = await read<{ change: string }>(
    "SELECT change FROM inbox_consents WHERE person = ? ORDER BY id DESC",
    [person],
  );
  return rows.map(({ change }) => JSON.parse(change));
}
