import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readFileSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { runTask } from "../support/processes.ts";
import { tempDir } from "../support/tools.ts";
import { dryRunIn } from "./dry_runs.ts";

const clean = 'name,phone\nZoé,+12025550101\n"Roe, Jo",(202) 555-0102\n';
const semicolons = "name;phone\nZoé;+12025550101\nRoe, Jo;(202) 555-0102\n";

function dryRun(t, file, ...flags) {
  const cwd = tempDir(t);
  writeFileSync(join(cwd, "list.csv"), file);
  const args = ["list.csv", "--from=Acme", "--content=Hi {name}", "--dry-run", "--json", ...flags];
  return dryRunIn(cwd, args);
}

for (
  const [name, file] of Object.entries({
    "nothing odd": clean,
    "a byte order mark and CRLF": `\ufeff${clean.replaceAll("\n", "\r\n")}`,
    "semicolons in Windows-1252": Buffer.from(semicolons, "latin1"),
    "tabs in UTF-16": Buffer.from(`\ufeff${semicolons.replaceAll(";", "\t")}`, "utf16le"),
    "Excel's sep= line": `sep=:\n${semicolons.replaceAll(";", ":")}`,
    "a title that is a column's name": `Mobile,\n,\n${clean}`,
    "a title with another separator": `Customers, spring, 2026\n\n${semicolons}`,
    "a date in its title": `Phone list,2026-01-02\n${clean}`,
    "cells that say Mobile":
      "name;phone;city\nZoé;+12025550101;1 Main St, Mobile, AL, 36602\nRoe, Jo;(202) 555-0102;Mobile",
    "a customer number":
      'Number,name,Mobile 1\n3012345678,Zoé,+12025550101\n2,"Roe, Jo",2025550102',
    "a separator after each row": clean.replace(/\d$/gm, "$&,"),
    "empty rows and stray spaces":
      ' Name , Phone Number,\n\n Zoe\u0301\u00a0, +12025550101 ,\n,,\n "Roe, Jo" ,(202) 555-0102',
  })
) {
  test(`a file with ${name} gives the clean file's result`, async (t) => {
    const { code, json, stderr } = await dryRun(t, file, "--region=us");
    assert.equal(code, 0, stderr);
    assert.deepEqual(json(), [
      { row: 1, to: "+12025550101", content: "Hi Zoé", state: "pending" },
      { row: 2, to: "+12025550102", content: "Hi Roe, Jo", state: "pending" },
    ]);
  });
}

test("one column works with a header or without", async (t) => {
  for (const header of ["MOBILE\n", "Handy\n", ""]) {
    const { json } = await dryRun(t, `${header}+12025550101\n+12025550102\n`, "--content=Hi");
    assert.deepEqual(json().map(({ to }) => to), ["+12025550101", "+12025550102"]);
  }
});

test("each bad row is named with its line and cause", async (t) => {
  const file = [
    "name,phone",
    '"Two\nlines",4.47701E+11',
    "",
    "A,447700900123",
    "Roe, Jo,+12025550101",
  ];
  file.push(",+12025550102", "B,+44 7700 9001234", "C,+12025550103", "D,202 555 0103");
  const { code, stderr, json } = await dryRun(t, file.join("\n"), "--region=US");
  assert.equal(code, 1);
  for (
    const pattern of [
      /^line 2: invalid: .*scientific notation/m,
      /^line 5: invalid: .*not a number in US/m,
      /^line 6: invalid: .*more cells than the header/m,
      /^line 7: invalid: .*no value for \{name\}/m,
      /^line 8: invalid: .*wrong length/m,
      /^line 10: skipped: duplicate/m,
      /^To send: 1 recipient, 1 segment\n +\+12025550103 +Hi C$/m,
    ]
  ) assert.match(stderr, pattern);
  assert.deepEqual(json().map(({ row }) => row), [1, 2, 3, 4, 5, 6, 7]);
});

