import { cpSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { run } from "../support/processes.ts";
import { modules, root, tempDir, tools } from "../support/tools.ts";

const TWILIO = { "@messaging/sdk/twilio": "TwilioClient, twilioWebhooks" };

/**
 * What a program imports to send a message and to verify a webhook, or the nearest thing. The whole
 * service also keeps its records.
 */
const PROGRAMS = {
  "@messaging/sdk, practice client": { "@messaging/sdk": "MessagingClient, verifySignature" },
  "@messaging/sdk, Twilio's client and source": TWILIO,
  "@messaging/sdk, a whole service": {
    ...TWILIO,
    "@messaging/sdk": "createWebhookHandler",
    "@messaging/sdk/inbox": "Inbox",
    "@messaging/sdk/outbox": "Outbox",
    "@messaging/sdk/sqlite": "openSqliteStore",
  },
  "svix": { "svix": "Svix, Webhook" },
  "stripe": { "stripe": "default" },
  "@sinch/sdk-core": { "@sinch/sdk-core": "SinchClient, SmsCallbackWebhooks" },
  "twilio": { "twilio": "default" },
};

export default async function* (t) {
  const built = tempDir(t);
  for (const name of ["mod.ts", "src", "scripts", "deno.json", "package.json"]) {
    cpSync(join(root, name), join(built, name), { recursive: true });
  }
  symlinkSync(modules, join(built, "node_modules"));
  await run(t, tools.node24, ["scripts/prepare.mjs"], { cwd: built });

  const contenders = {};
  for (const [name, imports] of Object.entries(PROGRAMS)) {
    const cwd = name.startsWith("@messaging/sdk") ? built : join(root, "tests/bench");
    const entry = join(tempDir(t), "entry.js");
    const lines = Object.entries(imports).map(([from, names]) =>
      `export { ${names} } from "${from}";`
    );
    writeFileSync(entry, lines.join("\n"));
    const flags = "--bundle --minify --format=esm --platform=node";
    const bundle = await run(t, "sh", ["-c", `"$0" ${flags} < "$1"`, tools.esbuild, entry], {
      cwd,
    });
    const timed = `
      const start = performance.now();
      await Promise.all(${JSON.stringify(Object.keys(imports))}.map((name) => import(name)));
      console.log(performance.now() - start);`;
    contenders[name] = async (t) => ({
      "import ms": Number(
        await run(t, tools.node24, ["--input-type=module", "-e", timed], { cwd }),
      ),
      "gzipped bytes": gzipSync(bundle).length,
    });
  }
  yield { title: "Cold import on Node 24, and minified bundle size", rounds: 11, contenders };
}
