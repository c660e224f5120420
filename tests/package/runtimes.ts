import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { freePort, recordingServer, serve } from "../support/net.ts";
import { run, start } from "../support/processes.ts";
import { simulated } from "../support/simulated.ts";
import { defer, needs, tools } from "../support/tools.ts";
import { bundle, project } from "./project.ts";

/** Serves a file of the project as a Worker, until the test ends. */
export async function startWorker(t, file) {
  const cwd = await project();
  const port = freePort();
  writeFileSync(join(cwd, `worker_${port}.js`), await bundle(t, file));
  const worker = start(t, tools.node24, ["hosts/workerd.js", `worker_${port}.js`, `${port}`], {
    cwd,
  });
  // SIGKILL would leave workerd itself running.
  defer(t, () => worker.stop("SIGTERM"));
  await worker.says(/ready/);
  return Object.assign(worker, { url: `http://127.0.0.1:${port}` });
}

const onCommandLine = (tool, ...flags) => async (t, context) =>
  await run(t, tools[tool], [...flags, "on_command_line.js", context], { cwd: await project() });

for (
  const [runtime, tool, launch] of [
    ["Deno", "deno", onCommandLine("deno", "run", "--allow-net=127.0.0.1")],
    ["Node 20", "node20", onCommandLine("node20")],
    ["Node 24", "node24", onCommandLine("node24")],
    ["Bun", "bun", onCommandLine("bun")],
    ["Chromium", "chromium", async (t, context) => {
      const args = ["hosts/chromium.js", tools.chromium, context];
      return await run(t, tools.node24, args, { cwd: await project() });
    }],
    ["workerd", "node24", async (t, context) => {
      const { url } = await startWorker(t, "on_worker.js");
      return await (await fetch(url, { method: "POST", body: context })).text();
    }],
  ]
) {
  test(`the shared checks pass on ${runtime}`, needs(tool, "git", "esbuild"), async (t) => {
    const { simulator } = simulated(t, {
      deliveryDelayMs: 0,
      webhookHandler: () => new Response(),
    });
    const files = {
      "/page": ["text/html", "<!doctype html>"],
      "/suite.js": ["text/javascript", await bundle(t, "suite.js")],
    };
    const apiUrl = serve(t, (request) => {
      const [type, body] = files[new URL(request.url).pathname] ?? [];
      return body
        ? new Response(body, { headers: { "content-type": type } })
        : simulator.fetch(request);
    });
    const faulty = await recordingServer(t, ({ method, url }, response) => {
      response.setHeader("access-control-allow-origin", "*");
      response.setHeader("access-control-allow-headers", "authorization, content-type");
      if (method === "POST") response.socket.destroy();
      else if (method === "OPTIONS" || url.startsWith("/messages")) return { messages: [] };
      else response.write("{");
    });

    const results = JSON.parse(await launch(t, JSON.stringify({ apiUrl, faultyUrl: faulty.url })));
    assert(Object.keys(results).length >= 4);
    for (const [name, result] of Object.entries(results)) {
      assert.equal(result, "passed", `${name}: ${result}`);
    }
    // Chromium replays a POST beneath `fetch`, which docs/client.md warns of.
    if (runtime !== "Chromium") {
      assert.equal(faulty.requests.filter(({ method }) => method === "POST").length, 1);
    }
  });
}
