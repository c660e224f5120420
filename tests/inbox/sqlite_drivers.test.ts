// Runs the tests in sqlite_drivers/ on each library, in a runtime that has it.

import { join } from "node:path";
import { test } from "node:test";
import { run } from "../support/processes.ts";
import { needs, root, tools } from "../support/tools.ts";

for (
  const [library, tool, flags, files] of [
    ["better-sqlite3", "node24", ["--experimental-transform-types"], [
      "contract",
      "sharing",
      "second_library",
    ]],
    ["bun:sqlite", "bun", ["test", "--timeout=120000"], ["contract", "sharing"]],
  ]
) {
  for (const file of files) {
    test(`${library}: ${file}`, needs(tool), async (t) => {
      const path = join(root, `tests/inbox/sqlite_drivers/${file}.ts`);
      await run(t, tools[tool], [...flags, path], { env: { SQLITE_LIBRARY: library } });
    });
  }
}
