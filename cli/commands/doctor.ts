import type { Command } from "commander";
import { chooseProvider, connect, type Connection, PROVIDER_NAMES } from "../../app/clients.ts";
import { openDatabase } from "../../app/database.ts";
import { loadSettings } from "../../app/environment.ts";
import { createOutbox } from "../../app/outbox.ts";
import type { Settings } from "../../app/settings.ts";
import { DATABASE, SENDING } from "../../app/settings_help.ts";
import { loadSources } from "../../app/sources.ts";
import { describe, harmless, jsonLine } from "../../app/text.ts";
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
      "Checks the settings, the database, the provider's account and the public address. It sends no message, changes nothing, and exits with 1 on a fault.",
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
      flags.json ? jsonLine(finding) : `${result.padEnd(8)}${check.padEnd(14)}${harmless(detail)}`,
    );
    if (result === "fault") Deno.exitCode = 1;
  }
}

async function* examine(flags: Flags): AsyncGenerator<Finding> {
  const { ok, fault } = findingsOf("settings");
  let settings: Settings;
  let connection: Connection | undefined;
  let route: string | undefined;
  try {
    settings = loadSettings();
    databaseOptions(settings);
  } catch (error) {
    return yield fault(describe(error));
  }
  try {
    if (flags.provider ?? settings.text("SEND_PROVIDER")) {
      connection = connect(settings, chooseProvider(settings, flags.provider));
    }
    const provider = connection?.sending.provider ?? "messaging";
    const path = provider === "messaging" ? "/webhooks" : `/webhooks/${provider}`;
    const { callbackUrl } = (connection?.sending.options ?? {}) as { callbackUrl?: string };
    const routes = await checkSettings(settings, connection);
    route = callbackUrl ?? settings.routeUrl(connection ? path : routes[0]!);
    yield connection && !routes.includes(path)
      ? fault(
        `The route ${path} is off, so no STOP would arrive: set its secret, as \`messaging webhook --help\` says`,
      )
      : ok(`They are well formed, and turn on ${routes.join(", ")}`);
  } catch (error) {
    yield fault(describe(error));
  }

  const [database, opened] = await checkDatabase(databaseOptions(settings));
  await using _opened = opened;
  yield database;
  const noProvider = "There is no provider to ask: set SEND_PROVIDER and its settings";
  if (connection) yield* await checkProvider(connection, route);
  else yield findingsOf("credentials").unknown(noProvider);
  yield await checkPublicUrl(route, opened?.inbox);
  yield await checkOverdue(opened?.inbox);
}

/** Builds all that the server would, on an inbox in memory, and returns the paths of its routes. */
async function checkSettings(
  settings: Settings,
  connection: Connection | undefined,
): Promise<string[]> {
  const { receiver, keywords } = serverOptions(settings);
  await using scratch = await openDatabase({ path: ":memory:" }, { keywords });
  await createOutbox(scratch.inbox, connection?.sending);
  return [...(await loadSources(receiver.routes)).keys()];
}
