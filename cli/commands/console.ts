import type { Command } from "commander";
import { chooseProvider, configureProvider } from "../../app/clients.ts";
import { isLoopback, listen } from "../../app/listen.ts";
import { createOutbox } from "../../app/outbox.ts";
import { loadSettings } from "../../app/environment.ts";
import { CONSOLE, DATABASE, SENDING } from "../../app/settings_help.ts";
import { say } from "../../app/terminal.ts";
import { UserError } from "../../app/user_error.ts";
import { createConsole } from "../../console/app.ts";
import { exitAtDeadline, stopSignal, untilAborted } from "../command.ts";
import { openInbox } from "../database.ts";
import { addExamples, addSettings } from "../help.ts";

const MIN_TOKEN_LENGTH = 16;

/** `messaging console`: serves the web pages and the HTTP API until it is told to stop. */
export function define(command: Command): void {
  command
    .description("Serves pages and an HTTP API on the same database as the other commands.")
    .option("--read-only", "Send and change nothing")
    .action(serve);
  addExamples(command, "console", "console --read-only");
  addSettings(command, CONSOLE, DATABASE, SENDING);
}

async function serve({ readOnly }: { readOnly?: boolean }): Promise<void> {
  const stop = stopSignal();
  const settings = loadSettings();
  const host = settings.text("CONSOLE_HOST") ?? "127.0.0.1";
  const publicUrl = settings.url("CONSOLE_URL");
  const ownToken = settings.secret("CONSOLE_TOKEN")?.trim();
  const exposed = !isLoopback(host) || publicUrl;
  if (exposed && (ownToken?.length ?? 0) < MIN_TOKEN_LENGTH) {
    throw new UserError(
      "With CONSOLE_URL, or a CONSOLE_HOST beyond loopback, " +
        `CONSOLE_TOKEN must have ${MIN_TOKEN_LENGTH} characters or more`,
    );
  }
  const sends = !readOnly && settings.text("SEND_PROVIDER");
  const sending = sends ? configureProvider(settings, chooseProvider(settings)).sending : undefined;

  await using opened = await openInbox(settings, readOnly ? "read" : "create");
  const { inbox } = opened;
  const outbox = await createOutbox(inbox, sending);
  const token = ownToken ?? crypto.randomUUID();
  await using server = listen(
    { host, port: settings.port("CONSOLE_PORT") ?? 3011, portName: "CONSOLE_PORT" },
    createConsole({ inbox, outbox, provider: sending?.provider, readOnly, token, publicUrl }),
  );
  say(`Listening on ${server.url}`);
  // A token that lasts is a secret, and stays out of the log.
  say(ownToken ? "Sign in with CONSOLE_TOKEN." : `Sign in at ${server.url}/?token=${token}`);
  await untilAborted(stop);
  exitAtDeadline((seconds) => say(`Gave up on the requests in flight after ${seconds} s`));
}
