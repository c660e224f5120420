import { classifyKeyword } from "../sms/keywords.ts";
import type { WebhookEvent } from "../webhooks/events.ts";
import { type Database, inBatches, inSlices, placeholders, readClock, scan } from "./database.ts";
import { changeMessages, eraseText, movedAt } from "./messages.ts";
import { receiptKey } from "./receipt_key.ts";

/** Small enough that pruning never keeps an acknowledgement waiting for long. */
const PRUNE_BATCH = 500;
const DAY_MS = 86_400_000;

/** How long things are kept. */
export interface Retention {
  /** Handled events, the texts of sent messages, and who wrote when. */
  retentionMs: number;
  /** Status histories. */
  historyMs: number;
}

/**
 * Removes what has been kept long enough, and returns how many events that was. All but the events
 * take a pass over whole tables, which with `daily` is skipped if anybody made one within a day.
 */
export async function prune(
  database: Database,
  retention: Retention,
  { signal, daily }: { signal?: AbortSignal; daily?: boolean } = {},
): Promise<number> {
  const { read, dialect } = database;
  const pruned = await pruneEvents(database, retention.retentionMs, signal);
  const swept = await read(
    `SELECT 1 FROM inbox_schema WHERE swept_at > ${dialect.now} - ${DAY_MS}`,
  );
  if (daily && swept.length) return pruned;

  const now = await readClock(read, dialect);
  await sweep(database, now - retention.retentionMs, now - retention.historyMs, signal);
  if (signal?.aborted) return pruned;
  await database.transaction((query) => query("UPDATE inbox_schema SET swept_at = ?", [now]));
  await database.files?.emptyLog();
  return pruned;
}

/** Deletes the rows of `table` that match `test`, found by a pass in the order of `column`. */
function deleteWhere(
  database: Database,
  [table, column]: [table: string, column: string],
  test: string,
  signal?: AbortSignal,
): Promise<void> {
  return scan<{ mark: string }>(
    database,
    { table, column, select: `${column} AS mark`, test, signal },
    (rows) =>
      database.transaction((query) =>
        inSlices(
          rows.map(({ mark }) => mark),
          (marks) =>
            query(
              `DELETE FROM ${table} WHERE ${column} IN (${placeholders(marks)}) AND ${test}`,
              marks,
            ),
        )
      ),
  );
}

async function sweep(
  database: Database,
  cutoff: number,
  historyCutoff: number,
  signal?: AbortSignal,
): Promise<void> {
  await deleteWhere(database, ["inbox_senders", "address"], `wrote_at <= ${cutoff}`, signal);
  await deleteWhere(database, ["inbox_doubts", "person"], `received_at <= ${cutoff}`, signal);
  await deleteWhere(
    database,
    ["inbox_receipts", "key"],
    `report IS NOT NULL AND received_at <= ${historyCutoff}`,
    signal,
  );
  const test = `moved_at <= ${cutoff} AND record NOT LIKE '%"content":""%'`;
  await scan<{ key: string }>(
    database,
    { table: "inbox_messages", column: "id", select: "key", test, signal },
    (rows) =>
      changeMessages(database, rows.map(({ key }) => key), (message) => {
        const waits = message.state === "sending" || message.dueAt !== undefined;
        if (!waits && movedAt(message) <= cutoff) eraseText(message);
      }),
  );
}

async function pruneEvents(
  database: Database,
  olderThanMs: number,
  signal?: AbortSignal,
): Promise<number> {
  const { now, among } = database.dialect;
  let pruned = 0;
  await inBatches(signal, async () => {
    const rows = await database.read<{ id: number; event: string }>(
      `SELECT id, event FROM inbox_events WHERE state = 'done' AND due_at <= ${now} - ?
       ORDER BY due_at LIMIT ${PRUNE_BATCH}`,
      [olderThanMs],
    );
    if (!rows.length) return false;
    const keys = new Map<number, string>();
    for (const row of rows) {
      const event: WebhookEvent = JSON.parse(row.event);
      if (!keepsReceipt(event)) keys.set(row.id, await receiptKey(event));
    }
    const deleted = await database.transaction(async (query) => {
      const gone = await inSlices(rows.map(({ id }) => id), (ids) => {
        const done = `SELECT id FROM inbox_events WHERE id IN (${placeholders(ids)})`;
        return query<{ id: number }>(
          `DELETE FROM inbox_events WHERE id ${among(done)} RETURNING id`,
          ids,
        );
      });
      await inSlices(
        gone.flatMap(({ id }) => keys.get(id) ?? []),
        (slice) => query(`DELETE FROM inbox_receipts WHERE key IN (${placeholders(slice)})`, slice),
      );
      return gone.length;
    });
    pruned += deleted;
    // With none deleted, another server is pruning the same rows, and will carry on.
    return deleted > 0;
  });
  return pruned;
}

/** A status's receipt is the message's history. A redelivered STOP or START would count as new. */
function keepsReceipt(event: WebhookEvent): boolean {
  if (event.kind !== "inbound") return event.kind === "status" || event.consent !== undefined;
  return /^opt-/.test(event.intent ?? classifyKeyword(event.content) ?? "");
}
