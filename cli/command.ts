import { say } from "./terminal.ts";

/** A mistake that the person who ran the command can fix, given one clear line. */
export class UserError extends Error {
  override name = "UserError";
}

/** Runs a command and exits with its code. A failure is one line, not a stack. */
export async function runCommand(main: () => Promise<number | void>): Promise<never> {
  try {
    Deno.exit(await main() ?? 0);
  } catch (error) {
    // The rest of `parseArgs`'s message is about positional arguments, and would mislead.
    const unknownFlag = /^Unknown option '.*?'/.exec(describe(error))?.[0];
    say(`error: ${unknownFlag ? `${unknownFlag}: see --help` : describe(error)}`);
    Deno.exit(1);
  }
}

/** The message of whatever was thrown, without the fields in which drivers keep credentials. */
export function describe(error: unknown): string {
  if (error instanceof AggregateError && !error.message) return describe(error.errors[0]);
  return (error instanceof Error ? error.message : String(error)).replace(/\s*\n\s*/g, " ");
}

/**
 * Aborts on SIGINT or SIGTERM. A repeat changes nothing, because `deno task` and the terminal can
 * both deliver the same Ctrl-C.
 */
export function stopSignal(): AbortSignal {
  const controller = new AbortController();
  const names = Deno.build.os === "windows"
    ? ["SIGINT", "SIGBREAK"] as const
    : ["SIGINT", "SIGTERM"] as const;
  for (const name of names) {
    Deno.addSignalListener(name, () => controller.abort(new UserError(`Stopped by ${name}`)));
  }
  return controller.signal;
}

/** Reads a whole number that a person typed for the setting or flag called `name`. */
export function wholeNumber(name: string, text: string, min: number, max = Infinity): number {
  const value = /^\s*\d{1,15}\s*$/.test(text) ? Number(text) : NaN;
  if (value >= min && value <= max) return value;
  const range = max === Infinity ? `${min} up` : `${min} to ${max}`;
  throw new UserError(`${name} must be a whole number from ${range}`);
}
