// The `messaging` command. `deno task <command>` runs it too.

import { Command } from "commander";
import manifest from "../deno.json" with { type: "json" };
import { UserError } from "../app/user_error.ts";
import { refuseFlagAsValue, withSubcommandFirst } from "./arguments.ts";
import { runCommand } from "./command.ts";
import { addExamples, fitHelp } from "./help.ts";

/** A command's module, which gives it its arguments, flags and action. */
type Load = () => Promise<{ define(command: Command): void }>;

const COMMANDS: Readonly<Record<string, [summary: string, load: Load]>> = {
  demo: ["See a message sent and delivered, with no account", () => import("./commands/demo.ts")],
  send: ["Send one text, at most once", () => import("./commands/send.ts")],
  broadcast: ["Send one text to a list, at most once", () => import("./commands/broadcast.ts")],
  outbox: [
    "Look into what was sent, and change or resend it",
    () => import("./commands/outbox.ts"),
  ],
  webhook: ["Receive, verify and store webhooks", () => import("./commands/webhook.ts")],
  inbox: ["Look into what came in, and manage opt-outs", () => import("./commands/inbox.ts")],
  console: ["See and search it all in a browser", () => import("./commands/console.ts")],
  doctor: ["Check a set-up, and send nothing", () => import("./commands/doctor.ts")],
  simulator: ["Stand in for a provider", () => import("./commands/simulator.ts")],
};

const program = new Command("messaging")
  .description("Send text messages once, and receive their verified webhooks.")
  .version(manifest.version, "-V, --version", "Show the version")
  .helpOption("-h, --help", "Show this help")
  .helpCommand("help [command]", "Show a command's help")
  .enablePositionalOptions()
  .configureOutput({
    outputError(text): never {
      throw new UserError(text.replace(/^error: /, "").trim());
    },
  });
fitHelp(program);
addExamples(program, "demo", "broadcast --help");

await runCommand(async () => {
  const [first, second] = Deno.args;
  let args = Deno.args;
  for (const [name, [summary, load]] of Object.entries(COMMANDS)) {
    const command = program.command(name).summary(summary);
    // Only the command that runs is loaded.
    if (name !== (first === "help" ? second : first)) continue;
    (await load()).define(command);
    if (name !== first) continue;
    const rest = withSubcommandFirst(command, args.slice(1));
    refuseFlagAsValue(command, rest);
    args = [name, ...rest];
  }
  await program.parseAsync(first === undefined ? ["--help"] : args, { from: "user" });
});
