import { join } from "node:path";
import { start } from "../support/processes.ts";
import { root, tempDir, tools } from "../support/tools.ts";

export default function* (t) {
  const starting = (cwd) => {
    const env = { PORT: "0", DATABASE_URL: `sqlite:${join(tempDir(t), "inbox.db")}` };
    return async (t) => {
      const started = performance.now();
      const server = start(t, tools.deno, ["task", "--quiet", "webhook"], { cwd, env });
      const listening = new Promise((resolve) =>
        server.child.stderr.on("data", () => server.stderr.includes("Listening") && resolve())
      );
      await Promise.race([listening, server.says(/Listening/)]);
      const ms = performance.now() - started;
      await server.stop();
      return { ms };
    };
  };
  yield {
    title: "From `deno task webhook` until it listens",
    rounds: 41,
    contenders: {
      "deno task webhook": starting(root),
      ...tools.BASELINE && { BASELINE: starting(tools.BASELINE) },
    },
  };
}
