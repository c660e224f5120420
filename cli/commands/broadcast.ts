import type { Command } from "commander";
import {
  broadcast,
  type BroadcastReport,
  type OutboxBroadcastOptions,
  type RecipientReport,
  type Sender,
  type SendingHours,
} from "@messaging/sdk/broadcast";
import { MessagingClient } from "@messaging/sdk";
import type { ProviderSimulatorOptions } from "@messaging/sdk/testing";
import type { BroadcastSummary, Outbox, SendLimits } from "@messaging/sdk/outbox";
import {
  chooseProvider,
  type ConfiguredProvider,
  configureProvider,
  PROVIDER_NAMES,
  readLimits,
} from "../../app/clients.ts";
import { loadSettings } from "../../app/environment.ts";
import { describeLimits } from "../../app/limits.ts";
import { createClient, outboxFromSettings } from "../../app/outbox.ts";
import { DATABASE } from "../../app/settings.ts";
import { confirmed, say } from "../../app/terminal.ts";
import { counted } from "../../app/text.ts";
import { decodeUnicode, readInput, typedPath } from "../../app/text_file.ts";
import { UserError } from "../../app/user_error.ts";
import { collect, countParser, stopSignal } from "../command.ts";
import { openInbox } from "../database.ts";
import { addExamples, addSettings, SENDING_HELP } from "../help.ts";
import { type FileOptions, readRecipients, type RecipientFile } from "../lists/recipients.ts";
import { addFileFlags } from "../lists/flags.ts";
import { checkReportPath, FileReport } from "../lists/report.ts";
import { duration, ProgressBar } from "../progress.ts";
import { sendingHours, sendTime, showTime } from "../times.ts";

const MAX_CONTENT_BYTES = 2 ** 20;

interface Flags extends FileOptions {
  from?: string;
  contentFile?: string;
  media?: string[];
  skipInvalid?: boolean;
  provider?: string;
  template?: string;
  language?: string;
  parameter?: Record<string, string>;
  at?: Date;
  hours?: SendingHours;
  retryUndelivered?: boolean;
  dryRun?: boolean;
  yes?: boolean;
  rate?: number;
  batchSize?: number;
  new?: string;
  retryFailed?: boolean;
  resendUnknown?: boolean;
  json?: boolean;
  report?: string;
}

/** `messaging broadcast`: sends one text to the numbers in a file. */
export function define(command: Command): void {
  command
    .description(
      "Sends the text to every number in the file, at most once. Running it again with the same " +
        "sender and text continues the broadcast.",
    )
    .argument("<file>", "A CSV or .xlsx file, or - for standard input")
    .optionsGroup("The message:")
    .option("--from <sender>", "A number of yours, or a name")
    .option(
      "--content <text>",
      "The text. {name} takes the column of that name, and {name|there} has a fallback",
    )
    .option("--content-file <file>", "A file with the text")
    .option("--media <url>", "A file to attach. {name} takes a column. Repeat it for more", collect)
    .option("--channel <name>", "sms or whatsapp")
    .option("--template <name>", "An approved WhatsApp template, in place of the text")
    .option("--language <en_US>", "The template's language")
    .option(
      "--parameter <key=text>",
      "One of its values, such as 'body[1]text={name}'",
      addParameter,
    )
    .optionsGroup("The file:");
  addFileFlags(command)
    .option("--allow <Column=value>", "A note that is no refusal. Repeat it for more", collect)
    .option("--key-column <name>", "A column that tells several rows with one number apart")
    .option("--skip-invalid", "Send to the good rows even though some are bad")
    .optionsGroup("Sending:")
    .option("--provider <name>", PROVIDER_NAMES)
    .option("--at <time>", "When to start. A time with no zone is this machine's", sendTime)
    .option("--hours <range>", "Only within these, such as '8-21 Europe/Paris'", sendingHours)
    .option("--dry-run", "Show what would be sent, or what has been, and send nothing")
    .option("-y, --yes", "On a terminal, do not ask before sending")
    .option("--rate <30>", "The most requests a second", countParser("--rate"))
    .option("--batch-size <n>", "The most recipients in a request", countParser("--batch-size"))
    .optionsGroup("Running again:")
    .option("--new <label>", "Start a separate broadcast of the same text, or continue that one")
    .option("--retry-failed", "Send again to those whom the provider refused")
    .option("--retry-undelivered", "Send again where the delivery failed, but not for good")
    .option("--resend-unknown", "Send again where the outcome is unknown. They may get it twice")
    .optionsGroup("Output:")
    .option("--json", "Print one JSON object for each row")
    .option("--report <file.csv>", "Write each row's state and delivery as CSV", typedPath)
    .action(run);
  addExamples(
    command,
    "broadcast list.csv --from Acme --content 'Hi {name}' --region US --dry-run",
  );
  addSettings(command, ...SENDING_HELP, DATABASE);
}

