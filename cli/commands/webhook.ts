import { type Command, Option } from "commander";
import { loadSettings } from "../../app/environment.ts";
import { log } from "../../app/log.ts";
import { SOURCES } from "../../app/providers/mod.ts";
import { DATABASE, RETENTION, SERVER } from "../../app/settings.ts";
import { startServer } from "../../webhook/server.ts";
import { exitAtDeadline, stopSignal, untilAborted } from "../command.ts";
import { addExamples, addSettings } from "../help.ts";
import { serverOptions, type ServerRole } from "../server_options.ts";

/** `messaging webhook`: receives webhooks until it is told to stop. */
export function define(command: Command): void {
  command
    .description(
      "Verifies each webhook, stores it before answering, and then prints it as a line of JSON.",
    )
    .addOption(
      new Option("--only <role>", "Only store events, or only handle and send what is stored")
        .choices(["receive", "work"]),
    )
    .action(serve);
  addExamples(command, "webhook", "webhook > events.jsonl", "webhook --only receive");
  const routes = [...SOURCES.values()].flatMap(({ listed }) => listed);
  addSettings(command, SERVER, ...routes, "SEND_PROVIDER", DATABASE, RETENTION);
}

async function serve({ only }: { only?: ServerRole }): Promise<void> {
  const stop = stopSignal();
  await using server = await startServer(serverOptions(loadSettings(), only));
  const cause = await Promise.race([untilAborted(stop), server.broken]);
  if (cause instanceof Error) {
    log("error", `Stopping: ${cause.message}`);
    Deno.exitCode = 1;
  } else log("info", "Stopping once the work in flight is done");
  exitAtDeadline((seconds) =>
    log("error", `Gave up on the work in flight after ${seconds} s: it will run again`)
  );
}
