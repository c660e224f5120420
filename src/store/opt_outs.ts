import { type ConsentState, decide, type Decision } from "../model/consent.ts";
import {
  fromColumn,
  inSlices,
  itemsPerStatement,
  placeholders,
  type Query,
  readClock,
  type SqlValue,
  toColumn,
  toTime,
} from "./database.ts";
import { dropDoubt } from "./doubts.ts";
import { addressesOf, inPersonOrder } from "./people.ts";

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
  /**
   * `true` if it had no effect: a newer decision stood, or its provider could not lift this one.
   */
  ignored?: boolean;
}

interface ConsentRow {
  is_opted_out: number;
  decided_at: number;
  changed_at: number;
  source: string;
  shared: number;
}

/** Applies decisions, given in the order of their arrival, and adds them to the history. */
export async function recordDecisions(query: Query, decisions: readonly Decision[]): Promise<void> {
  if (!decisions.length) return;
  const now = await readClock(query);
  for (const decision of await inPersonOrder(decisions)) {
    const { person, address, optedOut, source, words, at = decision.sentAt } = decision;
    // An opt-out under any of a person's addresses bars them all, so an opt-in has to lift each.
    let applied = false;
    for (const each of await addressesOf(query, person)) {
      const before = await lockConsent(query, each);
      const after = optedOut && each !== person ? undefined : decide(before, decision, now);
      if (after) await saveConsent(query, each, each === person ? address : undefined, after);
      applied ||= after !== undefined && (each === person || before.optedOut);
    }
    if (applied) await dropDoubt(query, person);
    const change: OptOutChange = {
      address,
      optedOut,
      at: toTime(Math.min(at ?? now, now)),
      source,
      words: words?.slice(0, MAX_WORDS_LENGTH),
      ignored: applied ? undefined : true,
    };
    await query("INSERT INTO inbox_consents (person, change) VALUES (?, ?)", [
      person,
      JSON.stringify(change),
    ]);
  }
}

/**
 * Locks a person's row, creating it if need be, and reads it. An opt-in keeps its row, so that an
 * older STOP which arrives late does not undo it.
 */
async function lockConsent(query: Query, person: string): Promise<ConsentState> {
  const [row] = await query<ConsentRow>(
    `INSERT INTO inbox_opt_outs (address, is_opted_out, decided_at, source) VALUES (?, 0, 0, '')
     ON CONFLICT (address) DO UPDATE SET source = inbox_opt_outs.source RETURNING *`,
    [person],
  );
  return {
    optedOut: row!.is_opted_out === 1,
    decidedAt: row!.decided_at,
    changedAt: row!.changed_at,
    source: fromColumn(row!.source),
    hasOtherGrounds: row!.shared === 1,
  };
}

async function saveConsent(
  query: Query,
  person: string,
  spelling: string | undefined,
  { optedOut, decidedAt, changedAt, source, hasOtherGrounds }: ConsentState,
): Promise<void> {
  await query(
    `UPDATE inbox_opt_outs SET is_opted_out = ?, decided_at = ?, changed_at = ?, source = ?,
     shared = ?, spelling = coalesce(?, spelling) WHERE address = ?`,
    [
      Number(optedOut),
      decidedAt,
      changedAt,
      toColumn(source),
      Number(hasOtherGrounds),
      spelling === undefined ? null : toColumn(spelling),
      person,
    ],
  );
}

/**
 * Those of `people` who have opted out under any of their addresses, each with the time at which
 * that was stored.
 */
export async function optedOutAmong(
  query: Query,
  people: readonly string[],
): Promise<Map<string, number>> {
  const rows = await inSlices(
    people,
    itemsPerStatement(query, 2),
    (slice) =>
      query<{ address: string; changed_at: number }>(
        `SELECT address, changed_at FROM inbox_opt_outs
       WHERE is_opted_out = 1 AND address IN (${placeholders(slice)})
       UNION ALL
       SELECT link.address, changed_at FROM inbox_links link
       JOIN inbox_opt_outs ON inbox_opt_outs.address = other
       WHERE is_opted_out = 1 AND link.address IN (${placeholders(slice)})`,
        [...slice, ...slice],
      ),
  );
  return new Map(rows.map(({ address, changed_at }) => [address, changed_at]));
}

/**
 * Those who have opted out, ordered by address: up to `limit` of them, after the person `after`.
 */
export function readOptOuts(read: Query, after: string, limit: number): Promise<OptOut[]> {
  return selectOptOuts(read, "o.address > ? ORDER BY o.address LIMIT ?", [after, limit]);
}

/** How many people have opted out. */
export async function countOptOuts(read: Query): Promise<number> {
  const sql = "SELECT count(*) AS count FROM inbox_opt_outs WHERE is_opted_out = 1";
  return (await read<{ count: number }>(sql))[0]!.count;
}

/** A person's opt-outs and opt-ins, newest first. */
export async function readConsents(read: Query, person: string): Promise<OptOutChange[]> {
  const people = await addressesOf(read, person);
  const rows = await read<{ change: string }>(
    `SELECT change FROM inbox_consents WHERE person IN (${placeholders(people)}) ORDER BY id DESC`,
    people,
  );
  return rows.map(({ change }) => JSON.parse(change));
}

/** The latest opt-out of any of one person's addresses. */
export async function readOptOut(
  read: Query,
  people: readonly string[],
): Promise<OptOut | undefined> {
  const rest = `o.address IN (${placeholders(people)}) ORDER BY decided_at DESC LIMIT 1`;
  return (await selectOptOuts(read, rest, people))[0];
}

async function selectOptOuts(
  read: Query,
  rest: string,
  parameters: readonly SqlValue[],
): Promise<OptOut[]> {
  const rows = await read<{ address: string; decided_at: number; source: string }>(
    `SELECT coalesce(spelling, address) AS address, decided_at, source FROM inbox_opt_outs o
     WHERE is_opted_out = 1 AND ${rest}`,
    parameters,
  );
  return rows.map((row) => ({
    address: fromColumn(row.address),
    since: toTime(row.decided_at),
    source: fromColumn(row.source),
  }));
}
