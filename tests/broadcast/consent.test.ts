// Lists as real tools export them. The right results are model-labelled.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import fc from "fast-check";
import { runTask } from "../support/processes.ts";
import { workbook } from "../support/workbook.ts";
import { ada, ASKS, bo, check, column, cy, FLAGS, readAll, sample } from "./list_cases.ts";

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
    shown(cell("2026-12-03T14:30:00", "d mmm h:mm"), "3 Dec 14:30"),
    shown(cell("2026-12-03", 14), "2026-12-03"),
    shown(cell("14:30:00", 18), "2:30 PM"),
    shown(workbook({ A: [["phone", "v"], [ada, "a_x000D_\r\nb_x000D_\nc\n\nd"]] }), "a\nb\nc\n\nd"),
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
  const notes = [
    ["", "Do not text"],
    ["has keys", "asked us to stop texting"],
    ["vip", "vip, sms_opt_out"],
    ["Trae informe", "No quiere recibir SMS"],
    ["Text", "Email only"],
    ["", "take me off the list"],
    ["bus stop on Main", "replied STOP on Monday"],
  ];
  const refusing = fc.subarray([ada, bo, cy], { minLength: 1, maxLength: 2 });
  const answers = fc.record({
    name: fc.constantFrom(...permits, ...forbids),
    words: fc.constantFrom(...words),
    refusing,
  });
  const freeText = fc.record({
    name: fc.constantFrom("Notes", "Tags", "Observaciones"),
    words: fc.constantFrom(...notes).map((pair) => pair.toReversed()),
    refusing,
  });
  const selector = ({ name }) => name;
  const lists = fc.sample(
    fc.noBias(
      fc.uniqueArray(fc.oneof(answers, freeText), { minLength: 1, maxLength: 3, selector }),
    ),
    { seed: 23, numRuns: 600 },
  );
  const cellOf = ({ name, words, refusing }, phone) =>
    words[Number(refusing.includes(phone) === permits.includes(name))];
  const files = lists.map((columns) =>
    [
      ["Phone", ...columns.map(selector)],
      ...[ada, bo, cy].map((phone) => [phone, ...columns.map((one) => `"${cellOf(one, phone)}"`)]),
    ].join("\n")
  );
  const results = await readAll(t, files.map((file) => [file]));
  // The second run sets aside the columns of answers that the one question named, and no others.
  const asked = lists.map((columns, index) =>
    columns.filter(({ name }) =>
      [...permits, ...forbids].includes(name) && results[index].refused?.includes(`"${name}"`)
    )
  );
  const settled = await readAll(
    t,
    files.map((file, i) => [file, { ignoreUnclear: true, ignoreColumn: asked[i].map(selector) }]),
  );
  for (const [index, { phones, refused }] of results.entries()) {
    const counting = lists[index].filter((column) => !asked[index].includes(column));
    const willing = [ada, bo, cy].filter((phone) =>
      counting.every(({ refusing }) => !refusing.includes(phone))
    );
    if (refused) assert.match(refused, ASKS);
    else assert.deepEqual(phones, willing, files[index]);
    assert.equal(settled[index].refused, undefined, files[index]);
    assert(settled[index].phones.every((phone) => willing.includes(phone)), files[index]);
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
