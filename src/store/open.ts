import { rereadInboundConsent } from "../model/consent.ts";
import type { Database, Query } from "./database.ts";
import { recordDoubts } from "./doubts.ts";
import { listInboundWithoutIntent, replaceEvent } from "./inbox/events.ts";
import { CURRENT_FORMAT, migrate, readFormat } from "./migrations/migrate.ts";
import { readConsents, recordDecisions } from "./opt_outs.ts";
import { personKey } from "./people.ts";
import { InboxError, type OpenOptions } from "./store.ts";

/**
 * Inbound messages that were stored in an earlier format are read again for opt-outs when it is
 * migrated.
 */
const FIRST_FORMAT_FULLY_READ = 3;

/** Makes a database ready for this release, as far as the options allow. */
export async function prepare(database: Database, options: OpenOptions): Promise<void> {
  const format = await readFormat(database.read);
  if (format === CURRENT_FORMAT) return;
  if (format === 0 && options.create === false) {
    throw new InboxError("missing_store", "There is no inbox in it");
  }
  if (format > 0 && options.migrate === false) {
    throw new InboxError(
      "outdated_store",
      `The inbox is in format ${format}, and must be migrated first: ` +
        "run `messaging inbox migrate`",
    );
  }
  await migrate(database, undefined, rereadMessages);
  await database.files?.emptyLog();
}

/** Commits a small change, since a store that can still read may be unable to write. */
export async function probe(database: Database): Promise<void> {
  const { now, among } = database.read.dialect;
  // It does not wait for another server, which may have gone silent in the middle of its own probe.
  const free = among("SELECT version FROM inbox_schema");
  await database.transaction((query) =>
    query(`UPDATE inbox_schema SET written_at = ${now} WHERE version ${free}`)
  );
}

/**
 * Format 1 knew only bare keywords, so a "Please stop" that it stored opted nobody out. This uses
 * today's rules, which is why it follows the migrations and is not one of them.
 */
async function rereadMessages(query: Query, oldFormat: number): Promise<void> {
  if (oldFormat >= FIRST_FORMAT_FULLY_READ) return;
  for await (const { id, at, event: stored } of listInboundWithoutIntent(query)) {
    const { event, decision, doubt } = rereadInboundConsent(stored, oldFormat > 1);
    if (event !== stored) await replaceEvent(query, id, event);
    if (!decision?.optedOut && !doubt) continue;
    const writtenAt = Math.min(decision?.at ?? at, at);
    const history = await readConsents(query, await personKey(event.from));
    if (history.some((change) => !change.ignored && Date.parse(change.at) >= writtenAt)) continue;
    // Like every opt-out from those formats, it names no sender.
    const unaddressed = { at: writtenAt, sender: undefined, service: undefined };
    if (decision) await recordDecisions(query, [{ ...decision, ...unaddressed }]);
    if (doubt) await recordDoubts(query, [doubt]);
  }
}

/** The random name that an inbox was given when its tables were made. */
export async function readInboxId(read: Query): Promise<string> {
  return (await read<{ inbox_id: string }>("SELECT inbox_id FROM inbox_schema"))[0]!.inbox_id;
}
