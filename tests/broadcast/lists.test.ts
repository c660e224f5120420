import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { startOnTerminal, startTask } from "../support/processes.ts";
import { needs, root, tempDir } from "../support/tools.ts";
import { workbook } from "../support/workbook.ts";
import { dryRunIn } from "./dry_runs.ts";

const sample = (name) => join(root, "tests/fixtures/lists", name);
const FLAGS = ["--from=Acme", "--content=Hi", "--region=US", "--dry-run", "--json"];

/** Each row in short: the end of its number and its text, or its state. */
async function check(t, path, flags = []) {
  const result = await dryRunIn(tempDir(t), [path, ...FLAGS, ...flags]);
  const rows = result.json().map(({ to, state, content }) =>
    state === "pending" ? `${to.replace("+1202555", "")} ${content}`.replace(/ Hi$/, "") : state
  );
  return { rows: rows.join(", "), stderr: result.stderr };
}

function saved(t, data, name = "list.csv") {
  const path = join(tempDir(t), name);
  writeFileSync(path, data);
  return path;
}

for (
  const [name, expected, said, ...flags] of [
    [
      "shopify.csv",
      "0101, skipped",
      /"Phone"[^]*skipped: the column Accepts SMS Marketing says "no"/,
    ],
    ["shopify.csv", "0101, 0102", /No column was taken/, "--ignore-column=accepts sms marketing"],
    ["form-answers.csv", "0101, skipped", /Consent is from the column "May we text you\?"/],
    ["salesforce.csv", "0101, skipped", /footer of 5 lines[^]*Do Not Call says "1"/],
    ["country-code.csv", "0101, +442079460123, +919175550142, skipped", /"CountryCode"/],
    ["emergency.csv", "0101, 0102", /"Contact Number"/],
    ["landline-and-mobile.csv", "+491713920001, +491713920002", /"Handy"/, "--region=DE"],
    ["sms-flag.csv", "0101, skipped", /"Home Phone"/],
    ["header-chinese.csv", "0101", /"电话"/],
    ["google.csv", "0101, 0102, 0105, invalid, 0106", /line 5: invalid: .*empty/],
    ["bare-list.txt", "invalid, 0102, 0103", /line 1: invalid/],
    ["first-row-no-phone.csv", "invalid, 0102", /line 2: invalid/],
    ["title-date.csv", "0101", /line 2: Exported, 20261201/],
    ["noheader.csv", "0101, 0102", /column "2"/],
    ["notes-number.csv", "0101, 0102", /quoted text is no recipient: line 2/],
    [
      "cell-errors.csv",
      "invalid, invalid, 0103 N/A 5, invalid, 0105 Ada 5",
      /"#N\/A" in the column name/,
      "--content={name} {amount}",
    ],
    ["text-formulas.csv", "0101 Ada 00123", /To send: 1/, "--content={name} {code}"],
    ["emptyname.csv", "", /write \{First Name\}/, "--content=Hi {{First Name}}"],
    ["emptyname.csv", "", /write \{First Name\}/, "--content=Hi *|FIRST_NAME|*"],
    ["emptyname.csv", "", /names no column/, "--content=Hi {frist name|there}"],
    [
      "emptyname.csv",
      "0101 Ada {x}, 0102 there {x}, 0103 Cy {x}",
      /To send: 3/,
      "--content={first_name|there} {{x}}",
    ],
    [
      "emptyname.csv",
      "0101, skipped, 0103",
      /--only wants/,
      "--only=first name=ADA",
      "--only=First Name=Cy",
    ],
    [
      "phone-placeholder.csv",
      "0101 Office +12025550111",
      /"Mobile"/,
      "--phone-column=Mobile",
      "--content=Office {Phone}",
    ],
    ["twins.csv", "0101 Ada 9:00, skipped", /text differs/, "--content={name} {time}"],
    [
      "twins.csv",
      "0101 Ada 9:00, 0101 Bo 10:30",
      /To send: 2/,
      "--content={name} {time}",
      "--key-column=name",
    ],
    ["list.xlsx", "0101", /To send: 1/],
    ["contacts.vcf", "", /is a vCard/],
    ["nul.csv", "", /line 2 has a NUL byte/],
  ]
) {
  test(`${name} ${flags.join(" ")}`, async (t) => {
    const { rows, stderr } = await check(t, sample(name), flags);
    assert.match(stderr, said);
    assert.equal(rows, expected);
  });
}

