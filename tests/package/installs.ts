import assert from "node:assert/strict";
import { readdirSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import process from "node:process";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { run } from "../support/processes.ts";
import { brokenLinks } from "../support/snippets.ts";
import { needs, tempDir, tools } from "../support/tools.ts";
import { entryPoints, install, project, repository } from "./project.ts";

const installs = { "the tarball": project };
if (!process.env.PACKAGE_TARBALL) {
  installs["a git install"] = async (t) =>
    install(t, "--allow-git=root", `git+${pathToFileURL(await repository())}`);
}

for (const [name, installed] of Object.entries(installs)) {
  test(`${name} runs the main job`, needs("git", "node20", "node24", "bun"), async (t) => {
    const cwd = await installed(t);
    const packages = readdirSync(join(cwd, "node_modules"), { recursive: true })
      .filter((path) => /^(@[^/]+\/)?[^@./][^/]*$/.test(path) || path.includes("node_modules"));
    assert.deepEqual(packages, ["@messaging/sdk"]);

    for (const runtime of ["node20", "node24", "bun"]) {
      for (const loader of ["import", "require"]) {
        const output = await run(t, tools[runtime], ["main_job.cjs", loader, ...entryPoints], {
          cwd,
        });
        assert.deepEqual(JSON.parse(output), { status: "delivered", events: [true] });
      }
    }
  });
}

test("the shipped README and docs link only to shipped files", needs("git"), async () => {
  assert.deepEqual(brokenLinks(join(await project(), "node_modules/@messaging/sdk")), []);
});

test("a Deno project can link a clone, as the docs say", needs("git"), async (t) => {
  const cwd = tempDir(t);
  const links = [relative(cwd, await repository())];
  writeFileSync(join(cwd, "deno.json"), JSON.stringify({ links }));
  const program =
    'import { MessagingClient } from "@messaging/sdk"; console.log(MessagingClient.name)';
  assert.equal(await run(t, tools.deno, ["eval", program], { cwd }), "MessagingClient\n");
});
