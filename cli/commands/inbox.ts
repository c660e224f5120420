import type { Command } from "commander";
import type { EventState } from "@messaging/sdk/inbox";
import { loadSettings } from "../../app/environment.ts";
import { createOutbox } from "../../app/outbox.ts";
import { DATABASE, RETENTION } from "../../app/settings.ts";
import { summarize } from "../../app/text.ts";
import { UserError } from "../../app/user_error.ts";
import { countParser } from "../command.ts";
import { openInbox } from "../database.ts";
import { addExamples, addSettings, addSubcommand } from "../help.ts";
import { addFileFlags } from "../lists/flags.ts";
import { printConversation } from "../messages.ts";
import { looksLikeNumber } from "../phone.ts";
import { inline, newest, printRows, type TableFlags } from "../table.ts";
import { optOuts } from "./opt_outs.ts";
import { backup, discard, forget, migrate, prune } from "./upkeep.ts";

/** `messaging inbox`: looks into the inbox, and replays what failed. */
export function define(inbox: Command): void {
  inbox.description("Works on the stored events, also while the server runs.");
  addExamples(inbox, "inbox list --state dead", "inbox opt-outs add +12025550101");
  addSettings(inbox, DATABASE, RETENTION);

  addSubcommand(inbox, "list", "List events, newest first", "--state dead")
    .option("--state <state>", "pending, running, done or dead")
    .option("--limit <n>", "How many: 50 in a table, all as JSON", countParser("--limit"))
    .action(list);
  addSubcommand(
    inbox,
    "status <id|number>",
    "Show a message's reports, or a number's messages",
    "msg123",
  )
    .action(status);
  addSubcommand(inbox, "retry", "Run one dead event again, or all of them", "42")
    .argument("[id]", "The event's ID in the list", countParser("The id"))
    .action(retry);
  addSubcommand(inbox, "stats", "Count the events in each state", "--json").action(stats);
  addFileFlags(
    addSubcommand(inbox, "opt-outs", "List, add or remove opt-outs", "add blocked.csv --region US"),
  )
    .argument("[action]", "list, add, remove, history, or doubtful and dismiss for unclear replies")
    .argument("[number...]", "Numbers. add also takes files, and - for standard input")
    .option("--note <text>", "Why, for the history")
    .action(optOuts);
  addSubcommand(inbox, "prune", "Delete old handled events now", "").action(prune);
  addSubcommand(inbox, "discard", "Delete one dead event, or all of them", "42")
    .argument("[id]", "The event's ID in the list", countParser("The id"))
    .option("--yes", "Do not ask")
    .action(discard);
  addSubcommand(inbox, "forget <number...>", "Erase a person's texts and events", "+12025550101")
    .option("--region <US>", "The country of numbers that have no country code")
    .option("--yes", "Do not ask")
    .action(forget);
  addSubcommand(inbox, "backup <file>", "Copy a SQLite inbox to a new file", "backup.db").action(
    backup,
  );
  addSubcommand(inbox, "migrate", "Create the inbox, or update its format", "").action(migrate);
}

async function list(flags: TableFlags & { state?: EventState }): Promise<void> {
  await using opened = await openInbox(loadSettings(), "read");
  await printRows(newest(opened.inbox.list({ state: flags.state }), flags), {
    ID: (row) => row.id,
    STATE: (row) => row.state,
    ATTEMPTS: (row) => row.attempts,
    RECEIVED: (row) => row.receivedAt,
    PROVIDER: (row) => row.event.provider,
    EVENT: (row) => inline(summarize(row.event)),
    ERROR: (row) => row.lastError,
  }, flags.json);
}

async function status(messageId: string, { json }: TableFlags): Promise<void> {
  await using opened = await openInbox(loadSettings(), "read");
  const statuses = await opened.inbox.status(messageId);
  if (!statuses.length && looksLikeNumber(messageId)) {
    return await printConversation(await createOutbox(opened.inbox), messageId, { json });
  }
  if (!statuses.length) throw new UserError(`No status has arrived for ${messageId}`);
  await printRows(statuses, {
    PROVIDER: (row) => row.provider,
    TO: (row) => row.to,
    STATUS: (row) => row.status,
    AT: (row) => row.occurredAt ?? row.receivedAt,
    HISTORY: (row) => row.history.map((report) => report.providerStatus).join(", "),
    REASON: (row) => row.failureReason,
  }, json);
}

async function retry(id: number | undefined, { json }: TableFlags): Promise<void> {
  await using opened = await openInbox(loadSettings(), "change");
  const retried = await opened.inbox.retry(id);
  if (id && !retried) throw new UserError(`No dead event has the id ${id}`);
  await printRows([{ retried }], { RETRIED: () => retried }, json);
}

async function stats({ json }: TableFlags): Promise<void> {
  await using opened = await openInbox(loadSettings(), "read");
  await printRows([await opened.inbox.stats()], {
    PENDING: (row) => row.pending,
    RUNNING: (row) => row.running,
    DONE: (row) => row.done,
    DEAD: (row) => row.dead,
    LAG: (row) => `${(row.lagMs / 1000).toFixed(1)} s`,
  }, json);
}
