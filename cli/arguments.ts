// Looks at the command line before commander does.

import type { Command } from "commander";
import { UserError } from "../app/user_error.ts";

/**
 * Moves a subcommand in front of any flags that were typed before it. A command that needs
 * arguments and has none shows its help.
 */
export function withSubcommandFirst(command: Command, args: string[]): string[] {
  if (!args.length && (command.commands.length || command.registeredArguments.length)) {
    return ["--help"];
  }
  const at = args.findIndex((arg) => command.commands.some((known) => known.name() === arg));
  return at > 0 && args[0]!.startsWith("-") ? [args[at]!, ...args.toSpliced(at, 1)] : args;
}

/**
 * Refuses a flag in the place of another's value. With an empty variable,
 * `--content $TEXT --dry-run` would otherwise send the text "--dry-run" to everybody.
 */
export function refuseFlagAsValue(parent: Command, args: readonly string[]): void {
  const { options } = parent.commands.find((known) => known.name() === args[0]) ?? parent;
  const letters = ["h", ...options.flatMap(({ short }) => short?.slice(1) ?? [])].join("");
  const flag = new RegExp(`^(--$|--[a-z][\\w-]*(=|$)|-[${letters}]+$)`, "i");
  for (let at = 0; at < args.length && args[at] !== "--"; at++) {
    const name = args[at]!;
    if (!options.find(({ long, short }) => name === long || name === short)?.required) continue;
    const [next] = (args[++at] ?? "").split(/(?<==)/);
    if (!flag.test(next!)) continue;
    const other = next!.replace("=", "");
    throw new UserError(
      `${name} has no value, since ${other} follows it. If that is the value, join the two with =`,
    );
  }
}