async function run(path: string, flags: Flags): Promise<void> {
  const settings = loadSettings();
  // The broadcast tidies the sender, and needs it as typed to recognise one from format 1.
  const { from = settings.get("SEND_FROM"), template: name, language, parameter } = flags;
  const content = await contentOf(flags);
  if (!from?.trim() || !content?.trim() && !name && !flags.media) {
    throw new UserError("--from and --content are required: see --help");
  }
  const provider = chooseProvider(settings, flags.provider);
  const configured = flags.dryRun ? undefined : configureProvider(settings, provider);
  const client = configured ? await createClient(configured.sending) : await dryRunClient(provider);
  const texts = [content, ...flags.media ?? [], ...Object.values(parameter ?? {})].join(" ");
  const byWhatsApp = flags.channel === "whatsapp" || /^whatsapp:/i.test(from) ||
    "send" in client && client.profile?.channels?.[0] === "whatsapp";
  const file = await readRecipients(path, {
    ...flags,
    content: texts,
    channel: byWhatsApp ? "whatsapp" : "sms",
  });
  const limits = readLimits(settings);
  if (flags.report) checkReportPath(flags.report);

  await using opened = await openInbox(settings, flags.dryRun ? "preview" : "create");
  const outbox = outboxFromSettings(opened.inbox, {
    client,
    queue: settings.get("SEND_QUEUE"),
    limits,
    optOutScope: settings.get("SEND_OPT_OUT_SCOPE"),
    requestsPerSecond: flags.rate ?? configured?.sending.requestsPerSecond,
  });
  const options: OutboxBroadcastOptions = {
    outbox,
    from,
    content,
    mediaUrls: flags.media,
    channel: flags.channel,
    template: name === undefined ? name : { name, language, parameters: parameter },
    recipients: file,
    label: flags.new,
    keyField: flags.keyColumn,
    sendAt: flags.at,
    hours: flags.hours,
    retryFailed: flags.retryFailed,
    retryUndelivered: flags.retryUndelivered,
    resendUnknown: flags.resendUnknown,
    batchSize: flags.batchSize,
  };
  const { pending, resumed } = await preview(file, options, flags, limits);
  if (!configured) return;

  const messages = counted(pending.size, "message");
  const question = `Send ${messages} from ${from} through ${configured.label}?`;
  const asks = pending.size > 0 && !flags.yes && Deno.stdin.isTerminal();
  if (asks && !await confirmed(question)) throw new UserError("Nothing was sent");

  const { run, stopped } = await sendAndReport(options, pending, configured);
  const report = new FileReport(file, run);
  // Another run may have begun since the preview. The report of a stopped run cannot tell, because
  // it counts that run itself as another.
  if (!resumed && !stopped) report.sayIfResumed();
  report.sayRows("failed", "unknown");
  if (!stopped) report.sayRefused();
  report.sayIfWaiting(provider);
  output(report, flags);
  if (stopped) {
    const { state } = await findSummary(outbox, run.id) ?? {};
    const advice = state === "cancelled" ? "" : ". When ready, the same command continues";
    throw new UserError(configured.explain(stopped) + advice);
  }
  const unsent = report.count("failed") + report.count("unknown") + report.refused().length;
  if (unsent + report.differing().length) {
    Deno.exitCode = 1;
  }
}

async function findSummary(
  outbox: Outbox,
  id: string | undefined,
): Promise<BroadcastSummary | undefined> {
  for await (const summary of outbox.broadcasts()) if (summary.id === id) return summary;
}

