import { start } from "../support/processes.ts";
import { shared, suite } from "../support/suite.ts";
import { root, tools } from "../support/tools.ts";
import { until } from "../support/wait.ts";

const host = shared(() =>
  start(suite, tools.deno, [
    "run",
    "-A",
    "--config=deno.json",
    "tests/broadcast/dry_run_process.ts",
  ], { cwd: root })
);

/** Like `runTask` for a dry run of `broadcast`, in one process that all of a file's tests share. */
export async function dryRunIn(cwd, args) {
  const running = host();
  running.stdout = "";
  running.child.stdin.write(`${JSON.stringify({ cwd, args })}\n`);
  await until(() => running.stdout.endsWith("\n") || running.code !== undefined);
  if (running.code !== undefined) throw new Error(`The process ended: ${running.stderr}`);
  const result = JSON.parse(running.stdout);
  const json = () => result.stdout.split("\n").slice(0, -1).map((line) => JSON.parse(line));
  return { ...result, json, cwd };
}
