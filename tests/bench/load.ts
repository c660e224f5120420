import assert from "node:assert/strict";
import { closeSync, openSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { peakMegabytes, run, start, taskArgs } from "../support/processes.ts";
import { root, tempDir, tools } from "../support/tools.ts";
import { hmac } from "../support/webhooks.ts";

const WARM_UP_SECONDS = 2;
const SECONDS = 5;
const MOST_PER_SECOND = 60_000;

export const program = (name) => join(root, "tests/bench/programs", name);

/** The CPU time of a process and of its children, from Linux's ticks of 10 ms. */
function cpuSeconds(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ");
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").match(/\d+/g) ?? [];
  return children.map(cpuSeconds).reduce((a, b) => a + b, (+fields[11] + +fields[12]) / 100);
}

/** Prepares unique signed events, and returns a function that measures a server with them. */
export function eventLoad(t, newId = () => crypto.randomUUID()) {
  assert(tools.wrk, "This benchmark needs wrk");
  const folder = tempDir(t);
  for (const seconds of [WARM_UP_SECONDS, SECONDS]) {
    const lines = Array.from({ length: seconds * MOST_PER_SECOND }, () => {
      const deliveredAt = new Date().toISOString();
      const body = JSON.stringify({ id: newId(), status: "delivered", deliveredAt });
      return hmac("mySecret", body) + body;
    });
    writeFileSync(join(folder, `${seconds}`), lines.join("\n"));
  }

  return async (t, command, args, env) => {
    const cwd = tempDir(t);
    const printed = openSync(join(cwd, "printed"), "w");
    const server = start(t, command, args, { cwd, env, stdio: ["ignore", printed, "pipe"] });
    closeSync(printed);
    const [, url] = await server.says(/Listening on (\S+)/);
    async function fire(seconds) {
      const args = ["-t1", "-c64", `-d${seconds}s`, "-s", program("events.lua"), url];
      const output = await run(t, tools.wrk, [...args, join(folder, `${seconds}`)]);
      const result = JSON.parse(output.slice(output.indexOf("{")));
      assert.equal(result.errors, 0, server.stderr);
      return result;
    }

    const warmUp = await fire(WARM_UP_SECONDS);
    const before = cpuSeconds(server.child.pid);
    const { requests, seconds, p99 } = await fire(SECONDS);
    const cpu = cpuSeconds(server.child.pid) - before;
    const peak = peakMegabytes(server.child.pid);
    await server.stop("SIGKILL");
    const handled = readFileSync(join(cwd, "printed")).filter((byte) => byte === 10).length;
    return {
      "acks/s": requests / seconds,
      "CPU µs": 1e6 * cpu / requests,
      "p99 ms": p99,
      "% handled by the end": handled
        ? Math.min(100, 100 * handled / (warmUp.requests + requests))
        : NaN,
      "peak MB": peak,
    };
  };
}

/** The command, arguments and settings of `deno task webhook`. */
export const webhookTask = (
  env,
  checkout,
) => [tools.deno, taskArgs("webhook", checkout), { PORT: "0", ...env }];
