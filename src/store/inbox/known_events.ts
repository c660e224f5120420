// What the inbox has had, has pruned and has forgotten, so that only what it missed is recovered.

import { sha256Hex } from "../../core/bytes.ts";
import { DAY_MS } from "../../core/timing.ts";
import type { WebhookEvent } from "../../model/events.ts";
import { compareText, forRows, forValues, type Query } from "../database.ts";
import { receiptKey } from "./receipt_key.ts";

/** Reconciling never looks further back than this. */
export const MAX_LOOK_BACK_MS = 30 * DAY_MS;

/** Up to this time, the inbox cannot tell which inbound messages it has had. */
export async function readKnownSince(read: Query): Promise<number> {
  return (await read<{ known_since: number }>("SELECT known_since FROM inbox_schema"))[0]!
    .known_since;
}

/** Notes that what a person has written so far must not come back. */
export async function noteForgotten(query: Query, person: string): Promise<void> {
  await query(
    `INSERT INTO inbox_forgotten (digest, at) VALUES (?, ${query.dialect.now})
     ON CONFLICT (digest) DO UPDATE SET at = excluded.at`,
    [await sha256Hex(person)],
  );
}

/** When each of these people was forgotten, for those who were. */
export async function forgottenAmong(
  read: Query,
  people: readonly string[],
): Promise<Map<string, number>> {
  const byDigest = new Map<string, string>();
  for (const person of new Set(people)) byDigest.set(await sha256Hex(person), person);
  const rows = await forValues<{ digest: string; at: number }>(
    read,
    [...byDigest.keys()],
    (list) => `SELECT digest, at FROM inbox_forgotten WHERE digest IN (${list})`,
  );
  return new Map(rows.map(({ digest, at }) => [byDigest.get(digest)!, at]));
}

/** Those of these receipts that the inbox has. */
export async function receiptsAmong(read: Query, keys: readonly string[]): Promise<Set<string>> {
  const rows = await forValues<{ key: string }>(
    read,
    keys,
    (list) => `SELECT key FROM inbox_receipts WHERE key IN (${list})`,
  );
  return new Set(rows.map(({ key }) => key));
}

/** When the inbox stored an event, if it still has its receipt. */
export async function readStoredAt(read: Query, event: WebhookEvent): Promise<number | undefined> {
  const sql = "SELECT stored_at FROM inbox_receipts WHERE key = ?";
  return (await read<{ stored_at: number }>(sql, [await receiptKey(event)]))[0]?.stored_at;
}

/** Stores receipts that have no event, and returns those that are new. */
export async function storeReceipts(query: Query, keys: readonly string[]): Promise<Set<string>> {
  const rows = await forRows<{ key: string }>(
    query,
    [...keys].sort(compareText).map((key) => [key]),
    `(?, ${query.dialect.now})`,
    (values) =>
      `INSERT INTO inbox_receipts (key, stored_at) VALUES ${values} ON CONFLICT DO NOTHING
       RETURNING key`,
  );
  return new Set(rows.map(({ key }) => key));
}
