// `deno task broadcast`: sends one text to the numbers in a CSV file.

import { existsSync } from "node:fs";
import {
  broadcast,
  type BroadcastOptions,
  type BroadcastReport,
  type RecipientReport,
} from "@messaging/sdk/broadcast";
import { describe, runCommand, stopSignal, UserError } from "../command.ts";
import { openInbox } from "../database.ts";
import { Settings } from "../settings.ts";
import { say } from "../terminal.ts";
import { CLIENTS } from "../clients.ts";
import { type Flags, HELP, parseFlags } from "../flags.ts";
import { ProgressBar } from "../progress.ts";
import { readRecipients, type RecipientFile } from "../lists/recipients.ts";
import { counted, FileReport } from "../lists/report.ts";

await runCommand(async () => {
  const flags = parseFlags(Deno.args);
  if (!flags) return console.log(HELP);
  const settings = Settings.load();
  const client = flags.dryRun ? undefined : CLIENTS.get(flags.provider)?.(settings);
  const file = await readRecipients(flags.path, flags.file);
  if (flags.reportPath) checkReportPath(flags.reportPath, flags.path);

  await using opened = await openInbox(settings, flags.dryRun ? "pretend-empty" : "create");
  if (opened.missingPath) {
    say(`There is no inbox at ${opened.missingPath} yet, so no opt-out or earlier send is known.`);
  }
  const options = { ...flags.broadcast, client, inbox: opened.inbox, recipients: file };
  const { pending, resumed } = await preview(file, options, flags);
  if (flags.dryRun) return;

  const asks = pending > 0 && !flags.yes && Deno.stdin.isTerminal();
  if (asks && !await confirmed(`Send ${counted(pending, "message")} through ${flags.provider}?`)) {
    throw new UserError("Nothing was sent");
  }
  const { run, stopped } = await runToAnEnd(file, options);
  const report = new FileReport(file, run);
  // Another run may have begun since the preview. The report of a stopped run cannot tell, because
  // it counts that run itself as another.
  if (!resumed && !stopped) report.sayIfResumed();
  report.sayRows("failed", "unknown");
  output(report, flags);
  if (stopped) throw new UserError(`${describe(stopped)}. When ready, the same command continues`);
  return report.count("failed") + report.count("unknown") ? 1 : 0;
});

/** Checks every row and shows the plan. `pending` is how many messages there are to send. */
async function preview(
  file: RecipientFile,
  options: BroadcastOptions,
  flags: Flags,
): Promise<{ pending: number; resumed: boolean }> {
  const run = await broadcast({ ...options, dryRun: true });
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
  return { pending: plan.count("pending"), resumed: run.resumed };
}

/** Sends, and accounts for every row even if the run stops early. */
async function runToAnEnd(
  file: RecipientFile,
  options: BroadcastOptions,
): Promise<{ run: BroadcastReport; stopped?: unknown }> {
  using bar = new ProgressBar(file.rows.filter(({ problem }) => !problem).length);
  const ownRows = new Set<number>();
  function onProgress({ row, earlier }: RecipientReport): void {
    bar.advance();
    if (!earlier) ownRows.add(row);
  }
  try {
    return { run: await broadcast({ ...options, signal: stopSignal(), onProgress }) };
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

function output(report: FileReport, { json, reportPath }: Flags): void {
  report.sayTotals();
  if (json) report.printJson();
  if (reportPath) report.writeCsv(reportPath);
}

/** Fails now, and not after the messages have gone, if the report cannot be written. */
function checkReportPath(reportPath: string, path: string): void {
  if (existsSync(reportPath) && Deno.realPathSync(reportPath) === Deno.realPathSync(path)) {
    throw new UserError("--report would overwrite the list of recipients");
  }
  try {
    Deno.writeTextFileSync(reportPath, "", { append: true });
  } catch (error) {
    throw new UserError(`--report cannot be written: ${describe(error)}`);
  }
}

/** Asks on standard error, since standard output may be going to a file. */
async function confirmed(question: string): Promise<boolean> {
  say(`${question} [y/N]`);
  const answer = new Uint8Array(64);
  const length = await Deno.stdin.read(answer) ?? 0;
  return /^y(es)?$/i.test(new TextDecoder().decode(answer.subarray(0, length)).trim());
}
