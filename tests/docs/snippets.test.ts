import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { denoJson, run } from "../support/processes.ts";
import { brokenLinks, filesUnder, snippetProject, snippetsOf } from "../support/snippets.ts";
import { root, tools } from "../support/tools.ts";

const pages = ["README.md", ...filesUnder("docs", ".md")];
const snippets = [...pages, "mod.ts", ...filesUnder("src", ".ts")].flatMap(snippetsOf);

// Examples run with no network permission: the simulator stands in for the API on localhost.
const SIMULATED_FETCH = `
  import { createSimulator } from "@messaging/sdk/testing";
  globalThis.fetch = createSimulator({ webhookHandler: () => new Response() }).fetch;`;

test("every example in the docs and JSDoc type-checks", async (t) => {
  assert(snippets.length > 10);
  const service = snippets.find(({ heading }) => heading === "A reminder service");
  const cwd = snippetProject(t, [...snippets, { ...service, name: "reminders.ts" }]);
  await run(t, tools.deno, ["check", ...snippets.map(({ name }) => name)], { cwd });
});

for (const snippet of snippets.filter(({ runnable }) => runnable)) {
  test(`the example ${snippet.name} runs`, async (t) => {
    const cwd = snippetProject(t, [snippet]);
    writeFileSync(join(cwd, "preload.ts"), SIMULATED_FETCH);
    const args = ["run", "-RWE", "--no-prompt", "--preload=./preload.ts", snippet.name];
    await run(t, tools.deno, args, { cwd, env: { WEBHOOK_SECRET: "mySecret" } });
  });
}

test("every link between pages leads to a file and a heading", () => {
  assert.deepEqual(brokenLinks(root, filesUnder(".github", ".md")), []);
});

test("every export has JSDoc, and refers to no private type", async (t) => {
  await run(t, tools.deno, ["doc", "--lint", ...Object.values(denoJson.exports)], { cwd: root });
});
