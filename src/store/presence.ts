// Each worker and server notes in the database that it is running, so that an operator can tell
// when none is. A server also notes the webhooks that it refuses.

import { DAY_MS } from "../core/timing.ts";
import { type Database, fromColumn, type Query, toColumn } from "./database.ts";

/** How often a process says that it is there. */
export const PRESENCE_INTERVAL_MS = 15_000;
const KEPT_MS = 30 * DAY_MS;
const REFUSALS = "refusals:";
/** A server renews a note that shows anything, so an older one is empty, or its server has gone. */
const REFUSALS_KEPT_MS = 3 * PRESENCE_INTERVAL_MS;

/** The webhooks that a route has answered with one status, since it last accepted one. */
export interface RefusedWebhooks {
  /** The route's path, such as `/webhooks/twilio`. */
  route: string;
  /** The HTTP status: 401 for a wrong signature, or 503 if the events could not be stored. */
  status: number;
  /** How many were refused. */
  count: number;
  /** When the first was refused, in ISO 8601. */
  since: string;
  /** When the latest was refused. */
  lastAt: string;
}

/** What one server has refused. */
export interface RefusalNote {
  /** How many genuine webhooks it could not store, since it started. */
  lost: number;
  /** How many other requests it has refused. Anybody could have made those. */
  doubted: number;
  /** The refusals that a person should know about. */
  refused: RefusedWebhooks[];
}

/** What a process says about itself. */
export interface Presence {
  /** A `worker` sends what is due, and a `server` takes webhooks. */
  role: "worker" | "server";
}

/** Notes that the process with this name is there. */
export async function savePresence(
  database: Database,
  name: string,
  presence: Presence | RefusalNote,
): Promise<void> {
  const { now, among } = database.read.dialect;
  await database.transaction(async (query) => {
    await query(
      `INSERT INTO inbox_presence (name, seen_at, details) VALUES (?, ${now}, ?)
       ON CONFLICT (name) DO UPDATE SET seen_at = excluded.seen_at, details = excluded.details`,
      [toColumn(name), JSON.stringify(presence)],
    );
    const old = `SELECT name FROM inbox_presence WHERE seen_at < ${now} -
      CASE WHEN name LIKE '${REFUSALS}%' THEN ${REFUSALS_KEPT_MS} ELSE ${KEPT_MS} END`;
    await query(`DELETE FROM inbox_presence WHERE name ${among(old)}`);
  });
}

/** What each process last said, the latest first. `ageMs` is by the database's clock. */
export async function readPresence(
  read: Query,
): Promise<Array<Presence & { seenAt: number; ageMs: number }>> {
  const rows = await read<{ details: string; seen_at: number; now: number }>(
    `SELECT details, seen_at, ${read.dialect.now} AS now FROM inbox_presence
     WHERE name NOT LIKE '${REFUSALS}%' ORDER BY seen_at DESC`,
  );
  return rows.map(({ details, seen_at, now }) => ({
    ...JSON.parse(details),
    seenAt: seen_at,
    ageMs: now - seen_at,
  }));
}

/** Replaces the note of the server with this id, which thus never has more than one row. */
export function saveRefusals(database: Database, id: string, note: RefusalNote): Promise<void> {
  return savePresence(database, REFUSALS + id, note);
}

/** The current notes, by the id of their server. */
export async function readRefusals(read: Query): Promise<Map<string, RefusalNote>> {
  const rows = await read<{ name: string; details: string }>(
    `SELECT name, details FROM inbox_presence
     WHERE name LIKE '${REFUSALS}%' AND seen_at >= ${read.dialect.now} - ${REFUSALS_KEPT_MS}`,
  );
  return new Map(
    rows.map(({ name, details }) => [fromColumn(name).slice(REFUSALS.length), JSON.parse(details)]),
  );
}
