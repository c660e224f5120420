import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import { parseEnvFile } from "../../cli/settings.ts";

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
