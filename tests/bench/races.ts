import { join } from "node:path";
import { run } from "../support/processes.ts";
import { tempDir, tools } from "../support/tools.ts";
import { program } from "./load.ts";

export const runtimes = {
  "Deno": [tools.deno, "run", "--allow-net=127.0.0.1", "--allow-env"],
  "Node 24": [tools.node24],
  "Bun": [tools.bun],
};

/**
 * Contenders for a program that races them all in one process. It is bundled first, so that every
 * runtime gets the same web builds.
 */
export async function racers(t, name, [command, ...args], constants = {}) {
  const cwd = tempDir(t);
  const flags = ["--bundle", "--format=esm", `--define:BENCH=${JSON.stringify(constants)}`];
  await run(t, tools.esbuild, [program(name), ...flags, `--outfile=${join(cwd, "race.mjs")}`]);
  const once = async () =>
    new Map(JSON.parse(await run(t, command, [...args, "race.mjs"], { cwd })));

  let results = await once();
  return Object.fromEntries([...results.keys()].map((contender) => [contender, async () => {
    if (!results.has(contender)) results = await once();
    const rate = results.get(contender);
    results.delete(contender);
    return { "calls/s": rate, "µs": 1e6 / rate };
  }]));
}
