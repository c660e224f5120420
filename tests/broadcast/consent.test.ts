// Lists as real tools export them. The right results are model-labelled.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import fc from "fast-check";
import { run, runTask, startOnTerminal } from "../support/processes.ts";
import { needs, root, tempDir, tools } from "../support/tools.ts";
import { workbook } from "../support/workbook.ts";

const sample = (name) => join(root, "tests/fixtures/lists", name);
const FLAGS = ["--from=Acme", "--content=Hi", "--region=US", "--dry-run"];
const ASKS = /--only, --except or --ignore-column/;
const [ada, bo, cy] = ["+12025550101", "+12025550102", "+12025550103"];

/**
 * Reads lists in one process. Each is a sample's name, or a file's text or bytes, with its options.
 */
async function readAll(t, lists) {
  const cwd = tempDir(t);
  const args = lists.map(([file, options], index) => {
    const isSample = /^[\w-]+\.\w+$/.test(typeof file === "string" && file);
    if (!isSample) writeFileSync(join(cwd, `${index}`), file);
    return JSON.stringify({ path: isSample ? sample(file) : `${index}`, ...options });
  });
  const program = [`--config=${root}/deno.json`, `${root}/tests/broadcast/read_lists.ts`];
  const output = await run(t, tools.deno, ["run", "-A", ...program, ...args], { cwd });
  return output.trim().split("\n").map((line) => JSON.parse(line));
}

/**
 * Each case is a list, then its numbers, its field's values or its refusal, and then its options.
 */
async function check(t, cases) {
  const results = await readAll(t, cases.map(([file, , options]) => [file, options]));
  const wrong = cases.flatMap(([file, expected], index) => {
    const { phones, values, problems, refused } = results[index];
    const found = Array.isArray(expected) ? phones : values;
    const isRight = expected instanceof RegExp
      ? expected.test(refused ?? problems.join())
      : !problems?.length &&
        JSON.stringify(found) ===
          JSON.stringify(Array.isArray(expected) ? expected : expected.values);
    return isRight
      ? []
      : `${String(file).slice(0, 150)}: ${JSON.stringify(results[index]).slice(0, 300)}`;
  });
  assert.deepEqual(wrong, []);
}

const column = (name, ...cells) =>
  [`Name,Phone,"${name}"`, ...cells.map((cell, index) => `P,${[ada, bo, cy][index]},"${cell}"`)]
    .join("\n");

test("consent is read where it is certain, and asked about where it is not", (t) =>
  check(t, [
    ...[
      "forms-stop-wording",
      "forms-long-answers",
      "forms-checkbox",
      "consent-date-only",
      "status-stopped",
      "shopify-orders",
      "hubspot",
    ]
      .map((name) => [`${name}.csv`, [ada]]),
    ...[
      "consent-en-exclude",
      "consent-de-keine-sms",
      "consent-fr-refus",
      "consent-sv",
      "forms-i-agree-not",
    ].map((name) => [`${name}.csv`, ASKS]),
    ...["shopify-whatsapp", "klaviyo", "dynamics"].map((name) => [`${name}.csv`, [ada, cy]]),
    ...["planning-center", "forms-unrelated"].map((name) => [`${name}.csv`, [ada, bo]]),
    ["consent-all-empty.csv", []],
    ["shopify-whatsapp.csv", [], { channel: "whatsapp" }],
    ["consent-de-keine-sms.csv", [ada], { except: ["keine sms=JA"] }],
    ["consent-de-keine-sms.csv", /matches no row/, { except: ["Keine SMS=yes"] }],
    ["consent-sv.csv", [ada], { only: ["Samtycke=Ja"] }],
    ["consent-sv.csv", [ada, bo], { ignoreColumn: ["Samtycke"] }],
    ["forms-i-agree-not.csv", [ada], { only: ["SMS consent=Yes"] }],
    ...[
      "Can we send you texts? (Msg & data rates may apply. Text STOP to unsubscribe.)",
      "By checking this box, I agree to receive SMS from Acme. Consent is not a condition of purchase. You can opt out at any time.",
      "Would you like to get text reminders?",
      "OK to text?",
      "sms_opt_in",
      "Text Opt-In (Y/N)",
    ].map((name) => [column(name, "Yes, please", "No thanks", ""), [ada]]),
    ...["Opted out of SMS", "DoNotText", "SMS consent withdrawn", "Unsubscribed"].map((
      name,
    ) => [column(name, "", "TRUE", "no"), [ada, cy]]),
    ...[
      "Do you mind if we text you?",
      "I do not want texts",
      "Opt-in/Opt-out",
      "Muted",
      "Would you like to stop hearing from us?",
    ]
      .map((name) => [column(name, "Yes", "No"), ASKS]),
    ...["Paid", "Tax Exempt", "VIP Member", "Will you be bringing a dessert?", "Email opt-in"].map((
      name,
    ) => [column(name, "Yes", "No"), [ada, bo]]),
    [column("Markkinointilupa", "Kyllä", "Ei"), ASKS],
    [column("SMS consent", "Ja, aber nur E-Mail", "Nein"), ASKS],
    [column("Estado", "Activo", "Baja"), ASKS],
    [column("Notes", "Likes tea", "Do not text!"), [ada]],
    [column("Text", "See you at 9", "Bring a coat"), [ada, bo]],
    [column("Stadt", "Köln", "Bonn"), [ada, bo]],
  ]));

