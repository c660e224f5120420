import { cpSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { run } from "../support/processes.ts";
import { modules, root, tempDir, tools } from "../support/tools.ts";

/** What a program imports to send a message and to verify a webhook, or the nearest thing. */
const IMPORTS = {
  "@messaging/sdk": "{ MessagingClient, verifySignature }",
  "svix": "{ Svix, Webhook }",
  "stripe": "{ default }",
  "@sinch/sdk-core": "{ SinchClient, SmsCallbackWebhooks }",
  "twilio": "{ default }",
};

export default async function* (t) {
  const built = tempDir(t);
  for (const name of ["mod.ts", "src", "scripts", "deno.json", "package.json"]) {
    cpSync(join(root, name), join(built, name), { recursive: true });
  }
  symlinkSync(modules, join(built, "node_modules"));
  await run(t, tools.node24, ["scripts/prepare.mjs"], { cwd: built });

  const contenders = {};
  for (const [name, names] of Object.entries(IMPORTS)) {
    const cwd = name === "@messaging/sdk" ? built : join(root, "tests/bench");
    const entry = join(tempDir(t), "entry.js");
    writeFileSync(entry, `export ${names} from "${name}";`);
    const flags = "--bundle --minify --format=esm --platform=node";
    const bundle = await run(t, "sh", ["-c", `"$0" ${flags} < "$1"`, tools.esbuild, entry], {
      cwd,
    });
    const timed =
      `const start = performance.now(); await import("${name}"); console.log(performance.now() - start)`;
    contenders[name] = async (t) => ({
      "import ms": Number(
        await run(t, tools.node24, ["--input-type=module", "-e", timed], { cwd }),
      ),
      "gzipped bytes": gzipSync(bundle).length,
    });
  }
  yield { title: "Cold import on Node 24, and minified bundle size", rounds: 11, contenders };
}
