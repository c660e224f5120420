import type { Command } from "commander";
import type {
  MessageChanges,
  MessageFilter,
  Outbox,
  OutboxMessage,
  OutboxStats,
  UnaskedSender,
} from "@messaging/sdk/outbox";
import { tidySender } from "@messaging/sdk/sms";
import {
  chooseProvider,
  configureProvider,
  isProvider,
  PROVIDER_NAMES,
} from "../../app/clients.ts";
import { loadSettings } from "../../app/environment.ts";
import { createOutbox } from "../../app/outbox.ts";
import { DATABASE } from "../../app/settings.ts";
import { escapeForTerminal, jsonLine, tooLateToCancel } from "../../app/text.ts";
import { UserError } from "../../app/user_error.ts";
import { collect, countParser, stopSignal } from "../command.ts";
import { openInbox } from "../database.ts";
import { addExamples, addSettings, addSubcommand, SENDING_HELP } from "../help.ts";
import { MESSAGE_COLUMNS, printConversation, printOutcome } from "../messages.ts";
import { addressReader, isOtherAddress, looksLikeNumber } from "../phone.ts";
import { inline, newest, printRows, type TableFlags } from "../table.ts";
import { sendingHours, sendTime, showTime, timeParser } from "../times.ts";

const LIMIT = ["--limit <n>", "How many: 50 in a table, all as JSON"] as const;
const QUEUE = ["--queue <name>", "Only those of this queue"] as const;

/** `messaging outbox`: looks into what was sent, and cancels or resends. */
export function define(outbox: Command): void {
  outbox.description("Works on the record of every message that was sent or is waiting.");
  addExamples(outbox, "outbox show +12025550101", "outbox list --state unknown");
  addSettings(outbox, DATABASE, ...SENDING_HELP);

  addSubcommand(outbox, "list", "List messages, newest first", "--delivery failed")
    .option("--to <number>", "Only to this person")
    .option("--state <state>", "pending, sending, sent, failed, unknown, skipped or cancelled")
    .option("--delivery <status>", "queued, sent, failed, delivered, read, unknown or none")
    .option("--broadcast <id>", "Only from this broadcast")
    .option(...QUEUE)
    .option(...LIMIT, countParser("--limit"))
    .action((flags: TableFlags & MessageFilter) =>
      reading((outbox) => printRows(newest(outbox.list(flags), flags), MESSAGE_COLUMNS, flags.json))
    );
  addSubcommand(outbox, "show <key|number>", "Show a message, or a person's messages", "visit:42")
    .option("--region <US>", "The country of a number that has no country code")
    .option(...LIMIT, countParser("--limit"))
    .action((name: string, flags: TableFlags) => reading((outbox) => show(outbox, name, flags)));
  addSubcommand(outbox, "cancel [key]", "Withdraw a message that is waiting", "visit:42")
    .option("--broadcast <id>", "Stop this broadcast, and withdraw all of it that is waiting")
    .action(cancel);
  addSubcommand(outbox, "update <key>", "Change a message that is waiting", "visit:42 --at 10:30")
    .option("--content <text>", "The new text")
    .option("--media <url>", "The new attachment. Repeat it for more", collect)
    .option("--from <sender>", "The new sender")
    .option("--at <time>", "The new time, or now. A time with no zone is this machine's", sendTime)
    .option("--expires <time>", "When it stops being worth sending", timeParser("--expires"))
    .option("--hours <range>", "Only within these, such as '8-21 Europe/Paris'", sendingHours)
    .action(update);
  addSubcommand(outbox, "resend <key>", "Send a failed or unknown message again", "visit:42")
    .option("--provider <name>", `${PROVIDER_NAMES}. The default is the message's`)
    .option("--from <sender>", "The sender, in place of the message's")
    .action(resend);
  addSubcommand(outbox, "reconcile", "Ask the provider for what its webhooks missed", "")
    .option("--provider <name>", PROVIDER_NAMES)
    .action(reconcile);
  addSubcommand(outbox, "stats", "Count the messages", "--since 2027-01-01")
    .option("--since <time>", "Only those created from then on", timeParser("--since"))
    .option("--until <time>", "Only those created before then", timeParser("--until"))
    .option(...QUEUE)
    .action((flags: TableFlags) => reading((outbox) => stats(outbox, flags)));
  addSubcommand(outbox, "broadcasts", "List the broadcasts, with their counts", "")
    .option(...LIMIT, countParser("--limit"))
    .action((flags: TableFlags) =>
      reading((outbox) =>
        printRows(newest(outbox.broadcasts(), flags), {
          ID: (row) => row.id,
          STARTED: (row) => row.startedAt,
          STATE: (row) => row.state,
          TOTAL: (row) => row.total,
          FROM: (row) => row.from,
          LABEL: (row) => row.label,
          STATES: (row) => tally(row.states),
          DELIVERIES: (row) => tally(row.deliveries),
          CONTENT: (row) => inline(row.content),
        }, flags.json)
      )
    );
}

async function reading(use: (outbox: Outbox) => Promise<void>): Promise<void> {
  await using opened = await openInbox(loadSettings(), "read");
  await use(await createOutbox(opened.inbox));
}