for (
  const [name, file, expected, said = /To send/] of [
    [
      "a column of countries",
      "phone,Country\n020 7946 0123,United Kingdom\n2025550101,USA\n2025550102,Narnia\n+12025550103,Narnia",
      "+442079460123, 0101, invalid, 0103",
    ],
    ["an empty consent cell", "phone,Opt-in\n+12025550101,✓\n+12025550102,", "0101, skipped"],
    [
      "a date of unsubscribing",
      "phone,unsubscribed_at\n+12025550101,\n+12025550102,2026-01-02",
      "0101, skipped",
    ],
    ["a status", "phone,Status\n+12025550101,new\n+12025550102,Opted out", "0101, skipped"],
    [
      "a way of contact",
      "phone,Preferred Contact Method\n+12025550101,Text\n+12025550102,Do not contact",
      "0101, skipped",
    ],
    [
      "only an emergency contact",
      "name,Emergency Contact Phone\nAda,+12025550101",
      "",
      /--phone-column/,
    ],
    ["consent to e-mail alone", "phone,Email opt out\n+12025550101,yes", "0101"],
    [
      "a yes and a no for one number",
      "phone,Einwilligung\n+12025550101,ja\n2025550101,nein",
      "skipped, skipped",
    ],
    [
      "only somebody else's number",
      "name,phone,Emergency phone\nAda,,+12025550101",
      "",
      /--phone-column/,
    ],
    [
      "many bad rows",
      `phone\n${"202555\n".repeat(50)}`,
      Array(50).fill("invalid").join(", "),
      /50 rows are invalid.*\n(line .*\n){3}The col/,
    ],
  ]
) {
  test(`a list with ${name}`, async (t) => {
    const { rows, stderr } = await check(t, saved(t, file));
    assert.match(stderr, said);
    assert.equal(rows, expected);
  });
}

test("a workbook's cells are as they are shown, on the sheet that is chosen", async (t) => {
  const path = saved(
    t,
    workbook({
      Notes: [["Nothing here"]],
      People: [
        ["phone", "day", "at", "owes"],
        [[12025550101, "\\+0"], [46376, 14], [0.4375, 18], [12.5, "0.00"]],
        [2025550102, [46376, "d mmm"], "R&D <noon>", 0.1 + 0.2],
      ],
    }),
    "list.xlsx",
  );
  assert.match((await check(t, path)).stderr, /"Notes", "People": choose one with --sheet/);
  const { rows } = await check(t, path, ["--sheet=people", "--content={day} {at} {owes}"]);
  assert.equal(rows, "0101 2026-12-20 10:30 AM 12.50, 0102 20 Dec R&D <noon> 0.3");
});

test("a small workbook that unpacks to too much is refused", async (t) => {
  const path = saved(t, workbook({ A: [["x".repeat(40 * 2 ** 20)]] }), "list.xlsx");
  assert.match(
    (await check(t, path)).stderr,
    /^error: The workbook cannot be read: it holds too much text/,
  );
});

test("the list can come from standard input, and the text from a file", async (t) => {
  const text = saved(t, "\ufeffHi {name},\r\nbye\r\n", "text.txt");
  const running = startTask(t, "broadcast", [
    "-",
    "--from=A",
    `--content-file=${text}`,
    "--dry-run",
    "--json",
  ]);
  running.child.stdin.end("name,phone\nAda,+12025550101\n");
  await running.exited;
  assert.deepEqual(running.json().map(({ content }) => content), ["Hi Ada,\nbye"]);
});

test("a terminal is asked which of two columns is meant", needs("script"), async (t) => {
  const path = saved(t, "Phone A,Phone B\n+12025550101,+12025550102");
  const running = startOnTerminal(t, "broadcast", [path, ...FLAGS]);
  await running.says(/"Phone A" and "Phone B" could each/);
  running.child.stdin.write("2\n");
  assert.equal(await running.exited, 0);
  assert.match(running.stdout, /"to":"\+12025550102"/);
});
