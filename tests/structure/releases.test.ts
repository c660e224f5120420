// What a release offered, every later one offers. These fixtures are never regenerated.

import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { exportsOf } from "../support/declarations.ts";
import { denoJson, run } from "../support/processes.ts";
import { read, snippetProject } from "../support/snippets.ts";
import { root, tools } from "../support/tools.ts";

const tokensOf = (declaration) => declaration.match(/[\w-]+|\S/g);

/** Whether `now` is `then` with nothing but additions. */
function onlyGrew(then, now = "gone") {
  const wanted = tokensOf(then);
  let found = 0;
  for (const token of tokensOf(now)) if (token === wanted[found]) found++;
  return found === wanted.length;
}

const releases = readdirSync(join(root, "tests/fixtures")).filter((name) => /^release_/.test(name));
assert(releases.length);

for (const release of releases) {
  test(`${release}: every export is still there, with all its members`, () => {
    const broken = [];
    const declarations = new Map();
    for (const section of read(`tests/fixtures/${release}/exports.txt`).split(/^# /m).slice(1)) {
      const [entry, ...items] = section.trim().split(/\n+(?=\w)/);
      const current = exportsOf(denoJson.exports[entry.replace(denoJson.name, ".")]);
      for (const item of items) {
        const repeated = /^(\w+), as above/.exec(item)?.[1];
        const name = repeated ?? /(?:class|interface|type|function|const) (\w+)/.exec(item)[1];
        if (!repeated) declarations.set(name, item);
        if (!onlyGrew(declarations.get(name), current[name])) broken.push(`${entry}: ${name}`);
      }
    }
    assert(declarations.size > 90);
    assert.deepEqual(broken, []);
  });

  test(`${release}: a program written against it compiles and runs`, async (t) => {
    const code = read(`tests/fixtures/${release}/program.ts`);
    const cwd = snippetProject(t, [{ name: "program.ts", code }]);
    const output = await run(t, tools.deno, ["run", "--check", "-RWE", "program.ts"], { cwd });
    assert.equal(output, "It still works\n");
  });
}
