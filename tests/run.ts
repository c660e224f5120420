// `deno task test`: runs `deno test` with its arguments, on one PostgreSQL for all the files.

import { availableParallelism } from "node:os";
import { startSharedPostgres } from "./support/services.ts";
import { tools } from "./support/tools.ts";

const FLAGS = ["-A", "--no-check", "--no-lock", "--node-modules-dir=manual", "--parallel"];
/**
 * Files start in the order in which they are named. A slow one that starts late would end alone.
 */
const SLOWEST_FIRST = ["tests/package", "tests/console", "tests/server", "tests"];

async function runTests() {
  await using cleanups = new AsyncDisposableStack();
  const scope = { after: (cleanup) => cleanups.defer(cleanup) };
  const postgres = tools.postgres && await startSharedPostgres(scope);
  const env = {
    // Many tests wait for a lease or a deadline in another process, which leaves a core idle.
    DENO_JOBS: Deno.env.get("DENO_JOBS") ?? `${availableParallelism() + 1}`,
    ...postgres && { TEST_POSTGRES_URL: postgres.url },
  };
  const namesFiles = Deno.args.some((arg) => !arg.startsWith("-"));
  const args = ["test", ...FLAGS, ...Deno.args, ...namesFiles ? [] : SLOWEST_FIRST];
  const tests = new Deno.Command(tools.deno, { args, env }).spawn();
  // A signal ends the tests first, so that the server and its folder are still removed.
  for (const signal of ["SIGINT", "SIGTERM"]) {
    Deno.addSignalListener(signal, () => tests.kill(signal));
  }
  return (await tests.status).code;
}

Deno.exit(await runTests());
