// Bundles the contract, runs it on workerd, and prints each test's result. Its assertions need
// `nodejs_compat`. The store does not, which the Workers recipe's test shows.

import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { Miniflare } from "miniflare";

const here = (name) => fileURLToPath(new URL(name, import.meta.url));
const harness = {
  name: "harness",
  setup: (build) =>
    build.onResolve({ filter: /^node:test$|\/tools\.ts$/ }, () => ({ path: here("harness.ts") })),
};
const { outputFiles: [{ text }] } = await build({
  entryPoints: [here("contract_worker.ts")],
  bundle: true,
  format: "esm",
  write: false,
  external: ["node:*"],
  plugins: [harness],
});
const workerd = new Miniflare({
  modules: [{ type: "ESModule", path: "worker.js", contents: text }],
  cf: false,
  compatibilityDate: "2026-01-01",
  compatibilityFlags: ["nodejs_compat"],
  durableObjects: { MESSAGING: { className: "Messaging", useSQLite: true } },
});
const get = (path) => workerd.dispatchFetch(`http://localhost/${path}`);
const results = {};
for (const [index, name] of (await (await get("")).json()).entries()) {
  results[name] = await (await get(index)).text();
}
console.log(JSON.stringify(results));
await workerd.dispose();