async function show(
  outbox: Outbox,
  name: string,
  flags: TableFlags & { region?: string },
): Promise<void> {
  const message: OutboxMessage | undefined = await outbox.get(name) ??
    (await outbox.list({ messageId: name }).next()).value;
  if (
    !message &&
    (looksLikeNumber(name) || isOtherAddress(name) && await hasConversation(outbox, name))
  ) {
    const address = flags.region ? (await addressReader(flags.region))(name) : name;
    return await printConversation(outbox, address, flags);
  }
  if (!message) throw new UserError(`No message has the key or id ${name}`);
  if (flags.json) return console.log("%s", jsonLine(message));

  const { attempts, template: _template, ...fields } = message;
  for (const [field, value] of Object.entries(fields)) {
    const text = field.endsWith("At") ? showTime(`${value}`) : `${value}`;
    const lines = text.split(/\r\n?|\n/).map(escapeForTerminal);
    console.log("%s", field.padEnd(14) + lines.join(`\n${" ".repeat(14)}`));
  }
  if (!attempts.length) return;
  console.log();
  await printRows(attempts, {
    ATTEMPT: (row) => row.at,
    PROVIDER: (row) => row.provider,
    OUTCOME: (row) => row.state === "pending" ? "not sent" : row.state,
    REASON: (row) => row.reason,
  }, false);
}

/**
 * A key such as `visit:42` has the form of an address too, so only its messages tell them apart.
 */
async function hasConversation(outbox: Outbox, address: string): Promise<boolean> {
  return !(await outbox.conversation(address).next()).done;
}

async function cancel(
  key: string | undefined,
  flags: TableFlags & { broadcast?: string },
): Promise<void> {
  const { broadcast, json } = flags;
  if (!key === !broadcast) throw new UserError("cancel takes either a key or --broadcast");
  await using opened = await openInbox(loadSettings(), "change");
  const outbox = await createOutbox(opened.inbox);
  if (key) {
    const message = await outbox.cancel(key);
    if (message.state !== "cancelled") {
      throw new UserError(tooLateToCancel(message));
    }
    return await printRows([message], MESSAGE_COLUMNS, json);
  }
  const { cancelled } = await outbox.cancelBroadcast(broadcast!);
  await printRows([{ cancelled }], { CANCELLED: () => cancelled }, json);
}

async function update(
  key: string,
  flags: TableFlags & Pick<MessageChanges, "content" | "from" | "hours"> & {
    media?: string[];
    at?: Date;
    expires?: Date;
  },
): Promise<void> {
  const { content, media: mediaUrls, at: sendAt, expires: expiresAt, hours } = flags;
  const from = flags.from && tidySender(flags.from);
  if ((content ?? mediaUrls ?? from ?? sendAt ?? expiresAt ?? hours) === undefined) {
    throw new UserError("update needs something to change: see --help");
  }
  await using opened = await openInbox(loadSettings(), "change");
  const outbox = await createOutbox(opened.inbox);
  await printOutcome(
    await outbox.update(key, { content, mediaUrls, from, sendAt, expiresAt, hours }),
    flags.json,
  );
}

async function resend(
  key: string,
  flags: TableFlags & { provider?: string; from?: string },
): Promise<void> {
  const settings = loadSettings();
  await using opened = await openInbox(settings, "change");
  const { provider: own } = await (await createOutbox(opened.inbox)).get(key) ?? {};
  const provider = chooseProvider(settings, flags.provider ?? (isProvider(own) ? own : undefined));
  const { sending, explain } = configureProvider(settings, provider);
  const outbox = await createOutbox(opened.inbox, sending);
  // A signal then lets the request finish.
  stopSignal();
  const from = flags.from && tidySender(flags.from);
  const message = await outbox.resend(key, { from }).catch((error: unknown) => {
    throw new UserError(explain(error));
  });
  await printOutcome(message, flags.json);
}

async function reconcile(flags: TableFlags & { provider?: string }): Promise<void> {
  const settings = loadSettings();
  const { sending, explain } = configureProvider(
    settings,
    chooseProvider(settings, flags.provider),
  );
  await using opened = await openInbox(settings, "change");
  const outbox = await createOutbox(opened.inbox, sending);
  const found = await outbox.reconcile({ signal: stopSignal() }).catch(async (error: unknown) => {
    throw new UserError([explain(error), ...describeUnasked(await outbox.health())].join("\n"));
  });
  await printRows([found], {
    STATUSES: (row) => row.statuses,
    INBOUND: (row) => row.inbound,
    SETTLED: (row) => row.settled,
  }, flags.json);
  const faults = describeUnasked(found);
  if (found.unfinished) {
    faults.push("It did not finish: it was stopped, or another process is reconciling");
  }
  if (faults.length) throw new UserError(faults.join("\n"));
}

function describeUnasked({ unasked = [] }: { unasked?: UnaskedSender[] }): string[] {
  return unasked.map(({ provider, from, reason }) =>
    escapeForTerminal(`Could not ask ${provider} about messages to ${from}: ${reason}`)
  );
}

async function stats(
  outbox: Outbox,
  { json, since, until, queue }: TableFlags & Pick<MessageFilter, "since" | "until" | "queue">,
): Promise<void> {
  const stats = await outbox.stats({ since, until, queue });
  if (json) return console.log("%s", jsonLine(stats));
  await printRows<[string, OutboxStats["providers"][string]]>([
    ["all", stats],
    ...Object.entries(stats.providers),
  ], {
    PROVIDER: ([name]) => name,
    MESSAGES: ([, { total }]) => total,
    SEGMENTS: ([, { segments }]) => segments,
    STATES: ([, { states }]) => tally(states),
    DELIVERIES: ([, { deliveries }]) => tally(deliveries),
  }, false);
  if (!stats.reasons.length) return;
  console.log();
  await printRows(stats.reasons.slice(0, 10), {
    FAILED: (row) => row.count,
    REASON: (row) => row.reason,
  }, false);
}

function tally(counts: Record<string, number>): string {
  return Object.entries(counts).flatMap(([name, count]) => count ? `${count} ${name}` : []).join(
    ", ",
  );
}
