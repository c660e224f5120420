import { writeError } from "./log.ts";
import { escapeForTerminal } from "./text.ts";

/** Writes one line for a person on standard error, which leaves standard output to the data. */
export function say(line: string): void {
  // A progress bar may be on the line.
  writeError(`${Deno.stderr.isTerminal() ? "\r\x1b[K" : ""}${escapeForTerminal(line)}\n`);
}

/** Shows a message's text after `label`, with its line breaks. */
export function sayText(label: string, text: string): void {
  for (const [index, line] of text.split(/\r\n?|\n/).entries()) {
    say(`${index ? " ".repeat(label.length) : label}${line}`);
  }
}

/** Asks on standard error, since standard output may be going to a file. */
export async function ask(question: string): Promise<string> {
  say(question);
  const answer = new Uint8Array(256);
  const length = await Deno.stdin.read(answer) ?? 0;
  return new TextDecoder().decode(answer.subarray(0, length)).trim();
}

/** Asks a question whose default answer is no. */
export async function confirmed(question: string): Promise<boolean> {
  return /^y(es)?$/i.test(await ask(`${question} [y/N]`));
}

/** How many columns the terminal behind `stream` has. A file or a pipe has no limit. */
export function widthOf(stream: { isTerminal(): boolean }): number | undefined {
  const columns = stream.isTerminal() && Deno.consoleSize().columns;
  return columns || Number(Deno.env.get("COLUMNS")) || undefined;
}
