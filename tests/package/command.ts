// @messaging/cli as a user gets it: CLI_TARBALL, or else a build of this checkout.

import assert from "node:assert/strict";
import { existsSync, mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { delimiter, dirname, join, resolve } from "node:path";
import process from "node:process";
import { test } from "node:test";
import { denoJson, run, start } from "../support/processes.ts";
import { brokenLinks, read } from "../support/snippets.ts";
import { shared, suite } from "../support/suite.ts";
import { defer, needs, tempDir, tools } from "../support/tools.ts";
import { deliver } from "../support/webhooks.ts";
import { repository } from "./project.ts";

const options = needs("git", "node20");

async function pack() {
  if (process.env.CLI_TARBALL) return resolve(process.env.CLI_TARBALL);
  const [cwd, out] = [await repository(), tempDir(suite)];
  await run(suite, tools.deno, ["task", "build:cli"], { cwd });
  const args = ["pack", join(cwd, "dist-cli"), "--silent"];
  return join(out, (await run(suite, "npm", args, { cwd: out })).trim());
}

/** An empty project with the command installed, and an environment that has Node but no Deno. */
const project = shared(async () => {
  const cwd = tempDir(suite);
  writeFileSync(join(cwd, "package.json"), "{}");
  await run(suite, "npm", ["install", "--ignore-scripts", "--prefer-offline", await pack()], {
    cwd,
  });
  const bin = tempDir(suite);
  for (const name of ["npx", "sh", "env"]) {
    symlinkSync((await run(suite, "sh", ["-c", `command -v ${name}`])).trim(), join(bin, name));
  }
  const PATH = dirname(tools.node20) + delimiter + bin;
  return { cwd, env: { PATH, DENO_DIR: tempDir(suite) } };
});

test("npx messaging demo runs through to delivered", options, async (t) => {
  const place = await project();
  assert.match(await run(t, "npx", ["messaging", "demo"], place), /is delivered\n/);
  assert.equal(await run(t, "npx", ["messaging", "--version"], place), `${denoJson.version}\n`);
  assert.deepEqual(brokenLinks(join(place.cwd, "node_modules/@messaging/cli")), []);
});

test("the installed command serves the console", options, async (t) => {
  const place = await project();
  const demo = start(
    t,
    join(place.cwd, "node_modules/.bin/messaging"),
    ["demo", "--console"],
    place,
  );
  defer(t, () => demo.stop());
  const [, url, token] = await demo.says(/(http\S+)\?token=(\S+)\n/);
  const reply = await fetch(url, { headers: { authorization: `Bearer ${token}` } });
  assert.match(await reply.text(), /Needs a person/);
});

test(
  "the installed server runs the project's handler, and stops on SIGTERM",
  options,
  async (t) => {
    const { cwd, env } = await project();
    mkdirSync(join(cwd, "sub"));
    writeFileSync(join(cwd, ".env"), "PORT=0\nWEBHOOK_SECRET=own\nWEBHOOK_HANDLER=./handler.ts");
    writeFileSync(join(cwd, "greeting.ts"), 'export const greeting: string = "got";');
    writeFileSync(
      join(cwd, "handler.ts"),
      `import type { WebhookEvent } from "@messaging/sdk";
     import width from "string-width";
     import { greeting } from "./greeting.ts";
     const { state } = Deno.permissions.querySync({ name: "run" });
     export default (event: WebhookEvent) => console.log(greeting, event.key, width("ab"), state);`,
    );
    const launcher = join(cwd, "node_modules/.bin/messaging");
    const place = { cwd: join(cwd, "sub"), env };
    const server = start(t, launcher, ["webhook"], place);
    // SIGKILL would leave Deno itself running.
    defer(t, () => server.stop());
    [, server.url] = await server.says(/Listening on (\S+)/);
    assert.equal(await deliver(server, { id: "m1", status: "delivered" }, "own"), 200);
    await server.says(/got messaging:status:m1:delivered 2 (prompt|denied)\n/);
    assert.equal(await server.stop("SIGTERM"), 0);
    await assert.rejects(fetch(`${server.url}/health`));
    assert(existsSync(join(cwd, "data/inbox.db")));

    writeFileSync(join(cwd, "sub/list.csv"), "phone\n+12025550101");
    const args = ["broadcast", "list.csv", "--from=A", "--content=Hi", "--dry-run", "--json"];
    assert.match(await run(t, launcher, args, place), /"state":"pending"/);
    assert.equal(await start(t, launcher, ["inbox", "status", "none"], place).exited, 1);
  },
);

test("Deno can install the command from a clone, as the docs say", needs("git"), async (t) => {
  const [cwd, DENO_INSTALL_ROOT] = [await repository(), tempDir(t)];
  const [, line] = /^deno (install -g.*)$/m.exec(read("docs/install.md"));
  await run(t, tools.deno, line.split(" "), { cwd, env: { DENO_INSTALL_ROOT } });
  const env = { PATH: dirname(tools.deno) + delimiter + process.env.PATH };
  const command = join(DENO_INSTALL_ROOT, "bin/messaging");
  assert.match(await run(t, command, ["demo"], { cwd: tempDir(t), env }), /is delivered\n/);
});
