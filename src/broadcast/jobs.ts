// Rows become jobs for the outbox's scheduler.

import { groupBy } from "../core/collections.ts";
import { compact } from "../core/json.ts";
import { isUndelivered, type MessageFields, type MessageRecord } from "../model/message.ts";
import { create, edit, reopen } from "../model/transitions.ts";
import type { Job } from "../outbox/claim.ts";
import { broadcastKey, broadcastMessages } from "../store/broadcasts.ts";
import type { Database } from "../store/database.ts";
import type { Row } from "./rows.ts";
import { saysSame } from "./template.ts";
import type { CommonOptions } from "./types.ts";

/** The job for one row. */
export interface RowJob extends Job {
  readonly row: Row;
}

/** What the rows of one run share. */
export interface BroadcastRun {
  database: Database;
  /** The ids under which the broadcast is stored. New messages go under the first. */
  ids: string[];
  /**
   * Whether an earlier run may have stored messages. If not, none is looked up beforehand. A run
   * that started at the same time is still noticed, by the claim.
   */
  resumed: boolean;
  /** When the run began, by the database's clock. */
  began: number;
  fields: Pick<MessageFields, "from" | "channel" | "via" | "queue" | "sendAt" | "hours">;
  retries: Pick<CommonOptions, "retryFailed" | "resendUnknown" | "retryUndelivered">;
  /**
   * The keys of messages that were sent without `keyField`, and have been matched with a row that
   * has one. Each matches only one row.
   */
  matchedKeys: Set<string>;
}

/** Pairs each row with the message that an earlier run stored for it, or with a new one. */
export async function toJobs(run: BroadcastRun, rows: readonly Row[]): Promise<RowJob[]> {
  const { database, ids, fields } = run;
  const people = run.resumed ? rows.map(({ person }) => person) : [];
  const stored = groupBy(await broadcastMessages(database, ids, people), ({ person }) => person);
  return rows.map((row) => {
    const { person, rowKey, name, body, report: { to } } = row;
    const wanted = { to, name, body: body!, ...fields };
    const key = broadcastKey(ids[0]!, person, rowKey);
    return {
      row,
      message: match(run, row, stored.get(person) ?? []) ??
        create({ key, person, broadcast: ids[0], ...wanted }, undefined),
      revise(message): MessageRecord | undefined {
        if (message.state !== "pending" && !isWantedAgain(run, message)) return undefined;
        // What has not gone out follows the list as it is now, and keeps a time that it was given.
        return edit(reopen(message, undefined), { ...compact(wanted), queue: fields.queue });
      },
    };
  });
}

/**
 * Finds the stored message that belongs to a row. Adding or dropping `keyField` between runs
 * changes the keys, and must still not send anything again.
 */
function match(
  { ids, matchedKeys }: BroadcastRun,
  { person, rowKey, report }: Row,
  messages: readonly MessageRecord[],
): MessageRecord | undefined {
  const keyed = (key: string | undefined): MessageRecord[] =>
    messages.filter((message) => ids.some((id) => message.key === broadcastKey(id, person, key)));
  const sameText = ({ key, body }: MessageRecord): boolean =>
    !matchedKeys.has(key) && (!body || saysSame(body, report));
  const own = rowKey === undefined ? messages : keyed(rowKey);
  // Format 1 may have had this broadcast, or this person, twice.
  const reached = own.filter(({ state }) => ["sent", "unknown", "sending"].includes(state));
  const found = reached.find(sameText) ?? reached[0] ?? own[0];
  if (found || rowKey === undefined) return found;
  const unkeyed = keyed(undefined).find(sameText);
  if (unkeyed) matchedKeys.add(unkeyed.key);
  return unkeyed;
}

function isWantedAgain({ began, retries }: BroadcastRun, message: MessageRecord): boolean {
  const { state, updatedAt } = message;
  // It was skipped for an opt-out, which may have been lifted.
  if (state === "skipped") return true;
  // A message that changed after this run began is left alone. Otherwise two runs with
  // `retryFailed` would each resend the other's failures.
  if (updatedAt > began) return false;
  return Boolean(
    state === "failed" && retries.retryFailed ||
      state === "unknown" && retries.resendUnknown ||
      isUndelivered(message) && retries.retryUndelivered,
  );
}
