// Every export is a promise to users. After a change that is meant, update the snapshot with
// `UPDATE_SNAPSHOT=1 deno task test tests/structure`.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { test } from "node:test";
import { exportsOf } from "../support/declarations.ts";
import { denoJson } from "../support/processes.ts";
import { read } from "../support/snippets.ts";
import { root } from "../support/tools.ts";

const SNAPSHOT = "tests/fixtures/public_api.txt";

test("the public API is what the snapshot says", () => {
  const shown = new Set();
  const actual = Object.entries(denoJson.exports).map(([entry, file]) => {
    const lines = Object.entries(exportsOf(file)).map(([name, declaration]) =>
      shown.has(declaration) ? `${name}, as above` : shown.add(declaration) && declaration
    );
    return `# ${denoJson.name}${entry.slice(1)}\n\n${lines.join("\n")}\n`;
  }).join("\n");
  if (process.env.UPDATE_SNAPSHOT) writeFileSync(join(root, SNAPSHOT), actual);
  assert.deepEqual(actual.split("\n"), read(SNAPSHOT).split("\n"));
});
