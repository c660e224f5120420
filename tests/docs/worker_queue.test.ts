import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { run } from "../support/processes.ts";
import { snippetProject, snippetsOf } from "../support/snippets.ts";
import { needs, root, tools } from "../support/tools.ts";
import { hmac } from "../support/webhooks.ts";

const body = JSON.stringify({ id: "m1", status: "delivered" });

const PROGRAM = `
  import { Miniflare } from "miniflare";
  const consumed = Promise.withResolvers();
  const consumer = "export default { queue: ({ messages }, env) => env.OUT.fetch('http://out/', " +
    "{ method: 'POST', body: JSON.stringify(messages.map(({ body }) => body.messageId)) }) };";
  const out = async (request) => (consumed.resolve(await request.json()), new Response());
  const workers = new Miniflare({ cf: false, workers: [
    { name: "receiver", modules: true, scriptPath: "worker.js", compatibilityDate: "2025-01-01",
      bindings: { WEBHOOK_SECRET: "secret" }, queueProducers: { EVENTS: "events" } },
    { name: "consumer", modules: true, script: consumer, serviceBindings: { OUT: out },
      queueConsumers: { events: { maxBatchTimeout: 0 } } },
  ] });
  const statuses = [];
  for (const authorization of ${JSON.stringify([hmac("wrong", body), hmac("secret", body)])}) {
    const init = { method: "POST", headers: { authorization }, body: ${JSON.stringify(body)} };
    statuses.push((await workers.dispatchFetch("http://localhost/", init)).status);
  }
  console.log(JSON.stringify([statuses, await consumed.promise]));
  await workers.dispose();`;

test("the Worker recipe hands genuine events to a Queue", needs("node24", "esbuild"), async (t) => {
  const snippet = snippetsOf("docs/hosts.md").find(({ heading }) => /Queue/.test(heading));
  const cwd = snippetProject(t, [snippet]);
  const alias = `--alias:@messaging/sdk=${join(root, "mod.ts")}`;
  await run(t, tools.esbuild, [
    snippet.name,
    "--bundle",
    "--format=esm",
    "--outfile=worker.js",
    alias,
  ], { cwd });
  writeFileSync(join(cwd, "main.js"), PROGRAM);
  assert.deepEqual(JSON.parse(await run(t, tools.node24, ["main.js"], { cwd })), [[401, 200], [
    "m1",
  ]]);
});
