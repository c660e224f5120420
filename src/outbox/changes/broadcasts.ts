// A broadcast as its operators see it, from any process: how far it has got, and a way to stop it.

import { compact } from "../../core/json.ts";
import { requireText } from "../../core/validate.ts";
import type { MessageRecord } from "../../model/message.ts";
import { cancel } from "../../model/transitions.ts";
import { type Database, toTime } from "../../store/database.ts";
import {
  findBroadcast,
  markCancelled,
  readPending,
  type StoredBroadcast,
  tallyBroadcast,
} from "../../store/outbox/broadcasts.ts";
import { applyTransition } from "../../store/outbox/changes.ts";
import { listMessages } from "../../store/outbox/lists.ts";
import { MessageStateError } from "../errors.ts";
import { toCounts } from "../reading/views.ts";
import type { BroadcastSummary, MessageCounts } from "../types.ts";

const CANCELS_AT_ONCE = 1_000;

/** Counts a broadcast's messages, and works out its state. */
export async function summarize(
  database: Database,
  stored: StoredBroadcast,
): Promise<BroadcastSummary> {
  const { id, from, content, label, startedAt } = stored;
  const counts = toCounts(await tallyBroadcast(database, id));
  return compact({
    id,
    from: from || undefined,
    content,
    label: label || undefined,
    startedAt: toTime(startedAt),
    state: await stateOf(database, stored, counts),
    cancelledBy: stored.state === "cancelled" ? stored.cancelledBy : undefined,
    ...counts,
  });
}

/** Marks a broadcast as cancelled, which every claim checks, and withdraws what is pending. */
export async function cancelBroadcast(
  database: Database,
  id: string,
  by: string | undefined,
): Promise<BroadcastSummary & { cancelled: number }> {
  if (by !== undefined) requireText("by", by);
  const before = await summarize(database, await requireBroadcast(database, id));
  if (before.state === "done" && !before.states.pending) return { ...before, cancelled: 0 };
  await markCancelled(database, id, by);
  const cancelled = await cancelPending(database, id);
  return { ...await summarize(database, await requireBroadcast(database, id)), cancelled };
}

/** Withdraws a broadcast's pending messages, and returns how many. */
export async function cancelPending(database: Database, broadcast: string): Promise<number> {
  const batch: MessageRecord[] = [];
  let count = 0;
  async function flush(): Promise<void> {
    for (
      const { before, after } of (await applyTransition(database, batch.splice(0), cancel)).values()
    ) {
      if (before !== after && after.state === "cancelled") count++;
    }
  }
  for await (const message of listMessages(database, { broadcast, state: "pending" })) {
    if (batch.push(message) === CANCELS_AT_ONCE) await flush();
  }
  await flush();
  return count;
}

async function requireBroadcast(database: Database, id: string): Promise<StoredBroadcast> {
  const stored = await findBroadcast(database, requireText("id", id));
  if (stored) return stored;
  throw new MessageStateError("not_found", `No broadcast has the id ${JSON.stringify(id)}`);
}

/** Once its runs are done, a broadcast may still have messages that a worker sends. */
async function stateOf(
  database: Database,
  { id, state }: StoredBroadcast,
  { states }: MessageCounts,
): Promise<BroadcastSummary["state"]> {
  if (state !== "done") return state;
  if (states.sending) return "running";
  if (!states.pending) return "done";
  const { dueAt, withheld } = await readPending(database, id);
  if (dueAt !== null) return dueAt > Date.now() ? "scheduled" : "running";
  return withheld ? "stopped" : "done";
}
