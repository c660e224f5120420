import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import { run } from "../support/processes.ts";
import { modules, needs, tools } from "../support/tools.ts";
import { bundle, entryPoints, project, tarball } from "./project.ts";

const runTool = async (t, path, args) =>
  await run(t, tools.node24, [join(modules, path), ...args], { cwd: await project() });

test("publint and attw find no problem", needs("node24", "git"), async (t) => {
  await runTool(t, "publint/src/cli.js", ["run", await tarball(), "--strict"]);
  await runTool(t, "@arethetypeswrong/cli/dist/index.js", [await tarball()]);
});

test("a consumer type-checks under nodenext and bundler", needs("node24", "git"), async (t) => {
  const consumer = `
    ${entryPoints.map((entry, i) => `export * as entry${i} from "${entry}";`).join("\n")}
    import { MessagingClient, type WebhookEvent } from "@messaging/sdk";
    export async function main(event: WebhookEvent): Promise<string | undefined> {
      const client = new MessagingClient({ apiKey: "key", fetch });
      // @ts-expect-error: content is required
      await client.messages.send({ from: "Acme", to: "c1" });
      for await (const message of client.messages.list()) return message.to.phone;
      return event.kind === "inbound" ? event.content : undefined;
    }
    import type { Inbox } from "@messaging/sdk/inbox";
    import type { Outbox } from "@messaging/sdk/outbox";
    // @ts-expect-error: it was never offered
    export type Track = Inbox["track"];
    // @ts-expect-error: nor was this
    export type Internals = Outbox["internals"];`;
  for (const file of ["typed.mts", "typed.cts"]) {
    writeFileSync(join(await project(), file), consumer);
  }
  for (
    const mode of [
      "--module nodenext typed.mts typed.cts",
      "--module esnext --moduleResolution bundler typed.mts",
    ]
  ) {
    await runTool(t, "typescript/bin/tsc", `--noEmit --strict --target es2022 ${mode}`.split(" "));
  }
});

for (
  const [names, budget] of [["MessagingClient, verifySignature", 5000], ["verifySignature", 1200]]
) {
  test(`{ ${names} } is at most ${budget} bytes gzipped`, needs("esbuild", "git"), async (t) => {
    writeFileSync(join(await project(), "sized.js"), `export { ${names} } from "@messaging/sdk";`);
    const { length } = gzipSync(await bundle(t, "sized.js", "--minify"));
    assert(length <= budget, `${length} bytes`);
  });
}
