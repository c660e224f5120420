// A person has a row for each sender of ours that they have said STOP or START to, and one for the
// decisions that name no sender. They have opted out while any of those says so.

import { groupBy } from "../core/collections.ts";
import { compact } from "../core/json.ts";
import { decide, type Decision } from "../model/consent.ts";
import {
  affectedSenders,
  EVERY_SENDER,
  NO_SENDER,
  type SenderConsent,
  sendersIn,
} from "../model/senders.ts";
import {
  fromColumn,
  inSlices,
  itemsPerStatement,
  placeholders,
  type Query,
  readClock,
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
  /**
   * The senders of yours that they said it to. It is absent if the opt-out names none, as when it was
   * added by hand. That bars every sender, whatever the `optOutScope`.
   */
  senders?: string[];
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
  /** The sender of yours that it was about: a number, or a pool such as a Messaging Service. */
  sender?: string;
  /** What they wrote, the provider's reason, or the operator's note. */
  words?: string;
  /** The operator who made the change, if they were named. */
  by?: string;
  /**
   * `true` if it had no effect: a newer decision stood, or its provider could not lift this one.
   */
  ignored?: boolean;
}

interface ConsentRow {
  address: string;
  spelling: string | null;
  sender: string;
  said_to: string;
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
    for (const each of optedOut ? [person] : await addressesOf(query, person)) {
      const hadEffect = await applyDecision(query, each, decision, each === person, now);
      applied ||= hadEffect;
    }
    if (applied) await dropDoubt(query, person, sendersIn(decision));
    const change: OptOutChange = {
      address,
      optedOut,
      at: toTime(Math.min(at ?? now, now)),
      source,
      sender: sendersIn(decision)[0],
      words: words?.slice(0, MAX_WORDS_LENGTH),
      by: decision.by,
      ignored: applied ? undefined : true,
    };
    await query("INSERT INTO inbox_consents (person, change) VALUES (?, ?)", [
      person,
      JSON.stringify(change),
    ]);
  }
}

/**
 * Applies a decision to the rows of one address, and says whether it had any effect. `isOwn` says
 * that it came from this address, and not from another of the same person.
 */
async function applyDecision(
  query: Query,
  person: string,
  decision: Decision,
  isOwn: boolean,
  now: number,
): Promise<boolean> {
  const known = await lockConsents(query, person);
  const entryOf = (wanted: string): SenderConsent | undefined =>
    known.find(({ sender }) => sender === wanted);
  const start = entryOf(EVERY_SENDER) ??
    { optedOut: false, decidedAt: 0, changedAt: 0, source: "", hasOtherGrounds: false };
  const changes = affectedSenders(decision, known).map((sender) => {
    const before = entryOf(sender) ?? { ...start, sender, saidTo: [] };
    return { before, after: decide(before, decision, now) };
  });
  const writtenTo = decision.isWritten ? sendersIn({ sender: decision.sender }) : [];
  for (const { before: { sender, saidTo }, after } of changes) {
    if (!after) continue;
    const all = after.optedOut ? [...new Set([...saidTo, ...writtenTo])] : [];
    const spelling = isOwn ? decision.address : undefined;
    await saveConsent(query, person, spelling, { ...after, sender, saidTo: all });
  }
  // An opt-in that lifts nothing counts only where no opt-out has withstood it.
  const optOuts = changes.filter(({ before }) => before.optedOut);
  if (optOuts.length) return optOuts.some(({ after }) => after);
  return isOwn && changes[0]!.after !== undefined;
}

/**
 * Locks a person's rows, by the one that names no sender, and reads them. An opt-in keeps its row,
 * so that an older STOP which arrives late does not undo it.
 */
async function lockConsents(query: Query, person: string): Promise<SenderConsent[]> {
  await query(
    `INSERT INTO inbox_opt_outs (address, is_opted_out, decided_at, source) VALUES (?, 0, 0, '')
     ON CONFLICT (address, sender) DO UPDATE SET source = inbox_opt_outs.source`,
    [person],
  );
  const rows = await query<ConsentRow>("SELECT * FROM inbox_opt_outs WHERE address = ?", [person]);
  return rows.map(toConsent);
}

