// `deno task broadcast`: sends one text to the numbers in a CSV file.

import { existsSync } from "node:fs";
import { broadcast, type BroadcastOptions } from "@messaging/sdk/broadcast";
import { describe, runCommand, stopSignal, UserError } from "../../webhook/cli/command.ts";
import { openInbox } from "../../webhook/cli/database.ts";
import { Settings } from "../../webhook/cli/settings.ts";
import { say } from "../../webhook/cli/terminal.ts";
import { CLIENTS } from "./clients.ts";
import { type Flags, HELP, parseFlags } from "./flags.ts";
import { ProgressBar } from "./progress.ts";
import { readRecipients, type RecipientFile } from "./recipients.ts";
import { counted, FileReport } from "./report.ts";

await runCommand(async () => {
  const flags = parseFlags(Deno.args);
  if (!flags) return console.log(HELP);
  const settings = Settings.load();
  const client = flags.dryRun ? undefined : CLIENTS.get(flags.provider)?.(settings);
  const file = await readRecipients(flags.path, flags.file);
  if (flags.reportPath) checkReportPath(flags.reportPath, flags.path);

  await using opened = await openInbox(settings, flags.dryRun ? "pretend-empty" : "create");
  const options = { ...flags.broadcast, client, inbox: opened.inbox, recipients: file };
  const pending = await preview(file, options, flags);
  if (flags.dryRun) return;

  const asks = pending > 0 && !flags.yes && Deno.stdin.isTerminal();
  if (asks && !await confirmed(`Send ${counted(pending, "message")} through ${flags.provider}?`)) {
    throw new UserError("Nothing was sent");
  }
  return await send(file, options, flags);
});

/** Checks every row and shows the plan. Returns how many messages there are to send. */
async function preview(
  file: RecipientFile,
  options: BroadcastOptions,
  flags: Flags,
): Promise<number> {
  const plan = new FileReport(file, await broadcast({ ...options, dryRun: true }));
  const invalid = flags.skipInvalid ? 0 : plan.count("invalid");
  plan.sayIfResumed();
  plan.sayRows("invalid", ...flags.dryRun ? ["skipped", "failed", "unknown"] as const : []);
  plan.sayPlan();
  if (flags.dryRun || invalid) output(plan, flags);
  if (invalid) {
    throw new UserError(
      `Nothing was sent: fix ${counted(invalid, "invalid row")}, or pass --skip-invalid`,
    );
  }
  return plan.count("pending");
}

async function send(file: RecipientFile, options: BroadcastOptions, flags: Flags): Promise<number> {
  let stopped: unknown;
  const run = await withProgress(file, options).catch((error: unknown) => {
    stopped = error;
    // Every row is still accounted for, as the ledger has it.
    return broadcast({ ...options, dryRun: true, retryFailed: false, resendUnknown: false });
  });
  const report = new FileReport(file, run);
  report.sayRows("failed", "unknown");
  output(report, flags);
  if (stopped) throw new UserError(`${describe(stopped)}. Run the same command again to continue`);
  return report.count("failed") + report.count("unknown") ? 1 : 0;
}

async function withProgress(
  file: RecipientFile,
  options: BroadcastOptions,
): ReturnType<typeof broadcast> {
  using bar = new ProgressBar(file.rows.filter(({ problem }) => !problem).length);
  return await broadcast({ ...options, signal: stopSignal(), onProgress: () => bar.advance() });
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
  Deno.writeTextFileSync(reportPath, "", { append: true });
}

/** Asks on standard error, since standard output may be going to a file. */
async function confirmed(question: string): Promise<boolean> {
  say(`${question} [y/N]`);
  const answer = new Uint8Array(64);
  const length = await Deno.stdin.read(answer) ?? 0;
  return /^y(es)?$/i.test(new TextDecoder().decode(answer.subarray(0, length)).trim());
}
