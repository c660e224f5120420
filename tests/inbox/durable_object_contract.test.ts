import assert from "node:assert/strict";
import { test } from "node:test";
import { run } from "../support/processes.ts";
import { needs, root, tools } from "../support/tools.ts";

test(
  "a Durable Object passes the stores' contract, inside workerd",
  needs("node24", "esbuild"),
  async (t) => {
    const results = Object.entries(
      JSON.parse(await run(t, tools.node24, ["tests/inbox/workerd/run.js"], { cwd: root })),
    );
    assert(results.length > 20);
    assert.deepEqual(results.filter(([, result]) => result !== "passed"), []);
  },
);