/** Checks every row and shows the plan. `pending` has the places of the recipients to send to. */
async function preview(
  file: RecipientFile,
  options: OutboxBroadcastOptions,
  flags: Flags,
  limits: SendLimits,
): Promise<{ pending: Set<number>; resumed: boolean }> {
  const run = await broadcast({ ...options, dryRun: true });
  const pending = new Set(
    run.recipients.flatMap(({ row, state }) => state === "pending" ? row : []),
  );
  const plan = new FileReport(file, run);
  const invalid = flags.skipInvalid ? 0 : plan.count("invalid");
  plan.sayIfResumed();
  plan.sayRows("invalid", "skipped", ...flags.dryRun ? ["failed", "unknown"] as const : []);
  plan.sayDifferences();
  plan.sayPlan();
  sayLimits(limits, run);
  const { at, hours } = flags;
  if (at) {
    say(
      +at < Date.now()
        ? `${showTime(at)} has come, so it starts now.`
        : `It starts at ${showTime(at)}.`,
    );
  }
  if (hours) say(`It sends only from ${hours.from} to ${hours.to}, ${hours.timeZone}.`);
  if (flags.dryRun || invalid) output(plan, flags);
  if (invalid) {
    throw new UserError(
      `Nothing was sent: fix ${counted(invalid, "invalid row")}, or pass --skip-invalid`,
    );
  }
  return { pending, resumed: run.resumed };
}

function sayLimits(limits: SendLimits, { allowance, counts }: BroadcastReport): void {
  const words = describeLimits(limits);
  if (words) say(`Limits: ${words}.`);
  if (allowance === undefined || allowance >= counts.pending) return;
  const left = counts.pending - allowance;
  say(`The total allows only ${allowance} more now, so it will stop with ${left} pending.`);
}

/** Sends, and accounts for every row even if the run stops early. */
async function sendAndReport(
  options: OutboxBroadcastOptions,
  pending: ReadonlySet<number>,
  { explain }: ConfiguredProvider,
): Promise<{ run: BroadcastReport; stopped?: unknown }> {
  using bar = new ProgressBar(pending.size);
  const signal = stopSignal();
  signal.onabort = () =>
    say("Stopping: waiting for the requests in flight, to record their outcome");
  const ownRows = new Set<number>();
  try {
    const run = await broadcast({
      ...options,
      signal,
      onProgress({ row, earlier }: RecipientReport): void {
        if (pending.has(row)) bar.advance();
        if (!earlier) ownRows.add(row);
      },
      onPause: ({ durationMs, error }) =>
        say(`Waiting ${duration(durationMs)} to try again: ${explain(error)}`),
    });
    return { run };
  } catch (stopped) {
    const run = await broadcast({
      ...options,
      dryRun: true,
      retryFailed: false,
      retryUndelivered: false,
      resendUnknown: false,
    });
    for (const recipient of run.recipients) {
      if (ownRows.has(recipient.row)) delete recipient.earlier;
    }
    return { run, stopped };
  }
}

function output(report: FileReport, flags: Flags): void {
  report.sayTotals();
  if (flags.json) report.printJson();
  if (flags.report) report.writeCsv(flags.report);
}

/** Lets a dry run check the provider's limits with no credentials. */
async function dryRunClient(provider: string): Promise<MessagingClient | Sender> {
  if (provider === "messaging") return new MessagingClient({ apiKey: "unused" });
  const { createProviderSimulator } = await import("@messaging/sdk/testing");
  return createProviderSimulator({ provider: provider as ProviderSimulatorOptions["provider"] })
    .client;
}

async function contentOf({ content, contentFile }: Flags): Promise<string | undefined> {
  if (contentFile === undefined) return content;
  if (content !== undefined) throw new UserError("Give --content or --content-file, not both");
  const text = decodeUnicode(await readInput(contentFile, MAX_CONTENT_BYTES));
  if (text === undefined) throw new UserError("--content-file is not plain text: save it as UTF-8");
  return text.replace(/\r\n?/g, "\n").trim().normalize();
}

function addParameter(text: string, earlier?: Record<string, string>): Record<string, string> {
  const [, key, value] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  if (!key || !value) throw new UserError("--parameter must have the form key=text");
  return { ...earlier, [key]: value };
}
