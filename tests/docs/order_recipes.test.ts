import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { ada } from "../support/outboxes.ts";
import { run } from "../support/processes.ts";
import { snippetProject, snippetsOf } from "../support/snippets.ts";
import { postgres } from "../support/stores.ts";
import { needs, tools } from "../support/tools.ts";

// The table refuses order 0, and the second order 7, after their texts have been enqueued.
const PROGRAM = `
  import pg from "pg";
  import { createProviderSimulator } from "@messaging/sdk/testing";
  import { openShop } from "./recipe.ts";
  const network = createProviderSimulator({ provider: "twilio", outcome: () => "silent" });
  const pool = new pg.Pool({ connectionString: Deno.args[0] });
  await pool.query("CREATE TABLE orders (id INTEGER PRIMARY KEY CHECK (id > 0), phone TEXT)");
  const { outbox, placeOrder } = await openShop(pool, network.client);
  const refusals = [];
  for (const id of [0, 7, 7]) {
    await placeOrder(id, "${ada}").catch((error) => refusals.push((error.cause ?? error).constraint));
  }
  await outbox.drain();
  console.log(JSON.stringify([refusals, network.sent.map(({ content }) => content)]));
  await pool.end();`;

for (const library of ["Drizzle", "Kysely"]) {
  test(`the ${library} recipe texts only about stored orders`, needs("postgres"), async (t) => {
    const recipe = snippetsOf("docs/recipes.md").find(({ heading }) =>
      heading === `With ${library}`
    );
    const cwd = snippetProject(t, [{ ...recipe, name: "recipe.ts" }]);
    writeFileSync(join(cwd, "main.js"), PROGRAM);
    const url = await (await postgres()).createDatabase();
    const output = await run(t, tools.deno, ["run", "-A", "main.js", url], { cwd });
    assert.deepEqual(JSON.parse(output), [
      ["orders_id_check", "orders_pkey"],
      ["Order 7 is confirmed."],
    ]);
  });
}
