import assert from "node:assert/strict";
import { test } from "node:test";
import { serverOptions } from "../../cli/server_options.ts";
import { SETTINGS, Settings, SIMULATOR } from "../../app/settings.ts";
import { toPolicy } from "../../src/inbox/work_options.ts";
import { runTask } from "../support/processes.ts";
import { read } from "../support/snippets.ts";

const NAMES = Object.keys(SETTINGS);
const DOCS = read("docs/settings.md");
/** The endings that the docs explain once, for every setting that has them. */
const SHARED_ENDING = /_PREVIOUS$|(?<=_WEBHOOK)_(URL_TOKEN|BASIC_AUTH|HEADER|TOLERANCE_MS)$/;

const defaultOf = (name, table = SETTINGS) => (table[name] ?? SETTINGS[name]).default?.toString();

function assertHasEveryName(names) {
  assert.deepEqual(names.filter((name) => !NAMES.includes(name)), [], "these are not settings");
  const missing = NAMES.filter((name) => !names.includes(name) && !SHARED_ENDING.test(name));
  assert.deepEqual(missing, [], "these are left out");
}

test(".env.example has the table's names and defaults", () => {
  const lines = [...read(".env.example").matchAll(/^# (\w+)=(.*)/gm)];
  assertHasEveryName(lines.map(([, name]) => name));
  for (const [, name, value] of lines) {
    const shown = value.endsWith(" # example") ? undefined : value || undefined;
    assert.equal(shown, defaultOf(name), name);
  }
});

test("docs/settings.md has the table's names", () => {
  assertHasEveryName([...DOCS.matchAll(/`([A-Z][A-Z\d_]+)[`=]/g)].map(([, name]) => name));
  for (const name of NAMES) assert(DOCS.includes(SHARED_ENDING.exec(name)?.[0] ?? name), name);
});

test("docs/settings.md has the table's defaults", () => {
  const withDefault = new Set();
  const inCode = (cell) => [...cell.matchAll(/`(.+?)`/g)].map(([, text]) => text);
  for (const section of DOCS.split(/^## /m)) {
    const table = section.startsWith("The simulator") ? SIMULATOR : SETTINGS;
    for (
      const [, names, defaults] of section.matchAll(/^\| (?!.*Credentials)(`[A-Z].*?)\|(.*?)\|/gm)
    ) {
      // A default is in code, and other words only describe what happens without one.
      const shown = defaults.trim().startsWith("`") ? inCode(defaults) : [];
      for (const [i, name] of inCode(names).entries()) {
        assert.equal(shown[i], defaultOf(name, table), name);
        if (shown[i]) withDefault.add(name);
      }
    }
  }
  assert.deepEqual(withDefault, new Set(NAMES.filter((name) => defaultOf(name))));
});

test("doctor --help lists every setting, with its default", async (t) => {
  const help = (await runTask(t, "doctor", ["--help"])).stdout.replace(/\s+/g, " ");
  for (const [name, row] of Object.entries(SETTINGS)) {
    const ending = row.default === undefined ? "" : ` (${row.default})`;
    assert(help.includes(` ${name} ${row.help}${ending}`), name);
  }
});

test("a setting is checked only when it is read, and its error leaves the value out", () => {
  const settings = new Settings(Object.fromEntries(NAMES.map((name) => [name, "Zq81"])));
  const refused = NAMES.filter((name) => {
    try {
      settings.get(name);
    } catch ({ message }) {
      assert.match(message, new RegExp(`^${name} must (?!.*zq81)`, "i"));
      return true;
    }
  });
  assert(refused.includes("PORT") && !refused.includes("HOST"));
});

test("an empty setting has its default, unless it is a secret", () => {
  const settings = new Settings({ PORT: "", MESSAGING_API_KEY: "" });
  assert.equal(settings.get("PORT"), 3010);
  assert.throws(() => settings.get("MESSAGING_API_KEY"), /MESSAGING_API_KEY is blank/);
});

test("the worker's defaults are the SDK's, but more events are printed at once", () => {
  const work = (values) => serverOptions(new Settings(values)).work;
  assert.deepEqual(toPolicy(work({ WEBHOOK_HANDLER: "./handler.ts" })), toPolicy({}));
  assert.equal(work({}).concurrency, 256);
  assert.equal(work({ WORKER_CONCURRENCY: "2" }).concurrency, 2);
});
