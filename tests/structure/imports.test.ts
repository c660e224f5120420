import assert from "node:assert/strict";
import { dirname, join } from "node:path";
import { test } from "node:test";
import ts from "typescript";
import { filesUnder, read } from "../support/snippets.ts";

/** What each folder of `src` may import beside itself. Nothing leads back up. */
const MAY_IMPORT = {
  core: [],
  http: ["core"],
  sms: ["core", "webhooks"],
  client: ["core", "http"],
  webhooks: ["core"],
  testing: ["core", "webhooks", "sms", "providers"],
  providers: ["core", "http", "webhooks", "sms"],
  store: ["core", "webhooks", "sms"],
  inbox: ["core", "webhooks", "sms", "store"],
  outbox: ["core", "webhooks", "sms", "client", "providers", "store", "inbox"],
  broadcast: ["outbox", "core", "webhooks", "sms", "client", "providers", "store", "inbox"],
  "mod.ts": ["core", "http", "client", "webhooks"],
};
const MAY_USE_NODE = [
  "src/store/sqlite.ts",
  "src/store/sqlite_file.ts",
  "src/webhooks/hosts/node.ts",
];

const sdkFiles = ["mod.ts", ...filesUnder("src", ".ts")];
const partOf = (file) => file.replace(/^src\//, "").split("/")[0];

/** A file's imports. A relative one becomes a path from the root. */
function importsOf(file) {
  return ts.preProcessFile(read(file)).importedFiles
    .map(({ fileName }) => fileName.startsWith(".") ? join(dirname(file), fileName) : fileName);
}

test("imports in the SDK point one way, and never out of it", () => {
  const wrong = sdkFiles.flatMap((file) =>
    importsOf(file).filter((target) =>
      target.startsWith("src/")
        ? ![partOf(file), ...MAY_IMPORT[partOf(file)]].includes(partOf(target))
        : !(target.startsWith("node:") && MAY_USE_NODE.includes(file))
    ).map((target) => `${file} imports ${target}`)
  );
  assert.deepEqual(wrong, []);
});

test("only its own entry point reaches the SQLite store", () => {
  assert.deepEqual(sdkFiles.filter((file) => importsOf(file).includes("src/store/sqlite.ts")), []);
});

test("the servers, commands and scripts use only the public entry points", () => {
  const files = ["webhook", "cli", "scripts"].flatMap((folder) => filesUnder(folder, ".ts"));
  assert(files.some((file) => importsOf(file).includes("@messaging/sdk")));
  assert.deepEqual(
    files.filter((file) => importsOf(file).some((target) => sdkFiles.includes(target))),
    [],
  );
});

test("the servers take options: they import no command, and read no setting", () => {
  const wrong = filesUnder("webhook", ".ts").filter((file) =>
    importsOf(file).some((target) => target.startsWith("cli/")) || /\.env\b/.test(read(file))
  );
  assert.deepEqual(wrong, []);
});

test("only the store has SQL", () => {
  const hasSql = (file) => /\b(FROM|INTO|UPDATE|TABLE) inbox_/.test(read(file));
  const files = ["src", "webhook", "cli"].flatMap((folder) => filesUnder(folder, ".ts"));
  assert.deepEqual([...new Set(files.filter(hasSql).map(dirname))], ["src/store"]);
});

test("the SDK does not log, read the environment, or touch a runtime's globals", () => {
  const wrong = sdkFiles.filter((file) => {
    const visit = (node) =>
      ts.isIdentifier(node) && /^(Deno|Bun|process|Buffer|console)$/.test(node.text) ||
      ts.forEachChild(node, visit);
    return visit(ts.createSourceFile(file, read(file), ts.ScriptTarget.Latest));
  });
  assert.deepEqual(wrong, []);
});