test("the number's column and its country get the same care", (t) =>
  check(t, [
    ["pt-telemovel.csv", [ada]],
    [`Nimi,Phone,Kännykkä\nAda,${bo},${ada}`, /--phone-column/],
    ["calendly-location.csv", /--phone-column/],
    ["it-nazione.csv", ["+33639980102"], { region: "IT" }],
    ["sv-land.csv", ["+46701740605"], { region: "SE" }],
    ["Vardas,Mobile,Šalis\nBo,06 39 98 01 02,France", /--country-column 'Šalis'/, { region: "IT" }],
    ["Vardas,Mobile,Šalis\nBo,06 39 98 01 02,France", ["+33639980102"], {
      region: "IT",
      countryColumn: "Šalis",
    }],
    ["Name,Phone,State\nAda,2025550101,DE", [ada]],
  ]));

test("a list of opt-outs takes every number of those who opted out, and no sender's", (t) =>
  check(
    t,
    [
      ["optouts-twilio-stop-log.csv", /"From" and "To".*--phone-column/, {}],
      ["optouts-twilio-stop-log.csv", [ada, bo], { phoneColumn: "From" }],
      [`From,Body\n${ada},STOP\n${bo},Thanks`, ASKS, { phoneColumn: "From" }],
      [`Phone,Twilio Phone\n${ada},${cy}`, /--phone-column/, {}],
      ["optouts-mixed-status.csv", ASKS, {}],
      ["optouts-mixed-status.csv", [cy], { only: ["SMS subscriber status=Unsubscribed"] }],
      ["optouts-two-numbers.csv", ["+12025550111", ada, bo], {}],
      [column("Reason", "Opted out", "Moved"), [ada, bo], {}],
    ].map(([file, expected, options]) => [file, expected, { ...options, optOuts: true }]),
  ));

test("a workbook is read as its owner sees it", (t) => {
  const shown = (file, ...values) => [file, { values }, { content: "At {v}" }];
  const cell = (value, format) => workbook({ A: [["phone", "v"], [ada, [value, format]]] });
  return check(t, [
    ["filtered.xlsx", [ada, cy]],
    ["filtered.xlsx", [ada, bo, cy], { includeHidden: true }],
    ["hidden-column.xlsx", [ada, bo]],
    shown("date-1904-excel.xlsx", "2026-12-03 14:30"),
    shown("date-german.xlsx", "Donnerstag, 3. Dezember 2026"),
    shown("date-dots.xlsx", "03.12.2026", "04.12.2026"),
    shown(cell(46359, "[$-40C]d mmmm yyyy"), "3 décembre 2026"),
    shown(cell(1234.5, "#,##0.00\\ [$€-407]"), "1.234,50 €"),
    ["empty-v.xlsx", { values: ["Ada", ""] }],
    ["inline-and-v.xlsx", { values: ["Ada", "Bo", "Cy"] }],
    ["uncached-optout.xlsx", /"Opted out" has formulas with no stored result.*save it/],
    ["column-1100.xlsx", /over 1,000 columns: copy/],
    ["merged-dnc.xlsx", [ada]],
    ["side-note.xlsx", [ada, bo]],
    [workbook({ A: [["phone"], [ada], [bo, "", "do not text"]] }), [ada]],
    ...["empty-sheets", "sst-case", "wb-at-root"].map((name) => [`${name}.xlsx`, [ada, bo, cy]]),
  ]);
});

