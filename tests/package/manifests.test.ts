import assert from "node:assert/strict";
import { test } from "node:test";
import { denoJson, start } from "../support/processes.ts";
import { filesUnder, read } from "../support/snippets.ts";
import { root, tools } from "../support/tools.ts";

test("package.json says what deno.json says", () => {
  const npm = JSON.parse(read("package.json"));
  for (const field of ["name", "version", "license"]) assert.equal(npm[field], denoJson[field]);
  const entries = Object.entries(denoJson.exports).map(([name, path]) => [name, path.slice(2, -3)]);
  assert.deepEqual(
    Object.entries(npm.exports),
    entries.map((
      [name, path],
    ) => [name, { import: `./dist/esm/${path}.js`, require: `./dist/cjs/${path}.js` }]),
  );
  assert.deepEqual(
    Object.entries(npm.typesVersions["*"]),
    entries.slice(1).map(([name, path]) => [name.slice(2), [`./dist/cjs/${path}.d.ts`]]),
  );
});

test("JSR would take the SDK, its docs and licence, and nothing else", async (t) => {
  const publish = start(t, tools.deno, ["publish", "--dry-run", "--allow-dirty"], { cwd: root });
  assert.equal(await publish.exited, 0, publish.stderr);
  const files = [...publish.stderr.matchAll(/^ +file:\/\/(\S+) \(/gm)]
    .map(([, path]) => decodeURIComponent(path).slice(root.length + 1));
  assert.deepEqual(
    files.sort(),
    [
      "LICENSE",
      "README.md",
      "deno.json",
      "mod.ts",
      ...filesUnder("src", ".ts"),
      ...filesUnder("docs", ""),
    ].sort(),
  );
});
