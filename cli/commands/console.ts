import type { Command } from "commander";
import { chooseProvider, configureProvider } from "../../app/clients.ts";
import { listen } from "../../app/listen.ts";
import { createOutbox } from "../../app/outbox.ts";
import { loadSettings } from "../../app/environment.ts";
import { CONSOLE, DATABASE } from "../../app/settings.ts";
import { say } from "../../app/terminal.ts";
import { createConsole } from "../../console/app.ts";
import { exitAtDeadline, stopSignal, untilAborted } from "../command.ts";
import { consoleOptions } from "../console_options.ts";
import { openInbox } from "../database.ts";
import { addExamples, addSettings, SENDING_HELP } from "../help.ts";

/** `messaging console`: serves the web pages and the HTTP API until it is told to stop. */
export function define(command: Command): void {
  command
    .description("Serves pages and an HTTP API on the same database as the other commands.")
    .option("--read-only", "Send and change nothing")
    .action(serve);
  addExamples(command, "console", "console --read-only");
  addSettings(command, CONSOLE, DATABASE, ...SENDING_HELP);
}

async function serve({ readOnly }: { readOnly?: boolean }): Promise<void> {
  const stop = stopSignal();
  const settings = loadSettings();
  const { address, ownToken, ...proxy } = consoleOptions(settings);
  const sends = !readOnly && settings.text("SEND_PROVIDER");
  const sending = sends ? configureProvider(settings, chooseProvider(settings)).sending : undefined;

  await using opened = await openInbox(settings, readOnly ? "read" : "create");
  const { inbox } = opened;
  const outbox = await createOutbox(inbox, sending);
  const token = ownToken ?? crypto.randomUUID();
  await using server = listen(
    address,
    createConsole({ inbox, outbox, provider: sending?.provider, readOnly, token, ...proxy }),
  );
  say(`Listening on ${server.url}`);
  // A token that lasts is a secret, and stays out of the log.
  say(ownToken ? "Sign in with CONSOLE_TOKEN." : `Sign in at ${server.url}/?token=${token}`);
  await untilAborted(stop);
  exitAtDeadline((seconds) => say(`Gave up on the requests in flight after ${seconds} s`));
}
