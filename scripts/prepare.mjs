// npm's `prepare` step: builds the package with TypeScript alone, for `npm pack` and git installs.
// It is JavaScript because it must run on a bare Node 20.

import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import process from "node:process";
import ts from "typescript";

const FLAGS = "--target es2022 --lib es2022,dom,dom.iterable --types node --strict " +
  "--skipLibCheck --declaration --stripInternal --rewriteRelativeImportExtensions --module nodenext " +
  "--rootDir . --outDir dist/esm --noEmitOnError";

function write(path, text) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text);
}

/** CommonJS is converted from the ES modules, which saves checking the types a second time. */
function toCommonJs(code) {
  const compilerOptions = { target: "es2022", module: "commonjs" };
  return ts.transpileModule(code, { compilerOptions }).outputText;
}

rmSync("dist", { recursive: true, force: true });
const entryPoints = Object.values(JSON.parse(readFileSync("deno.json", "utf8")).exports);
const { options } = ts.parseCommandLine(FLAGS.split(" "));
const host = ts.createCompilerHost(options);
const { diagnostics } = ts.createProgram(entryPoints, options, host).emit(
  undefined,
  (path, text) => {
    write(path, text);
    write(path.replace("dist/esm", "dist/cjs"), path.endsWith(".js") ? toCommonJs(text) : text);
  },
);
write("dist/cjs/package.json", '{ "type": "commonjs", "sideEffects": false }\n');
process.stderr.write(ts.formatDiagnostics(diagnostics, host));
process.exitCode = diagnostics.length ? 1 : 0;
