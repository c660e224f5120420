import assert from "node:assert/strict";
import { dirname, join } from "node:path";
import { test } from "node:test";
import ts from "typescript";
import { filesUnder, read } from "../support/snippets.ts";

/** What each folder of `src` may import beside itself. Nothing leads back up. */
const MAY_IMPORT = {
  core: [],
  http: ["core"],
  sms: ["core"],
  model: ["core", "sms"],
  client: ["core", "http"],
  webhooks: ["core", "model"],
  providers: ["core", "http", "client", "model", "webhooks", "sms"],
  testing: ["core", "model", "webhooks", "sms", "providers"],
  store: ["core", "model"],
  inbox: ["core", "model", "sms", "providers", "store"],
  outbox: ["core", "http", "model", "client", "providers", "store", "inbox"],
  broadcast: ["core", "model", "sms", "client", "providers", "store", "inbox", "outbox"],
  "mod.ts": ["core", "http", "model", "client", "webhooks"],
};
/** The same for the programs around the SDK. */
const PROGRAMS = {
  app: [],
  webhook: ["app"],
  console: ["app"],
  cli: ["app", "webhook", "console"],
};
const MAY_USE_NODE = [
  "src/store/drivers/sqlite.ts",
  "src/store/drivers/sqlite_file.ts",
  "src/webhooks/hosts/node.ts",
];

const sdkFiles = ["mod.ts", ...filesUnder("src", ".ts")];
const programFiles = Object.keys(PROGRAMS).flatMap((folder) => filesUnder(folder, ".ts"));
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
  assert.deepEqual(
    sdkFiles.filter((file) => importsOf(file).includes("src/store/drivers/sqlite.ts")),
    [],
  );
});

test("the servers, commands and scripts use only the public entry points", () => {
  const files = [...programFiles, ...filesUnder("scripts", ".ts")];
  assert(files.some((file) => importsOf(file).includes("@messaging/sdk")));
  assert.deepEqual(
    files.filter((file) => importsOf(file).some((target) => sdkFiles.includes(target))),
    [],
  );
});

test("only the console loads its queries, by the one alias that leads into the SDK", () => {
  const { imports, exports } = JSON.parse(read("deno.json"));
  const aliases = Object.entries(imports).filter(([, target]) => target.startsWith("."));
  assert.deepEqual(aliases, [["#console-queries", "./src/outbox/browse/mod.ts"]]);
  const users = programFiles.filter((file) => importsOf(file).includes("#console-queries"));
  assert.deepEqual([...new Set(users.map(partOf))], ["console"]);

  const loaded = new Set(Object.values(exports).map((path) => join(path)));
  for (const file of loaded) {
    for (const target of importsOf(file)) if (sdkFiles.includes(target)) loaded.add(target);
  }
  assert(loaded.has("src/outbox/reading/list.ts"));
  const isConsoles = (file) => /browse\/|store\/search|src\/inbox\/feed/.test(file);
  assert.deepEqual([...loaded].filter(isConsoles), []);
});

test("imports among the programs point one way", () => {
  const wrong = programFiles.flatMap((file) =>
    importsOf(file).filter((target) =>
      partOf(target) in PROGRAMS &&
      ![partOf(file), ...PROGRAMS[partOf(file)]].includes(partOf(target))
    ).map((target) => `${file} imports ${target}`)
  );
  assert.deepEqual(wrong, []);
});

test("no file imports itself, through any number of others", () => {
  const imports = new Map([...sdkFiles, ...programFiles].map((file) => [file, importsOf(file)]));
  const cleared = new Set();
  function visit(file, path) {
    assert(!path.includes(file), [...path.slice(path.indexOf(file)), file].join(" > "));
    if (cleared.has(file)) return;
    for (const target of imports.get(file) ?? []) visit(target, [...path, file]);
    cleared.add(file);
  }
  for (const file of imports.keys()) visit(file, []);
});

test("the servers take options, and read no setting", () => {
  const files = programFiles.filter((file) => /^(webhook|console)\//.test(file));
  assert.deepEqual(files.filter((file) => /\.env\b|app\/settings/.test(read(file))), []);
});

test("only the store has SQL", () => {
  const hasSql = (file) => /\b(FROM|INTO|UPDATE|TABLE) inbox_/.test(read(file));
  const files = [...sdkFiles, ...programFiles].filter(hasSql);
  assert(files.length);
  assert.deepEqual(files.filter((file) => !file.startsWith("src/store/")), []);
});

test("the inbox, the outbox, the store and sms name no provider outside their comments", () => {
  const files = sdkFiles.filter((file) =>
    /^src\/(inbox|outbox|sms|store(?!\/migrations))\//.test(file)
  );
  const codeOf = (file) => read(file).replace(/\/\*[^]*?\*\/|\/\/ .*/g, "");
  assert.deepEqual(
    files.filter((file) => /twilio|plivo|sinch|infobip|telnyx|vonage/i.test(codeOf(file))),
    [],
  );
});

test("the inbox imports no provider", () => {
  const imported = filesUnder("src/inbox", ".ts").flatMap(importsOf);
  assert(imported.some((file) => file.startsWith("src/providers/")));
  assert.deepEqual(imported.filter((file) => /^src\/providers\/(?!shared\/)/.test(file)), []);
});

test("a migration takes only types from the live code", () => {
  const migrations = sdkFiles.filter((file) => /migrations\/(format_|frozen)/.test(file));
  assert(migrations.length);
  const live = /^import (?!type )[^;]* from "(?!\.\/(format_|frozen))/m;
  assert.deepEqual(migrations.filter((file) => live.test(read(file))), []);
});

test("the model reads no clock, and waits for nothing", () => {
  const impure = /Date\.now|new Date\(\)|performance\.|Math\.random|\b(await|async) /;
  assert.deepEqual(filesUnder("src/model", ".ts").filter((file) => impure.test(read(file))), []);
});

test("only the state machine sets a message's state", () => {
  const setsState = /\.\.\.\w*(message|stored|record|next)\b[^{}]*\bstate:|\.state = /i;
  const files = sdkFiles.filter((file) => setsState.test(read(file)));
  assert.deepEqual(files, ["src/model/transitions.ts"]);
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
