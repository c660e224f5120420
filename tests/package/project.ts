import { cpSync, existsSync, symlinkSync, writeFileSync } from "node:fs";
import { delimiter, dirname, join, resolve } from "node:path";
import process from "node:process";
import { denoJson, run } from "../support/processes.ts";
import { shared, suite } from "../support/suite.ts";
import { modules, root, tempDir, tools } from "../support/tools.ts";

export const entryPoints = Object.keys(denoJson.exports).map((name) =>
  denoJson.name + name.slice(1)
);

/** A git repository of the working tree, uncommitted changes included. */
export const repository = shared(async () => {
  const cwd = tempDir(suite);
  const files = await run(suite, "git", ["ls-files", "-zco", "--exclude-standard"], { cwd: root });
  for (const file of files.split("\0")) {
    if (file && existsSync(join(root, file))) cpSync(join(root, file), join(cwd, file));
  }
  const commit = "-c user.name=test -c user.email=test@example.test commit --no-gpg-sign -qm test";
  for (const args of ["init -q", "add .", commit]) {
    await run(suite, "git", args.split(" "), { cwd });
  }
  return cwd;
});

export const tarball = shared(async () => {
  if (process.env.PACKAGE_TARBALL) return resolve(process.env.PACKAGE_TARBALL);
  const cwd = await repository();
  await run(suite, "npm", ["install", "--ignore-scripts", "--prefer-offline"], { cwd });
  return join(cwd, (await run(suite, "npm", ["pack", "--silent"], { cwd })).trim());
});

/** The newest npm, which refuses more than older ones do. */
function npm12(t, args, cwd) {
  const env = { PATH: dirname(tools.node24) + delimiter + process.env.PATH };
  return run(t, tools.node24, [join(modules, "npm/bin/npm-cli.js"), ...args], { cwd, env });
}

/** A new project with the programs of `consumer/`, in which only `spec` is installed. */
export async function install(t, ...spec) {
  const cwd = tempDir(t);
  writeFileSync(join(cwd, "package.json"), '{ "private": true, "type": "module" }');
  await npm12(t, ["install", "--prefer-offline", ...spec], cwd);
  cpSync(join(root, "tests/package/consumer"), cwd, { recursive: true });
  cpSync(join(root, "tests/fixtures/webhook_vectors.json"), join(cwd, "webhook_vectors.json"));
  cpSync(join(root, "tests/package/hosts"), join(cwd, "hosts"), { recursive: true });
  // Only the programs in `hosts/` can see the frameworks.
  symlinkSync(modules, join(cwd, "hosts/node_modules"));
  return cwd;
}

export const project = shared(async () => await install(suite, await tarball()));

/** Bundles a file of the project for a runtime that has nothing of Node's. */
export async function bundle(t, file, ...flags) {
  const args = [file, "--bundle", "--format=esm", "--platform=browser", ...flags];
  return await run(t, tools.esbuild, args, { cwd: await project() });
}
