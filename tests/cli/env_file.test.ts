import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import { root, tools } from "../support/tools.ts";

/** Evaluates code on a module of the command, whose packages resolve only under its own config. */
function evaluate(file, expression) {
  const code = `import * as module from "./app/${file}";
    try { console.log(JSON.stringify({ value: ${expression} })); }
    catch (error) { console.log(JSON.stringify({ error: error.message })); }`;
  const { stdout } = new Deno.Command(tools.deno, { args: ["eval", code], cwd: root }).outputSync();
  const { value, error } = JSON.parse(new TextDecoder().decode(stdout));
  if (error) throw new Error(error);
  return value;
}

const parseEnvFile = (bytes) =>
  evaluate("env_file.ts", `module.parseEnvFile(Uint8Array.of(${[...bytes]}))`);
const meant = (names) =>
  evaluate("env_file.ts", `${JSON.stringify(names)}.map(module.meantSetting)`);

const clean = "WEBHOOK_SECRET=pa$word$HOMEé\nPORT=4000\n";
const utf16 = (text) => Buffer.from(text, "utf16le");

for (
  const [name, file] of Object.entries({
    "nothing odd": clean,
    "a byte order mark": `\ufeff${clean}`,
    "CRLF": clean.replaceAll("\n", "\r\n"),
    "CR": clean.replaceAll("\n", "\r"),
    "UTF-16": utf16(`\ufeff${clean}`),
    "UTF-16 and no mark": utf16(clean),
    "big-endian UTF-16": utf16(`\ufeff${clean}`).swap16(),
    "quotes": `WEBHOOK_SECRET="pa$word$HOMEé"\nPORT='4000'`,
    "export": clean.replace(/^(?=\w)/gm, "export "),
    "comments and spaces": "# Ours\n\n  WEBHOOK_SECRET = pa$word$HOMEé  \n \t\nPORT=4000 # why\n",
  })
) {
  test(`a .env file with ${name} gives the clean file's values`, () => {
    assert.deepEqual(parseEnvFile(Buffer.from(file)), {
      WEBHOOK_SECRET: "pa$word$HOMEé",
      PORT: "4000",
    });
  });
}

test("a .env file in a legacy code page is refused, since a guess would change the secret", () => {
  assert.throws(() => parseEnvFile(Buffer.from(clean, "latin1")), /save it as UTF-8/);
});

test("a setting written with a colon is refused, not ignored", () => {
  assert.throws(() => parseEnvFile(Buffer.from("WEBHOOK_SECRET: abc")), /"=" after WEBHOOK_SECRET/);
});

test("an empty value leaves the next line alone, and quotes hold # and line breaks", () => {
  const file =
    'SINCH_API_TOKEN= \nWEBHOOK_SECRET=real\nA= # none\nB="a#b\nc" # why\nC=it\'s\nD="C:\\"\n';
  assert.deepEqual(parseEnvFile(Buffer.from(file)), {
    SINCH_API_TOKEN: "",
    WEBHOOK_SECRET: "real",
    A: "",
    B: "a#b\nc",
    C: "it's",
    D: "C:\\",
  });
});

for (
  const line of [
    "set WEBHOOK_SECRET=Zq81",
    "WEBHOOK_SECRET=ab#Zq81",
    "WEBHOOK_SECRET=ab'#Zq81",
    "WEBHOOK_SECRET=#Zq81",
    'WEBHOOK_SECRET="Zq81\nPORT=43011\nDATABASE_URL="sqlite:x.db"',
    'WEBHOOK_SECRET="Zq81\nPORT=43011"',
    "WEBHOOK_SECRET=“Zq81”",
    "Zq81",
  ]
) {
  test(`${JSON.stringify(line)} is refused by its line, and not its value`, () => {
    assert.throws(
      () => parseEnvFile(Buffer.from(`# Ours\n${line}\n`)),
      /^Error: \.env, line 2: (?!.*Zq81)/,
    );
  });
}

test("a name that is nearly a setting is noticed", () => {
  const names = ["WEBHOOK_SECERT", "webhook_secret", "POST", "STRIPE_WEBHOOK_SECRET"];
  assert.deepEqual(meant(names), ["WEBHOOK_SECRET", "WEBHOOK_SECRET", null, null]);
});

test("a Windows path in double quotes is refused, and a reply can have a line break", () => {
  const parse = (text) => parseEnvFile(Buffer.from(text));
  assert.throws(() => parse(String.raw`DATABASE_URL="sqlite:C:\new\rt.db"`), /use single quotes/);
  assert.deepEqual(parse(String.raw`DATABASE_URL='sqlite:C:\new'`), {
    DATABASE_URL: "sqlite:C:\\new",
  });
  assert.deepEqual(parse(String.raw`HELP_REPLY="a\nb"`), { HELP_REPLY: "a\nb" });
});