test("a file of an extreme size is read, or refused with the cause", (t) => {
  const wide = (first) => Object.assign([first], { 999: 1 });
  const names = Array.from({ length: 16_383 }, (_, i) => `Q${i}`);
  const declared = workbook({ A: Array.from({ length: 30_000 }, (_, i) => [Math.sqrt(i)]) });
  // The first entry of the archive's directory is the sheet, and its unpacked size is 24 bytes in.
  const bytes = Buffer.from(declared);
  bytes.writeUInt32LE(250 * 2 ** 20, bytes.indexOf("PK\x01\x02") + 24);
  return check(t, [
    [workbook({ A: [wide("phone"), ...Array(10_000).fill(wide(ada))] }), /8,000,000 cells/],
    [`phone,${names}\n${ada},${names.map(() => "a")}`, [ada]],
    [
      workbook({ A: [["phone", "v"], [ada, "x".repeat(19e6)]] }),
      /^Its cell in the column v is too long/,
      { content: "{v}" },
    ],
    [bytes, /unpacks to over 200 MiB/],
  ]);
});

test("no list texts a row that refused, whatever its columns are called", async (t) => {
  const permits = [
    "SMS consent",
    "Opt-in",
    "May we text you?",
    "Einwilligung",
    "Samtycke",
    "Lupa",
    "Zgoda SMS",
    "Reachable",
    "Q7",
  ];
  const forbids = [
    "Do Not Text",
    "Opted out",
    "No SMS",
    "Keine SMS",
    "Ei tekstiviestejä",
    "SMS blokeret",
    "Suppress SMS marketing",
    "Silenced",
    "Not OK to text",
    "Spärrad",
    "Text consent refused",
  ];
  const words = [
    ["Yes", "No"],
    ["TRUE", "FALSE"],
    ["1", "0"],
    ["x", ""],
    ["ja", "nein"],
    ["Kyllä", "Ei"],
    ["tak", "nie"],
    ["✓", ""],
  ];
  const lists = fc.sample(
    fc.noBias(fc.array(
      fc.record({
        name: fc.constantFrom(...permits, ...forbids),
        words: fc.constantFrom(...words),
        refusing: fc.subarray([ada, bo, cy], { minLength: 1, maxLength: 2 }),
      }),
      { minLength: 1, maxLength: 2 },
    )),
    { seed: 23, numRuns: 400 },
  );
  const cellOf = ({ name, words, refusing }, phone) =>
    words[Number(refusing.includes(phone) === permits.includes(name))];
  const results = await readAll(
    t,
    lists.map((columns) => [
      [
        ["Phone", ...columns.map(({ name }) => name)],
        ...[ada, bo, cy].map((phone) => [phone, ...columns.map((column) => cellOf(column, phone))]),
      ].join("\n"),
    ]),
  );
  for (const [index, { phones, refused }] of results.entries()) {
    const willing = [ada, bo, cy].filter((phone) =>
      lists[index].every(({ refusing }) => !refusing.includes(phone))
    );
    if (refused) assert.match(refused, ASKS);
    else assert.deepEqual(phones, willing, JSON.stringify(lists[index]));
  }
  assert(results.filter(({ phones }) => phones?.length).length > 40);
});

test("the preview says what each column decided, and a refusal shows the values and the flags", async (t) => {
  const said = async (name) => (await runTask(t, "broadcast", [sample(name), ...FLAGS])).stderr;
  assert.match(
    await said("shopify-whatsapp.csv"),
    /"Accepts WhatsApp Marketing" is not used[^]*"Accepts SMS Marketing": .* which is 1 row/,
  );
  assert.match(
    await said("consent-sv.csv"),
    /"Ja" \(1\)[^]*"Nej" \(1\)[^]*--only 'Samtycke=Ja'[^]*--ignore-column 'Samtycke'/,
  );
  assert.match(await said("struck.xlsx"), /struck through in 1 row \(line 3\)/);
});

test(
  "a terminal is asked, and is told the flags that repeat its answer",
  needs("script"),
  async (t) => {
    const running = startOnTerminal(t, "broadcast", [sample("consent-de-keine-sms.csv"), ...FLAGS]);
    await running.says(/2\. "ja" \(1\)[^]*Which rows get the text/);
    running.child.stdin.write("not 2\n");
    assert.equal(await running.exited, 0);
    assert.match(running.stdout, /--except 'Keine SMS=ja'[^]*To send: 1 recipient/);
  },
);
