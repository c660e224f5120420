// `deno task build:cli`: builds the npm package @messaging/cli into ./dist-cli. The SDK is bundled
// into it, and its other dependencies are left for npm to install.

import { cpSync, globSync, rmSync } from "node:fs";
import { UserError } from "../app/user_error.ts";
import { runCommand } from "../cli/command.ts";
import deno from "../deno.json" with { type: "json" };
import npm from "../package.json" with { type: "json" };

const OUT = "dist-cli";
const ESBUILD = "npm:esbuild@0.28.2";
const DENO_VERSION = "2.9.6";

const dependencies = Object.fromEntries(
  Object.entries(deno.imports)
    .filter(([name, source]) => source.startsWith("npm:") && !name.startsWith("@types/"))
    .map(([name, source]) => [name, source.slice(source.lastIndexOf("@") + 1)]),
);

const denoFlags = Object.fromEntries(
  Object.entries(deno.tasks).flatMap(([name, task]) => {
    const flags = /^deno run (.*) cli\/main\.ts /.exec(task)?.[1];
    return flags ? [[name, flags.split(" ")]] : [];
  }),
);

await runCommand(async () => {
  rmSync(OUT, { recursive: true, force: true });
  const paths = Object.fromEntries(
    Object.entries(deno.exports).map(([name, path]) => [deno.name + name.slice(1), [path]]),
  );
  paths["#console-queries"] = [deno.imports["#console-queries"]];
  const args = [
    ...["run", "-A", "--no-config", "--no-lock", "--node-modules-dir=none", ESBUILD],
    ...["cli/main.ts", ...globSync("webhook/**/*_{thread,process}.ts")],
    ...["--bundle", "--splitting", "--format=esm", "--platform=node", "--log-level=warning"],
    ...[`--outdir=${OUT}`, "--entry-names=[name]", "--chunk-names=[name]-[hash]"],
    ...Object.keys(dependencies).map((name) => `--external:${name}`),
    `--tsconfig-raw=${JSON.stringify({ compilerOptions: { paths } })}`,
  ];
  const { success } = await new Deno.Command(Deno.execPath(), { args }).spawn().status;
  if (!success) throw new UserError("esbuild failed");

  const manifest = {
    name: "@messaging/cli",
    version: deno.version,
    description: "The messaging command: send texts once, and receive their verified webhooks.",
    keywords: npm.keywords,
    license: deno.license,
    // The release workflow adds it to package.json, since provenance needs it.
    repository: Object(npm).repository,
    type: "module",
    bin: { messaging: "launcher.mjs" },
    engines: npm.engines,
    dependencies: { deno: DENO_VERSION, ...dependencies },
    denoFlags,
  };
  await Deno.writeTextFile(`${OUT}/package.json`, `${JSON.stringify(manifest, null, 2)}\n`);
  await Deno.copyFile("cli/launcher.mjs", `${OUT}/launcher.mjs`);
  await Deno.copyFile("webhook/alerts.yml", `${OUT}/alerts.yml`);
  // The bundle finds these beside itself.
  cpSync("console/static", `${OUT}/static`, { recursive: true });
  for (const name of ["README.md", "LICENSE", "docs"]) {
    cpSync(name, `${OUT}/${name}`, { recursive: true });
  }
});
