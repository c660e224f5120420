// What each queue has sent, for its `total` limit. `inbox_spending` has a row for each request.
// Adding those up for every send would be slow, so `inbox_totals` keeps the sum of the rows after a
// time, `since`. Each send then subtracts only the rows that have left the window since the send
// before it.

import { forRows, type Query, toColumn } from "../database.ts";
import { lockQueue } from "./lanes.ts";

/** How many messages a queue has sent after `since`. */
export async function readSpent(query: Query, queue = "", since: number): Promise<number> {
  const between = (from: string, to: string): string =>
    `(SELECT coalesce(sum(count), 0) FROM inbox_spending
      WHERE queue = totals.queue AND at > ${from} AND at <= ${to})`;
  const leftWindow = between("totals.since", "?");
  // This is for a window that reaches further back than the last one did.
  const enteredWindow = between("?", "totals.since");
  const [row] = await query<{ spent: number }>(
    `SELECT CAST(count - ${leftWindow} + ${enteredWindow} AS BIGINT) AS spent
     FROM inbox_totals AS totals WHERE queue = ?`,
    [since, since, toColumn(queue)],
  );
  return row?.spent ?? 0;
}

/** Adds requests. `spent` is what the queue has sent after `since`, these included. */
export async function addSpending(
  query: Query,
  queue = "",
  requests: ReadonlyArray<{ reference: string; at: number; count: number }>,
  { since, spent }: { since: number; spent: number },
): Promise<void> {
  await forRows(
    query,
    requests.map(({ reference, at, count }) => [toColumn(queue), at, reference, count]),
    "(?, ?, ?, ?)",
    (values) => `INSERT INTO inbox_spending (queue, at, reference, count) VALUES ${values}`,
  );
  await query(
    `INSERT INTO inbox_totals (queue, since, count) VALUES (?, ?, ?)
     ON CONFLICT (queue) DO UPDATE SET since = excluded.since, count = excluded.count`,
    [toColumn(queue), since, spent],
  );
}

/** Takes back `count` messages of a request, since they certainly did not go out. */
export async function refundSpending(
  query: Query,
  queue = "",
  { reference, at, count }: { reference: string; at: number; count: number },
): Promise<void> {
  await lockQueue(query, queue);
  const [found] = await query<{ at: number }>(
    `UPDATE inbox_spending SET count = count - ?
     WHERE queue = ? AND at = ? AND reference = ? RETURNING at`,
    [count, toColumn(queue), at, reference],
  );
  if (!found) return;
  await query("UPDATE inbox_totals SET count = count - ? WHERE queue = ? AND since < ?", [
    count,
    toColumn(queue),
    found.at,
  ]);
}