test("what is ambiguous is refused with its cause, and a flag settles it", async (t) => {
  const row = "Ada,+12025550101";
  for (
    const [file, cause, flag, content = "Hi Ada"] of [
      [`name,id\n${row}`, /--phone-column/, "--phone-column=ID"],
      [`name,cell,mobile\n${row},+12025550102`, /"cell" and "mobile"/, "--phone-column=cell"],
      [
        Buffer.from("name,phone\n\xc8\xe2\xe0\xed,+12025550101", "latin1"),
        /line 2 .*--encoding/,
        "--encoding=cp1251",
        "Hi Иван",
      ],
      [
        Buffer.from("name,phone\nZo\x8e,+12025550101", "latin1"),
        /--encoding/,
        "--encoding=macintosh",
        "Hi Zoé",
      ],
      ["name,phone\nAda,(202) 555-0101", /line 2: .*--region/, "--region=US"],
      [`name,phone\n"Bo,+12025550102\n"Ada",+12025550101\n`, /after line 1: Invalid Closing Quote/],
      [`name\tphone\n"Bo\t+12025550102\n"Ada"\t+12025550101\n`, /line 2 opens a quote/],
      [`name,phone\n${row}\n"Bo,+12025550102`, /after line 2: Quote Not Closed/],
      [`nome,phone\n${row}\nBo,+12025550102`, /no value for \{name\}\nThe columns are nome, phone/],
      [`name,phone,Name\n${row},Bo`, /Two columns/],
      ["phone,name,code\n+12025550101,Roe, Jo,\n+12025550102,Bo,", /line 2: .*more cells/],
      ["+12025550101\nphone\n+12025550102", /line 2: .*"phone" is not/],
      ["name,phone\nZo\ufffd,+12025550101", /wrong encoding/],
      [" \n", /is empty/],
      ["PK\x03\x04", /workbook/],
      ["name,phone\n", /no recipients/],
    ]
  ) {
    const refused = await dryRun(t, file);
    assert.equal(refused.code, 1);
    assert.match(refused.stderr, cause);
    if (!flag) continue;
    const [{ to, content: text }] = (await dryRun(t, file, flag)).json();
    assert.deepEqual([to, text], ["+12025550101", content]);
  }
});

test("a number that has lost its + or its 0 never becomes another", async (t) => {
  for (
    const [region, phone, expected] of [
      ["DE", "0171 1234567", /^\+491711234567$/],
      ["DE", "1711234567", /^\+491711234567$/],
      ["DE", "491711234567", /could be \+49491711234567 or \+491711234567/],
      ["DE", "447700900123", /could be/],
      ["GB", "07700 900123", /^\+447700900123$/],
      ["IN", "9123456789", /^\+919123456789$/],
      ["SG", "001 65 9123 4567", /could be/],
      ["US", "12025550142", /^\+12025550142$/],
    ]
  ) {
    const [{ to, reason }] = (await dryRun(t, `name,phone\nAda,${phone}`, `--region=${region}`))
      .json();
    assert.match(reason ?? to, expected);
  }
});

test("a file over the size limit is refused before it is read", async (t) => {
  const cwd = tempDir(t);
  writeFileSync(join(cwd, "huge.csv"), "");
  truncateSync(join(cwd, "huge.csv"), 2 ** 36);
  const { stderr } = await runTask(t, "broadcast", ["huge.csv", "--from=A", "--content=Hi"], {
    cwd,
  });
  assert.match(stderr, /^error: .*over the limit of 16 MiB\n$/);
});

test("names stay text in the template, on the terminal and in the CSV report", async (t) => {
  const file = "name,phone\n=cmd(),+12025550101\n{phone}\x1b[2J’,+12025550102";
  const { cwd, json, stderr } = await dryRun(t, file, "--content={name}", "--report=out.csv");
  assert.deepEqual(json().map(({ content }) => content), ["=cmd()", "{phone}\x1b[2J’"]);
  assert(!stderr.includes("\x1b"));
  assert.match(stderr, /UCS-2.* 1 message .*’ \(U\+2019\)/);
  assert.match(
    readFileSync(join(cwd, "out.csv"), "utf8"),
    /\n1,2,'\+12025550101,'=cmd\(\),pending,/,
  );
  assert.match((await dryRun(t, file, "--report=list.csv")).stderr, /would overwrite/);
});
