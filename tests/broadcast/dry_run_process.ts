// Runs `messaging broadcast` once for each line of JSON on standard input, and answers with a line
// that has what it printed. Starting a process takes far longer than reading a short list.

import process from "node:process";
import { createInterface } from "node:readline";
import { Command } from "commander";
import { say } from "../../app/terminal.ts";
import { errorText } from "../../app/text.ts";
import { define } from "../../cli/commands/broadcast.ts";

const answer = console.log;
let result;
console.log = (_format, line) => result.stdout += `${line}\n`;
Deno.stderr.writeSync = (bytes) => {
  result.stderr += new TextDecoder().decode(bytes);
  return bytes.length;
};

for await (const line of createInterface({ input: process.stdin })) {
  const { cwd, args } = JSON.parse(line);
  result = { stdout: "", stderr: "" };
  Deno.chdir(cwd);
  Deno.exitCode = 0;
  const command = new Command();
  define(command);
  await command.parseAsync(args, { from: "user" }).catch((error) => {
    say(`error: ${errorText(error)}`);
    Deno.exitCode = 1;
  });
  answer(JSON.stringify({ ...result, code: Deno.exitCode }));
}
