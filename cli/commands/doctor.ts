import type { Command } from "commander";
import {
  chooseProvider,
  type ConfiguredProvider,
  configureProvider,
  PROVIDER_NAMES,
} from "../../app/clients.ts";
import { openDatabase } from "../../app/database.ts";
import { loadSettings } from "../../app/environment.ts";
import { createOutbox } from "../../app/outbox.ts";
import type { Settings } from "../../app/settings.ts";
import { DATABASE, SENDING } from "../../app/settings_help.ts";
import { loadSources } from "../../app/sources.ts";
import { errorText, escapeForTerminal, jsonLine } from "../../app/text.ts";
import { databaseOptions } from "../database.ts";
import { type Finding, findingsOf } from "../doctor/finding.ts";
import { checkDatabase, checkOverdue, checkPublicUrl } from "../doctor/installation.ts";
import { checkProvider } from "../doctor/provider.ts";
import { addExamples, addSettings } from "../help.ts";
import { serverOptions } from "../server_options.ts";

interface Flags {
  provider?: string;
  json?: boolean;
}

/** `messaging doctor`: checks a set-up. */
export function define(command: Command): void {
  command
    .description(
      "Checks the settings, the database, the provider's account and the public address. " +
        "It sends no message, changes nothing, and exits with 1 on a fault.",
    )
    .option("--provider <name>", PROVIDER_NAMES)
    .option("--json", "Print one JSON object for each check")
    .action(doctor);
  addExamples(command, "doctor");
  addSettings(command, SENDING, DATABASE);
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
  let settings: Settings;
  let configured: ConfiguredProvider | undefined;
  let route: string | undefined;
  try {
    settings = loadSettings();
    databaseOptions(settings);
  } catch (error) {
    return yield fault(errorText(error));
  }
  try {
    if (flags.provider ?? settings.text("SEND_PROVIDER")) {
      configured = configureProvider(settings, chooseProvider(settings, flags.provider));
    }
    const provider = configured?.sending.provider ?? "messaging";
    const path = provider === "messaging" ? "/webhooks" : `/webhooks/${provider}`;
    const { callbackUrl } = (configured?.sending.options ?? {}) as { callbackUrl?: string };
    const routes = await checkSettings(settings, configured);
    route = callbackUrl ?? settings.routeUrl(configured ? path : routes[0]!);
    yield configured && !routes.includes(path)
      ? fault(
        `The route ${path} is off, so no STOP would arrive: set its secret, ` +
          `as \`messaging webhook --help\` says`,
      )
      : ok(`They are well formed, and turn on ${routes.join(", ")}`);
  } catch (error) {
    yield fault(errorText(error));
  }

  const [database, opened] = await checkDatabase(databaseOptions(settings));
  await using _opened = opened;
  yield database;
  const noProvider = "There is no provider to ask: set SEND_PROVIDER and its settings";
  if (configured) yield* await checkProvider(configured, route);
  else yield findingsOf("credentials").unknown(noProvider);
  yield await checkPublicUrl(route, opened?.inbox);
  yield await checkOverdue(opened?.inbox);
}

/** Builds all that the server would, on an inbox in memory, and returns the paths of its routes. */
async function checkSettings(
  settings: Settings,
  configured: ConfiguredProvider | undefined,
): Promise<string[]> {
  const { receiver, keywords } = serverOptions(settings);
  await using scratch = await openDatabase({ path: ":memory:" }, { keywords });
  await createOutbox(scratch.inbox, configured?.sending);
  return [...(await loadSources(receiver.routes)).keys()];
}
