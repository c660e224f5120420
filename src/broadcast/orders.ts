// Rows become orders for the outbox, and its records become their reports.

import { compact } from "../core/json.ts";
import { draft } from "../outbox/drafts.ts";
import type { Order } from "../outbox/ledger.ts";
import { isUndelivered, reopen } from "../outbox/rules.ts";
import { toView } from "../outbox/views.ts";
import { broadcastKey, broadcastMessages, tallyBroadcast } from "../store/broadcasts.ts";
import type { Database } from "../store/database.ts";
import { listMessages } from "../store/message_lists.ts";
import type { StoredMessage } from "../store/messages.ts";
import type { Row } from "./rows.ts";
import { fold } from "./template.ts";
import type { BroadcastOptions, RecipientReport } from "./types.ts";

/** The order for one row. */
export interface RowOrder extends Order {
  row: Row;
}

/** What the rows of one run share. */
export interface Run extends Pick<StoredMessage, "from" | "via" | "sendAt" | "hours"> {
  database: Database;
  /** The ids under which the broadcast is stored. New messages go under the first. */
  ids: string[];
  /** Whether an earlier run may have stored messages. A claim finds those of a later one. */
  resumed: boolean;
  /** When the run began, by the database's clock. */
  began: number;
  retries: Pick<BroadcastOptions, "retryFailed" | "resendUnknown" | "retryUndelivered">;
  /** The keys of stored messages that a row has taken for its own, though its key differs. */
  borrowed: Set<string>;
  /** The rows that a report may yet change, by their message's `id`. */
  awaited: Map<number, RecipientReport>;
}

/** Pairs each row with the message that an earlier run stored for it, or with a new one. */
export async function toOrders(run: Run, rows: readonly Row[]): Promise<RowOrder[]> {
  const { database, ids, from, via, sendAt, hours } = run;
  const stored = new Map<string, StoredMessage[]>();
  const people = run.resumed ? rows.map(({ person }) => person) : [];
  for (const message of await broadcastMessages(database, ids, people)) {
    stored.set(message.person, [...stored.get(message.person) ?? [], message]);
  }
  return rows.map((row) => {
    const { person, rowKey, name, template, report: { to, content } } = row;
    const wanted = { to, from, via, content, template, name, sendAt, hours };
    const key = broadcastKey(ids[0]!, person, rowKey);
    return {
      row,
      message: match(run, row, stored.get(person) ?? []) ??
        draft({ key, person, broadcast: ids[0], ...wanted }),
      revise(message): boolean {
        if (message.state !== "pending" && !isWantedAgain(run, message)) return false;
        if (message.state !== "pending") reopen(message);
        // What has not gone out follows the list as it is now, and keeps a time that it was given.
        Object.assign(message, compact(wanted));
        return true;
      },
    };
  });
}

/** Brings a row's report up to date with `message`. */
export function report({ row: { report }, reference }: RowOrder, message: StoredMessage): void {
  const { state, reason, provider, messageId, delivery, content } = message;
  const requested = state === "sent" || state === "failed" || state === "unknown";
  const earlier = requested && !message.attempts.some((attempt) => attempt.reference === reference);
  Object.assign(
    report,
    compact({
      state: state === "cancelled" ? "skipped" : state,
      reason: state === "cancelled" ? state : state === "pending" ? undefined : reason,
      earlier: earlier || undefined,
      provider: state === "sent" ? provider : undefined,
      messageId,
      delivery,
      sendAt: state === "pending" && message.dueAt ? toView(message).sendAt : undefined,
    }),
  );
  // Pruning empties a text, and then there is nothing to compare.
  if (!earlier || !content) return;
  if (state !== "failed" && fold(content) !== fold(report.content)) report.differs = true;
  report.content = content;
}

/** Adding or dropping `keyField` between runs must not send anything again. */
function match(
  { ids, borrowed }: Run,
  { person, rowKey, report }: Row,
  messages: readonly StoredMessage[],
): StoredMessage | undefined {
  const keyed = (key: string | undefined): StoredMessage[] =>
    messages.filter((message) => ids.some((id) => message.key === broadcastKey(id, person, key)));
  const sameText = ({ key, content }: StoredMessage): boolean =>
    !borrowed.has(key) && (!content || fold(content) === fold(report.content));
  const own = rowKey === undefined ? messages : keyed(rowKey);
  // Format 1 may have had this broadcast, or this person, twice.
  const reached = own.filter(({ state }) => ["sent", "unknown", "sending"].includes(state));
  const found = reached.find(sameText) ?? reached[0] ?? own[0];
  if (found || rowKey === undefined) return found;
  const unkeyed = keyed(undefined).find(sameText);
  if (unkeyed) borrowed.add(unkeyed.key);
  return unkeyed;
}

function isWantedAgain({ began, retries }: Run, message: StoredMessage): boolean {
  const { state, updatedAt } = message;
  // It was skipped for an opt-out, which may have been lifted.
  if (state === "skipped") return true;
  // Only what was there when this run began, or two such runs would each resend the other's failures.
  if (updatedAt > began) return false;
  return Boolean(
    state === "failed" && retries.retryFailed ||
      state === "unknown" && retries.resendUnknown ||
      isUndelivered(message) && retries.retryUndelivered,
  );
}

/** Adds the reports that came while the run went on. One of them may settle an unknown outcome. */
export async function addDeliveries({ database, ids, awaited }: Run): Promise<void> {
  for (const broadcast of ids) {
    // Counting reads only an index, where the list reads every message.
    if (!(await tallyBroadcast(database, broadcast)).some(({ delivery }) => delivery)) continue;
    for await (const message of listMessages(database, { broadcast, delivery: "any" })) {
      const { id, state, provider, messageId, delivery, reason } = message;
      const report = awaited.get(id!);
      if (!report) continue;
      delete report.reason;
      Object.assign(report, compact({ state, provider, messageId, delivery, reason }));
    }
  }
}
