// A lane is a row for one sender at one account of a queue, or for the whole account. Claims and
// records write it. `enqueue` never does, since callers' transactions would then wait for each other.

import type { Lane, Trouble } from "../../model/holds.ts";
import { forRows, forValues, lockName, type Query, toColumn } from "../database.ts";

/** What a lane is for. One with no `from` is for the whole account. */
export interface LaneId {
  queue?: string;
  provider: string;
  /** The provider's name, with a number after it for a second account among the fallbacks. */
  account: string;
  from?: string;
  channel?: string;
  /** Set on the account's second row, which has only the refusals of its credentials. */
  credentials?: true;
}

/** A lane's name, and what to make of it. */
export type LaneChange = [name: string, change: (lane: Lane) => Lane];

interface LaneRow {
  name: string;
  used_at: number | null;
  accepted_at: number | null;
  trouble: string | null;
}

/** The name under which a lane is stored. */
export function laneName({ queue, provider, account, from, channel, credentials }: LaneId): string {
  return JSON.stringify({ queue, provider, account, from, channel, credentials });
}

/**
 * Makes other transactions wait that change this queue's lanes or count its limits. After taking
 * it, never wait for a message's lock.
 */
export function lockQueue(query: Query, queue = ""): Promise<void> {
  return lockName(query, `@messaging/sdk limits of ${toColumn(queue)}`);
}

/** The lanes of a queue as one transaction sees them. Each is read once. */
export class Lanes {
  readonly #query: Query;
  readonly #queue: string | undefined;
  readonly #lanes = new Map<string, Lane>();
  #isLocked = false;

  constructor(query: Query, queue: string | undefined) {
    this.#query = query;
    this.#queue = queue;
  }

  /** A lane that has been loaded. One that was never stored is empty. */
  get(name: string): Lane {
    return this.#lanes.get(name) ?? {};
  }

  async load(names: readonly string[]): Promise<void> {
    const missing = [...new Set(names)].filter((name) => !this.#lanes.has(name));
    const rows = await forValues<LaneRow>(
      this.#query,
      missing,
      (list) =>
        `SELECT name, used_at, accepted_at, trouble FROM inbox_lanes WHERE name IN (${list})`,
    );
    for (const name of missing) this.#lanes.set(name, {});
    for (const row of rows) this.#lanes.set(row.name, toLane(row));
  }

  /** Keeps others from changing any lane, and reads again what they may have changed so far. */
  async lock(): Promise<void> {
    if (this.#isLocked || !this.#query.dialect.lock) return;
    this.#isLocked = true;
    await lockQueue(this.#query, this.#queue);
    const names = [...this.#lanes.keys()];
    this.#lanes.clear();
    await this.load(names);
  }

  /** Applies changes in order. Usually none has any effect, and then it locks and writes nothing. */
  async change(changes: readonly LaneChange[]): Promise<void> {
    const names = [...new Set(changes.map(([name]) => name))];
    await this.load(names);
    if (changes.every(([name, change]) => change(this.get(name)) === this.get(name))) return;
    await this.lock();
    const before = new Map(names.map((name) => [name, this.get(name)]));
    for (const [name, change] of changes) this.#lanes.set(name, change(this.get(name)));
    const rows = names.filter((name) => this.get(name) !== before.get(name)).map((name) => {
      const { usedAt = null, acceptedAt = null, trouble } = this.get(name);
      return [name, usedAt, acceptedAt, trouble ? JSON.stringify(trouble) : null];
    });
    await forRows(
      this.#query,
      rows,
      "(?, ?, ?, ?)",
      (values) =>
        `INSERT INTO inbox_lanes (name, used_at, accepted_at, trouble) VALUES ${values}
         ON CONFLICT (name) DO UPDATE SET used_at = excluded.used_at,
           accepted_at = excluded.accepted_at, trouble = excluded.trouble`,
    );
  }
}

/** The lanes of every queue whose latest requests have failed. */
export async function readTroubles(read: Query): Promise<Array<LaneId & Trouble>> {
  const rows = await read<{ name: string; trouble: string }>(
    "SELECT name, trouble FROM inbox_lanes WHERE trouble IS NOT NULL ORDER BY name",
  );
  return rows.map(({ name, trouble }) => ({ ...JSON.parse(name), ...JSON.parse(trouble) }));
}

/**
 * The lanes of every queue that a request has used since this time. Those that the migration from
 * format 3 wrote have no `account`, since that format did not record it.
 */
export async function readUsedLanes(
  read: Query,
  since: number,
): Promise<Array<Partial<LaneId> & { usedAt: number }>> {
  const rows = await read<{ name: string; used_at: number }>(
    "SELECT name, used_at FROM inbox_lanes WHERE used_at > ? ORDER BY name",
    [since],
  );
  return rows.map(({ name, used_at }) => ({ ...JSON.parse(name), usedAt: used_at }));
}

function toLane({ used_at, accepted_at, trouble }: LaneRow): Lane {
  return {
    usedAt: used_at ?? undefined,
    acceptedAt: accepted_at ?? undefined,
    trouble: trouble ? JSON.parse(trouble) : undefined,
  };
}
