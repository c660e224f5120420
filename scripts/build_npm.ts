// `deno task build:npm`: builds the package that is published to npm, into ./npm.

import { cpSync } from "node:fs";
import { build, emptyDir } from "@deno/dnt";
import deno from "../deno.json" with { type: "json" };
import npm from "../package.json" with { type: "json" };

const { description, keywords, sideEffects, engines } = npm;
const entryPoints = Object.entries(deno.exports).map(([name, path]) => ({ name, path }));

await emptyDir("npm");
await build({
  entryPoints,
  outDir: "npm",
  shims: {},
  // Named one by one, because dnt refuses `polyfills: false` beside CommonJS. The one left out is
  // for `import.meta`, which the SDK does not use.
  polyfills: {
    arrayFindLast: false,
    arrayFromAsync: false,
    errorCause: false,
    objectHasOwn: false,
    promiseWithResolvers: false,
    stringReplaceAll: false,
  },
  esModule: true,
  scriptModule: "cjs",
  typeCheck: "both",
  skipSourceOutput: true,
  // `deno task test:package` tests the result instead, as users will install it.
  test: false,
  compilerOptions: {
    target: "ES2022",
    lib: ["ES2022", "DOM", "DOM.Iterable"],
    stripInternal: true,
  },
  package: {
    name: deno.name,
    version: deno.version,
    license: deno.license,
    // The release workflow adds it to package.json, since provenance needs it.
    repository: Object(npm).repository,
    description,
    keywords,
    sideEffects,
    engines,
    devDependencies: { "@types/node": npm.devDependencies["@types/node"] },
    // For TypeScript's `node10` resolution, which does not read `exports`.
    typesVersions: JSON.parse(JSON.stringify(npm.typesVersions).replaceAll("dist/cjs", "script")),
  },
});
for (const name of ["README.md", "LICENSE", "docs"]) {
  cpSync(name, `npm/${name}`, { recursive: true });
}
