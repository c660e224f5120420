import { say } from "../app/terminal.ts";
import { errorText } from "../app/text.ts";
import { UserError, wholeNumber } from "../app/user_error.ts";

/** Docker kills a container 10 s after it asks it to stop. */
const STOP_MS = 8_000;

/** Runs a program and exits with `Deno.exitCode`. A failure is one line, not a stack. */
export async function runCommand(main: () => Promise<unknown>): Promise<never> {
  try {
    await main();
  } catch (error) {
    say(`error: ${errorText(error)}`);
    Deno.exitCode = 1;
  }
  Deno.exit();
}

/**
 * Aborts on SIGINT, on SIGTERM, or when the terminal closes. A repeat changes nothing, because
 * `deno task` and the terminal can both deliver the same Ctrl-C.
 */
export function stopSignal(): AbortSignal {
  const controller = new AbortController();
  const names = Deno.build.os === "windows"
    ? ["SIGINT", "SIGBREAK"] as const
    : ["SIGINT", "SIGTERM"] as const;
  const stop = (name: string): void => controller.abort(new UserError(`Stopped by ${name}`));
  for (const name of names) Deno.addSignalListener(name, () => stop(name));
  // Under nohup, SIGHUP must be ignored, but Deno does not inherit that setting. nohup can be
  // recognised by neither output going to a terminal.
  const attached = Deno.stdout.isTerminal() || Deno.stderr.isTerminal();
  if (Deno.build.os !== "windows") {
    Deno.addSignalListener("SIGHUP", () => attached && stop("SIGHUP"));
  }
  return controller.signal;
}

/** Resolves once `signal` has aborted. */
export function untilAborted(signal: AbortSignal): Promise<unknown> {
  return new Promise((resolve) => {
    if (signal.aborted) resolve(undefined);
    else signal.addEventListener("abort", resolve);
  });
}

/** Makes the parser of a flag or an argument that counts from 1. */
export function countParser(name: string): (text: string) => number {
  return (text) => wholeNumber(name, text, 1);
}

/** The parser of a flag that can be repeated. */
export function collect(text: string, earlier: string[] = []): string[] {
  return [...earlier, text];
}

/**
 * Ends the process if it has not stopped by itself in time. A client that never finishes its
 * request would otherwise keep it.
 */
export function exitAtDeadline(explain: (seconds: number) => void): void {
  setTimeout(() => {
    explain(STOP_MS / 1000);
    Deno.exit(1);
  }, STOP_MS);
}
