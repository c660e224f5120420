// Pairs a broadcast's rows with the outbox's messages, and says how a run wants each to be sent.

import { groupBy } from "../core/collections.ts";
import { compact } from "../core/json.ts";
import { isUndelivered, type MessageFields, type MessageRecord } from "../model/message.ts";
import { create, edit, type MessageEdit, reopen, withhold } from "../model/transitions.ts";
import type { Database } from "../store/database.ts";
import { broadcastKey, broadcastMessages } from "../store/outbox/broadcasts.ts";
import { canonicalSender } from "./identity.ts";
import type { Row } from "./rows.ts";
import { saysSame } from "./template.ts";
import type { CommonOptions } from "./types.ts";

/** A row, and its message. Without an `id`, that is still to be stored. */
export interface RowJob {
  readonly row: Row;
  readonly message: MessageRecord;
  /** What the run wants the message to say, and when. */
  readonly wanted: MessageEdit;
}

/** What the rows of one run share. */
export interface BroadcastRun {
  /** A random name for the run. */
  id: string;
  database: Database;
  /** The ids under which the broadcast is stored. New messages go under the first. */
  ids: string[];
  /**
   * Whether an earlier run may have stored messages. If not, none is looked up beforehand. A run
   * that started at the same time is still noticed, as the messages are stored.
   */
  resumed: boolean;
  /** When the run began, by the database's clock. */
  began: number;
  fields: Pick<
    MessageFields,
    "from" | "channel" | "via" | "queue" | "sendAt" | "hours" | "limits" | "trace"
  >;
  /** The most recipients in a request. */
  batchSize: number;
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
  const batches = new Map<string, { number: number; size: number }>();
  return rows.map((row) => {
    const { person, rowKey, name, body, report: { to, row: place } } = row;
    const text = JSON.stringify(body);
    const open = batches.get(text);
    const batch = open && open.size < run.batchSize ? open : { number: place, size: 0 };
    batches.set(text, batch);

    const wanted = { to, name, body: body!, batch: batch.number, ...fields };
    const key = broadcastKey(ids[0]!, person, rowKey);
    const message = match(run, row, stored.get(person) ?? []) ??
      create({ key, person, broadcast: ids[0], ...wanted }, undefined);
    if (isWanted(run, message)) batch.size++;
    return { row, message, wanted };
  });
}

/** A stored message as this run wants it sent. It is not pending if the run must leave it alone. */
export function asWanted(
  run: BroadcastRun,
  stored: MessageRecord,
  wanted: MessageEdit,
): MessageRecord {
  // Format 3 could leave a row pending that may have gone out. This makes it unknown again.
  const message = stored.keptForRun ? withhold(stored, stored.reason) : stored;
  if (!isWanted(run, message)) return message;
  const { queue, limits, from } = run.fields;
  // What has not gone out follows the list as it is now. It keeps a time that it was given, and a
  // sender that somebody has corrected.
  const isCorrected = message.from && message.from !== from &&
    canonicalSender(message.from) !== canonicalSender(from);
  const sender = isCorrected ? message.from : from;
  return edit(reopen(message, undefined), { ...compact(wanted), queue, limits, from: sender });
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

function isWanted({ id, began, retries }: BroadcastRun, message: MessageRecord): boolean {
  const { state, updatedAt } = message;
  // A skipped message may have met an opt-out that has been lifted, or a limit that has room again.
  if (state === "pending" || state === "skipped") return true;
  // A message that changed after this run began is left alone. Otherwise two runs with
  // `retryFailed` would each resend the other's failures. This run's own choice of it is no change.
  if (updatedAt > began && message.run?.id !== id) return false;
  return Boolean(
    state === "failed" && retries.retryFailed ||
      state === "unknown" && retries.resendUnknown ||
      isUndelivered(message) && retries.retryUndelivered,
  );
}
