#!/usr/bin/env node
// The npm package's `messaging`: it starts the bundled program on the Deno that npm installed. It
// is JavaScript because it runs on a bare Node 20.

import { spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { constants } from "node:os";
import { dirname, join } from "node:path";
import process from "node:process";

const require = createRequire(import.meta.url);
const args = process.argv.slice(2);
// The build copies each task's permissions and V8 flags from deno.json.
const { denoFlags } = require("./package.json");

/** The nearest folder that holds a project, so that a subfolder does not get a second inbox. */
function projectRoot(folder) {
  const marks = [".env", "data/inbox.db", "package.json"];
  if (marks.some((mark) => existsSync(join(folder, mark)))) return folder;
  return dirname(folder) === folder ? process.cwd() : projectRoot(dirname(folder));
}

// The `deno` package's own launcher passes no signal on. This finds its binary, even after an
// install with --ignore-scripts.
const deno = require("deno/install_api.cjs").runInstall();
const child = spawn(deno, [
  "run",
  ...Object.hasOwn(denoFlags, args[0]) ? denoFlags[args[0]] : denoFlags.inbox,
  "--no-prompt",
  "--no-config",
  "--no-lock",
  "--node-modules-dir=manual",
  require.resolve("./main.js"),
  ...args,
], {
  cwd: projectRoot(process.cwd()),
  env: { ...process.env, INIT_CWD: process.cwd(), DENO_NO_UPDATE_CHECK: "1" },
  stdio: "inherit",
});

for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
  // Windows sends Ctrl-C to both processes, and its `kill` would end the program at once.
  process.on(signal, () => process.platform === "win32" || child.kill(signal));
}
child.on("exit", (code, signal) => process.exit(code ?? 128 + constants.signals[signal]));
