// Of one person's messages in a queue that share a `collapseKey`, only the newest may go out. That
// is read from the rows themselves, so it holds from the moment at which the newest is committed.

import type { MessageRecord } from "../../model/message.ts";
import { supersede } from "../../model/transitions.ts";
import { forRows, type Query, toColumn } from "../database.ts";
import { addressesOf, addressesOfEach } from "../people.ts";
import { saveChanges } from "./changes.ts";
import { lockFree } from "./due.ts";

/**
 * How many of the messages before a new one are looked at. Each of those has cancelled its own
 * forerunners, so a flood of codes to one number does not make every next one slower.
 */
const LOOK_BACK = 10;

/** The keys of those of these stored messages that a newer one has replaced. */
export async function supersededAmong(
  query: Query,
  messages: readonly MessageRecord[],
): Promise<Set<string>> {
  const collapsing = messages.filter(({ collapseKey }) => collapseKey !== undefined);
  const addresses = await addressesOfEach(query, collapsing.map(({ person }) => person));
  const rows = await forRows<{ id: number }>(
    query,
    collapsing.flatMap(({ id, person, collapseKey, queue = "" }) =>
      addresses.get(person)!.map((each) => [id!, each, toColumn(collapseKey!), toColumn(queue)])
    ),
    "(CAST(? AS BIGINT), ?, ?, ?)",
    (values) =>
      `SELECT column1 AS id FROM (VALUES ${values}) AS own WHERE column1 < (
         SELECT max(id) FROM inbox_messages
         WHERE person = column2 AND collapse_key = column3 AND queue = column4)`,
  );
  const ids = new Set<number | undefined>(rows.map(({ id }) => id));
  return new Set(collapsing.filter(({ id }) => ids.has(id)).map(({ key }) => key));
}

/**
 * Cancels the pending messages that a message which has just been stored replaces. It waits for no
 * lock: one that it passes over is cancelled by its next claim or record instead.
 */
export async function cancelSuperseded(query: Query, newest: MessageRecord): Promise<void> {
  const { id, person, collapseKey, queue = "", createdAt } = newest;
  if (collapseKey === undefined) return;
  for (const address of await addressesOf(query, person)) {
    const older = await lockFree(
      query,
      `state || '' = 'pending' AND id IN (
         SELECT id FROM inbox_messages WHERE person = ? AND collapse_key = ? AND queue = ? AND id < ?
         ORDER BY id DESC LIMIT ${LOOK_BACK})`,
      [address, toColumn(collapseKey), toColumn(queue), id!],
    );
    const changes = older.map((before) => ({ before, after: supersede(before) }));
    await saveChanges(query, changes, createdAt);
  }
}