async function saveConsent(
  query: Query,
  person: string,
  spelling: string | undefined,
  consent: SenderConsent,
): Promise<void> {
  const values = {
    is_opted_out: Number(consent.optedOut),
    decided_at: consent.decidedAt,
    changed_at: consent.changedAt,
    source: toColumn(consent.source),
    shared: Number(consent.hasOtherGrounds),
    said_to: JSON.stringify(consent.saidTo),
  };
  const names = Object.keys(values);
  await query(
    `INSERT INTO inbox_opt_outs AS old (address, sender, spelling, ${names})
     VALUES (?, ?, ?, ${placeholders(names)}) ON CONFLICT (address, sender) DO UPDATE
     SET spelling = coalesce(excluded.spelling, old.spelling),
       ${names.map((name) => `${name} = excluded.${name}`)}`,
    [
      person,
      toColumn(consent.sender),
      spelling === undefined ? null : toColumn(spelling),
      ...Object.values(values),
    ],
  );
}

/** The opt-outs of those of `people` who have any, under any of their addresses. */
export async function optOutsAmong(
  query: Query,
  people: readonly string[],
): Promise<Map<string, SenderConsent[]>> {
  const rows = await inSlices(
    people,
    itemsPerStatement(query, 2),
    (slice) =>
      query<ConsentRow & { person: string }>(
        `SELECT address AS person, o.* FROM inbox_opt_outs o
         WHERE is_opted_out = 1 AND address IN (${placeholders(slice)})
         UNION ALL
         SELECT link.address, o.* FROM inbox_links link JOIN inbox_opt_outs o ON o.address = other
         WHERE is_opted_out = 1 AND link.address IN (${placeholders(slice)})`,
        [...slice, ...slice],
      ),
  );
  const byPerson = groupBy(rows, ({ person }) => person);
  return new Map([...byPerson].map(([person, own]) => [person, own.map(toConsent)]));
}

/**
 * Those who have opted out, ordered by address: up to `limit` of them, after the person `after`.
 */
export async function readOptOuts(read: Query, after: string, limit: number): Promise<OptOut[]> {
  const rows = await read<ConsentRow>(
    `SELECT * FROM inbox_opt_outs WHERE is_opted_out = 1 AND address IN (
       SELECT DISTINCT address FROM inbox_opt_outs WHERE is_opted_out = 1 AND address > ?
       ORDER BY address LIMIT ?)
     ORDER BY address`,
    [after, limit],
  );
  return [...groupBy(rows, ({ address }) => address).values()].map(toOptOut);
}

/** How many people have opted out. */
export async function countOptOuts(read: Query): Promise<number> {
  const sql = "SELECT count(DISTINCT address) AS count FROM inbox_opt_outs WHERE is_opted_out = 1";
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

/** The opt-out of one person, under any of their addresses. */
export async function readOptOut(
  read: Query,
  people: readonly string[],
): Promise<OptOut | undefined> {
  const rows = await read<ConsentRow>(
    `SELECT * FROM inbox_opt_outs WHERE is_opted_out = 1 AND address IN (${placeholders(people)})`,
    people,
  );
  return rows.length ? toOptOut(rows) : undefined;
}

function toConsent(row: ConsentRow): SenderConsent {
  return {
    sender: fromColumn(row.sender),
    saidTo: JSON.parse(row.said_to),
    optedOut: row.is_opted_out === 1,
    decidedAt: row.decided_at,
    changedAt: row.changed_at,
    source: fromColumn(row.source),
    hasOtherGrounds: row.shared === 1,
  };
}

/** Shows one person's opt-outs as the latest of them, with the senders of all. */
function toOptOut(rows: readonly ConsentRow[]): OptOut {
  const latest = rows.reduce((a, b) => b.decided_at > a.decided_at ? b : a);
  const senders = [...new Set(rows.map(({ sender }) => fromColumn(sender)))].sort();
  return compact({
    address: fromColumn(latest.spelling ?? latest.address),
    since: toTime(latest.decided_at),
    source: fromColumn(latest.source),
    senders: senders.includes(NO_SENDER) ? undefined : senders,
  });
}
