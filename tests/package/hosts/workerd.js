// Serves a bundled Worker on real workerd, with no compatibility flag.

import { readFileSync } from "node:fs";
import process from "node:process";
import { Miniflare } from "miniflare";

const [file, port] = process.argv.slice(2);
const miniflare = new Miniflare({
  script: readFileSync(file, "utf8"),
  modules: true,
  compatibilityDate: "2025-01-01",
  cf: false,
  port: Number(port),
  bindings: { WEBHOOK_SECRET: "mySecret" },
});
await miniflare.ready;
console.log("ready");
