// Installs the tools that a folder's lockfile names, unless that very lockfile is installed
// already.

import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { UserError } from "../app/user_error.ts";
import { runCommand } from "../cli/command.ts";
import { say } from "../app/terminal.ts";

await runCommand(async () => {
  for (const folder of Deno.args) {
    const stamp = `${folder}/node_modules/.installed`;
    const lockfile = await Deno.readFile(`${folder}/package-lock.json`);
    const digest = createHash("sha256").update(lockfile).digest("hex");
    if (existsSync(stamp) && await Deno.readTextFile(stamp) === digest) continue;

    say(`Installing the tools of ${folder} from npm, which is needed only once`);
    // The tools are run by their paths, so they need neither their scripts nor their links.
    const args = ["ci", "--ignore-scripts", "--no-bin-links", "--loglevel=error"];
    const { success } = await new Deno.Command("npm", { args, cwd: folder }).spawn().status;
    if (!success) throw new UserError(`npm ci failed in ${folder}`);
    await Deno.writeTextFile(stamp, digest);
  }
});
