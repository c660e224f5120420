import type { Command } from "commander";
import { CLIENTS } from "../app/providers/mod.ts";
import type { SettingTable } from "../app/setting.ts";
import { SENDING, type SettingName, SETTINGS } from "../app/settings.ts";
import { widthOf } from "../app/terminal.ts";

const DEFAULT_WIDTH = 80;
/** Wider lines are hard to read. */
const MAX_WIDTH = 100;
/** A setting with a longer name has its help on the next line. */
const NAME_WIDTH = 27;

/** What the commands that send list. */
export const SENDING_HELP: readonly (SettingTable | SettingName)[] = [
  SENDING,
  "PUBLIC_URL",
  ...[...CLIENTS.values()].flatMap(({ listed }) => listed),
];

function helpWidth(): number {
  return Math.min(widthOf(Deno.stdout) ?? DEFAULT_WIDTH, MAX_WIDTH);
}

/** Wraps the help of `program`, and of the commands added to it later, at the terminal's edge. */
export function fitHelp(program: Command): void {
  program
    .configureOutput({ getOutHelpWidth: helpWidth, getErrHelpWidth: helpWidth })
    .configureHelp({
      minWidthToWrap: 10,
      subcommandTerm: (command) =>
        [command.name(), ...command.usage().split(" ").filter((word) => word !== "[options]")]
          .join(" "),
    });
}

/** Ends a command's help with examples. Each is what follows `messaging`. */
export function addExamples(command: Command, ...examples: string[]): void {
  command.addHelpText("after", () => {
    const lines = examples.map((example) =>
      // A line is broken only before a flag, so that it can still be pasted.
      `  messaging ${example}`.split(/ (?=--)/).reduce((text, flag) =>
        text.length - text.lastIndexOf("\n") + flag.length + 2 > helpWidth()
          ? `${text} \\\n    ${flag}`
          : `${text} ${flag}`
      )
    );
    return `\nExample${lines.length > 1 ? "s" : ""}:\n${lines.join("\n")}`;
  });
}

/** Ends the help of a command, and of its subcommands, with the settings that it reads. */
export function addSettings(command: Command, ...groups: (SettingTable | SettingName)[]): void {
  command.addHelpText("afterAll", () => {
    const help = command.createHelp();
    help.prepareContext({ helpWidth: helpWidth() });
    const rows = groups.flatMap((group) =>
      Object.entries(typeof group === "string" ? { [group]: SETTINGS[group] } : group)
    );
    const lines = rows.map(([name, row]) => {
      const meaning = row.default === undefined ? row.help : `${row.help} (${row.default})`;
      return name.length > NAME_WIDTH
        ? `  ${name}\n${help.formatItem("", NAME_WIDTH, meaning, help)}`
        : help.formatItem(name, NAME_WIDTH, meaning, help);
    });
    return `\nSettings, from the environment or .env:\n${lines.join("\n")}`;
  });
}

/** Adds a subcommand that prints a table or JSON. `example` is what follows its name. */
export function addSubcommand(
  parent: Command,
  usage: string,
  summary: string,
  example: string,
): Command {
  const command = parent.command(usage).description(summary)
    .option("--json", "Print one JSON object a line");
  addExamples(command, `${parent.name()} ${command.name()} ${example}`.trim());
  return command;
}
