// npm's `prepare` step: builds the package with tsc alone, for `npm pack` and git installs. It is
// JavaScript because it must run on a bare Node 20.

import { execFileSync } from "node:child_process";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import process from "node:process";

const tsc = createRequire(import.meta.url).resolve("typescript/bin/tsc");
const entryPoints = Object.values(JSON.parse(readFileSync("deno.json", "utf8")).exports);
const options = "--target es2022 --lib es2022,dom,dom.iterable --types node --strict " +
  "--skipLibCheck --declaration --rewriteRelativeImportExtensions --rootDir .";

rmSync("dist", { recursive: true, force: true });
for (
  const format of [
    "--outDir dist/esm --module nodenext",
    "--outDir dist/cjs --module commonjs --moduleResolution node10",
  ]
) {
  const args = [tsc, ...`${options} ${format}`.split(" "), ...entryPoints];
  execFileSync(process.execPath, args, { stdio: "inherit" });
}
writeFileSync("dist/cjs/package.json", '{ "type": "commonjs", "sideEffects": false }\n');
