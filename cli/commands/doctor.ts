import type { Command } from "commander";
import { PROVIDER_NAMES } from "../../app/clients.ts";
import { loadSettings } from "../../app/environment.ts";
import { createOutbox } from "../../app/outbox.ts";
import { SETTINGS } from "../../app/settings.ts";
import { errorText, escapeForTerminal, jsonLine } from "../../app/text.ts";
import { consoleOptions } from "../console_options.ts";
import { type Finding, findingsOf } from "../doctor/finding.ts";
import { checkHandler } from "../doctor/handler.ts";
import {
  checkDatabase,
  checkOverdue,
  checkReconciling,
  checkRefusals,
} from "../doctor/installation.ts";
import { checkProvider } from "../doctor/provider.ts";
import { checkPublicUrl, checkSignature } from "../doctor/server.ts";
import { readSetUp, type SetUp } from "../doctor/set_up.ts";
import { addExamples, addSettings } from "../help.ts";

interface Flags {
  provider?: string;
  json?: boolean;
}

/** `messaging doctor`: checks a set-up. */
export function define(command: Command): void {
  command
    .description(
      "Checks the settings, the handler, the database, the provider's account and the server. " +
        "It sends no message, changes nothing, and exits with 1 on a fault.",
    )
    .option("--provider <name>", PROVIDER_NAMES)
    .option("--json", "Print one JSON object for each check")
    .action(doctor);
  addExamples(command, "doctor");
  addSettings(command, SETTINGS);
}

async function doctor(flags: Flags): Promise<void> {
  for await (const finding of examine(flags)) {
    const { check, result, detail } = finding;
    console.log(
      "%s",
      flags.json
        ? jsonLine(finding)
        : `${result.padEnd(8)}${check.padEnd(14)}${escapeForTerminal(detail)}`,
    );
    if (result === "fault") Deno.exitCode = 1;
  }
}

async function* examine(flags: Flags): AsyncGenerator<Finding> {
  const { ok, fault } = findingsOf("settings");
  let setUp: SetUp;
  try {
    const settings = loadSettings();
    setUp = await readSetUp(settings, flags.provider);
    consoleOptions(settings);
  } catch (error) {
    // The other checks would only report what follows from this.
    return yield fault(errorText(error));
  }
  const { configured, routes, main, handlerPath } = setUp;
  const paths = routes.map(({ path }) => path);
  yield paths.includes(main.path)
    ? ok(`They are well formed, and turn on ${paths.join(", ")}`)
    : fault(
      `The route ${main.path} is off, so no STOP would arrive: set its secret, ` +
        `as \`messaging webhook --help\` says`,
    );
  if (handlerPath) yield await checkHandler(handlerPath);

  const [database, opened] = await checkDatabase(setUp.database);
  await using _opened = opened;
  yield database;
  const noProvider = "There is no provider to ask: set SEND_PROVIDER and its settings";
  if (configured) yield* checkProvider(configured, main.publicUrl, main.credentials?.publicKey);
  else yield findingsOf("credentials").unknown(noProvider);
  const inbox = opened?.inbox;
  yield await checkPublicUrl(main.publicUrl, inbox);
  yield* await Promise.all(routes.map((route) => checkSignature(route, inbox)));
  if (!inbox) return yield findingsOf("overdue work").unknown("The database cannot be read");

  const health = await (await createOutbox(inbox, configured?.sending)).health();
  yield* checkRefusals(health);
  if (configured) yield* checkReconciling(health, setUp.reconcileIntervalMs);
  yield await checkOverdue(inbox, health);
}
