import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { defer, root, tempDir, tools } from "./tools.ts";
import { until } from "./wait.ts";

export const denoJson = JSON.parse(readFileSync(join(root, "deno.json"), "utf8"));

/** Enough to run programs, and none of the settings that a developer may have exported. */
const baseEnv = Object.fromEntries(
  Object.entries(process.env).filter(([name]) =>
    /^(PATH|HOME|TMPDIR|XDG_|DENO_(DIR|CERT|TLS|COVERAGE)|NPM_|SSL_|NODE_EXTRA|HTTPS?_PROXY|NO_PROXY)/i
      .test(
        name,
      )
  ),
);

/** Starts a program and collects its output. It is killed when the test ends. */
export function start(t, command, args, { env, ...options } = {}) {
  const child = spawn(command, args, { env: { ...baseEnv, NO_COLOR: "1", ...env }, ...options });
  const running = {
    child,
    stdout: "",
    stderr: "",
    code: undefined,
    exited: new Promise((resolve, reject) => {
      child.on("error", reject);
      child.on("close", (code, signal) => resolve(running.code = code ?? signal));
    }),
    /** The complete lines of standard output, as JSON. */
    json: () => running.stdout.split("\n").slice(0, -1).map((line) => JSON.parse(line)),
    stop(signal = "SIGTERM") {
      // After `child.kill`, Deno reports the signal even if the program caught it and exited with
      // 0.
      if (running.code === undefined && child.exitCode === null && child.signalCode === null) {
        process.kill(child.pid, signal);
      }
      return running.exited;
    },
    /** Waits for a pattern in either output, and fails if the program ends first. */
    says: (pattern) =>
      until(() => {
        const match = pattern.exec(running.stderr) ?? pattern.exec(running.stdout);
        assert(match || running.code === undefined, `It exited: ${running.stderr}`);
        return match;
      }),
  };
  child.stdout?.setEncoding("utf8").on("data", (chunk) => running.stdout += chunk);
  child.stderr?.setEncoding("utf8").on("data", (chunk) => running.stderr += chunk);
  defer(t, () => running.stop("SIGKILL"));
  return running;
}

/** Runs a program that must succeed, and returns its standard output. */
export async function run(t, command, args, options) {
  const running = start(t, command, args, options);
  assert.equal(await running.exited, 0, `${args.join(" ")}\n${running.stdout}${running.stderr}`);
  return running.stdout;
}

/** The arguments to Deno behind `deno task <name>`, permissions included, for any folder. */
export function taskArgs(name, checkout = root) {
  const config = join(checkout, "deno.json");
  const [, run, ...args] = JSON.parse(readFileSync(config, "utf8")).tasks[name].split(" ");
  const located = args.map((arg) => arg.endsWith(".ts") ? join(checkout, arg) : arg);
  return [run, "--quiet", "--no-prompt", `--config=${config}`, ...located];
}

/** Starts a task without the `deno task` parent, so that a signal goes to the program itself. */
export function startTask(t, name, args = [], { cwd = tempDir(t), checkout, ...options } = {}) {
  return start(t, tools.deno, [...taskArgs(name, checkout), ...args], { cwd, ...options });
}

/** Runs a task to its end, whatever its exit code. */
export async function runTask(t, name, args, options) {
  const running = startTask(t, name, args, options);
  await running.exited;
  return running;
}

/** Starts a task that listens, on a free port unless `env` names one. */
export async function startServer(t, { task = "webhook", args = [], env, ...options } = {}) {
  const server = startTask(t, task, args, { env: { PORT: "0", ...env }, ...options });
  server.url = (await server.says(/Listening on (\S+)/))[1];
  return server;
}

/** The most memory that a process has held, in MB. NaN once it has ended, or off Linux. */
export function peakMegabytes(pid) {
  try {
    return /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1] * 1024 / 1e6;
  } catch {
    return NaN;
  }
}

/** The id of a process's first child, on Linux. */
export function childOf(pid) {
  return parseInt(readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8"));
}

/** Whether a process has ended, on Linux. An orphan may stay listed as a zombie. */
export function hasEnded(pid) {
  try {
    return /^State:\s*Z/m.test(readFileSync(`/proc/${pid}/status`, "utf8"));
  } catch {
    return true;
  }
}

/** Starts a task on a pseudo-terminal. Both its outputs are then in `stdout`. */
export function startOnTerminal(t, name, args, { columns = 80, cwd = tempDir(t), env } = {}) {
  const quoted = [tools.deno, ...taskArgs(name), ...args]
    .map((word) => `'${word.replaceAll("'", "'\\''")}'`).join(" ");
  const command = `stty cols ${columns} rows 40; exec ${quoted}`;
  return start(t, tools.script, ["-qec", command, "/dev/null"], { cwd, env });
}
