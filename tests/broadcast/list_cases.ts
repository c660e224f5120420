import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { run } from "../support/processes.ts";
import { root, tempDir, tools } from "../support/tools.ts";

export const sample = (name) => join(root, "tests/fixtures/lists", name);
export const FLAGS = ["--from=Acme", "--content=Hi", "--region=US", "--dry-run"];
export const ASKS = /--only, --except or --ignore-column/;
export const [ada, bo, cy] = ["+12025550101", "+12025550102", "+12025550103"];

/**
 * Reads lists in one process. Each is a sample's name, or a file's text or bytes, with its options.
 */
export async function readAll(t, lists) {
  const cwd = tempDir(t);
  const args = lists.map(([file, options], index) => {
    const isSample = /^[\w-]+\.\w+$/.test(typeof file === "string" && file);
    if (!isSample) writeFileSync(join(cwd, `${index}`), file);
    return JSON.stringify({ path: isSample ? sample(file) : `${index}`, ...options });
  });
  const program = [`--config=${root}/deno.json`, `${root}/tests/broadcast/read_lists.ts`];
  const output = await run(t, tools.deno, ["run", "-A", ...program, ...args], { cwd });
  return output.trim().split("\n").map((line) => JSON.parse(line));
}

/**
 * Each case is a list, then its numbers, its field's values or its refusal, and then its options.
 */
export async function check(t, cases) {
  const results = await readAll(t, cases.map(([file, , options]) => [file, options]));
  const wrong = cases.flatMap(([file, expected], index) => {
    const { phones, values, problems, refused } = results[index];
    const found = Array.isArray(expected) ? phones : values;
    const isRight = expected instanceof RegExp
      ? expected.test(refused ?? problems.join())
      : !problems?.length &&
        JSON.stringify(found) ===
          JSON.stringify(Array.isArray(expected) ? expected : expected.values);
    return isRight
      ? []
      : `${String(file).slice(0, 150)}: ${JSON.stringify(results[index]).slice(0, 300)}`;
  });
  assert.deepEqual(wrong, []);
}

export const column = (name, ...cells) =>
  [`Name,Phone,"${name}"`, ...cells.map((cell, index) => `P,${[ada, bo, cy][index]},"${cell}"`)]
    .join("\n");
