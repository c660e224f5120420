import type { Command } from "commander";
import {
  broadcast,
  type BroadcastOptions,
  type BroadcastReport,
  type RecipientReport,
} from "@messaging/sdk/broadcast";
import { counted } from "../../webhook/text.ts";
import { connect, type Connection, PROVIDER_NAMES, providerName } from "../clients.ts";
import { count, stopSignal, UserError } from "../command.ts";
import { openInbox } from "../database.ts";
import { addExamples, addSettings } from "../help.ts";
import { readRecipients, type RecipientFile } from "../lists/recipients.ts";
import { checkReportPath, FileReport } from "../lists/report.ts";
import { duration, ProgressBar } from "../progress.ts";
import { Settings } from "../settings.ts";
import { DATABASE, SENDING } from "../settings_help.ts";
import { confirmed, say } from "../terminal.ts";
import { typedPath } from "../text_file.ts";

interface Flags {
  from?: string;
  content?: string;
  region?: string;
  phoneColumn?: string;
  encoding?: string;
  skipInvalid?: boolean;
  provider: string;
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
    .argument("<file>", "A CSV file")
    .optionsGroup("The message:")
    .option("--from <sender>", "A number of yours, or a name")
    .option("--content <text>", "The text. {name} takes the column of that name")
    .optionsGroup("The file:")
    .option("--region <US>", "The country of numbers that have no country code")
    .option("--phone-column <name>", "The column with the numbers")
    .option("--encoding <name>", "The file's encoding, if it is not Unicode or Windows-1252")
    .option("--skip-invalid", "Send to the good rows even though some are bad")
    .optionsGroup("Sending:")
    .option("--provider <name>", PROVIDER_NAMES, providerName, "messaging")
    .option("--dry-run", "Show what would be sent, or what has been, and send nothing")
    .option("-y, --yes", "On a terminal, do not ask before sending")
    .option("--rate <30>", "The most requests a second", count("--rate"))
    .option("--batch-size <n>", "The most recipients in a request", count("--batch-size"))
    .optionsGroup("Running again:")
    .option("--new <label>", "Start a separate broadcast of the same text, or continue that one")
    .option("--retry-failed", "Send again to those whom the provider refused")
    .option("--resend-unknown", "Send again where the outcome is unknown. They may get it twice")
    .optionsGroup("Output:")
    .option("--json", "Print one JSON object for each row")
    .option("--report <file.csv>", "Write each row's state and delivery as CSV", typedPath)
    .action(run);
  addExamples(
    command,
    "broadcast list.csv --from Acme --content 'Hi {name}' --region US --dry-run",
  );
  addSettings(command, SENDING, DATABASE);
}

async function run(path: string, flags: Flags): Promise<void> {
  const { from, content } = flags;
  if (!from?.trim() || !content?.trim()) {
    throw new UserError("--from and --content are required: see --help");
  }
  const settings = Settings.load();
  const connection = flags.dryRun ? undefined : connect(settings, flags.provider);
  const file = await readRecipients(path, { ...flags, content });
  if (flags.report) checkReportPath(flags.report);

  await using opened = await openInbox(settings, flags.dryRun ? "pretend-empty" : "create");
  const options: BroadcastOptions = {
    client: connection?.client,
    inbox: opened.inbox,
    from,
    content,
    recipients: file,
    label: flags.new,
    retryFailed: flags.retryFailed,
    resendUnknown: flags.resendUnknown,
    requestsPerSecond: flags.rate,
    batchSize: flags.batchSize,
  };
  const { pending, resumed } = await preview(file, options, flags);
  if (!connection) return;

  const question = `Send ${
    counted(pending.size, "message")
  } from ${from} through ${connection.label}?`;
  const asks = pending.size > 0 && !flags.yes && Deno.stdin.isTerminal();
  if (asks && !await confirmed(question)) throw new UserError("Nothing was sent");

  const { run, stopped } = await runToAnEnd(options, pending, connection);
  const report = new FileReport(file, run);
  // Another run may have begun since the preview. The report of a stopped run cannot tell, because
  // it counts that run itself as another.
  if (!resumed && !stopped) report.sayIfResumed();
  report.sayRows("failed", "unknown");
  output(report, flags);
  if (stopped) {
    throw new UserError(`${connection.explain(stopped)}. When ready, the same command continues`);
  }
  if (report.count("failed") + report.count("unknown")) Deno.exitCode = 1;
}

/** Checks every row and shows the plan. `pending` has the places of the recipients to send to. */
async function preview(
  file: RecipientFile,
  options: BroadcastOptions,
  flags: Flags,
): Promise<{ pending: Set<number>; resumed: boolean }> {
  const run = await broadcast({ ...options, dryRun: true });
  const pending = new Set(
    run.recipients.flatMap(({ row, state }) => state === "pending" ? row : []),
  );
  const plan = new FileReport(file, run);
  const invalid = flags.skipInvalid ? 0 : plan.count("invalid");
  plan.sayIfResumed();
  plan.sayRows("invalid", "skipped", ...flags.dryRun ? ["failed", "unknown"] as const : []);
  plan.sayPlan();
  if (flags.dryRun || invalid) output(plan, flags);
  if (invalid) {
    throw new UserError(
      `Nothing was sent: fix ${counted(invalid, "invalid row")}, or pass --skip-invalid`,
    );
  }
  return { pending, resumed: run.resumed };
}

/** Sends, and accounts for every row even if the run stops early. */
async function runToAnEnd(
  options: BroadcastOptions,
  pending: ReadonlySet<number>,
  { explain }: Connection,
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
