// What a list's reader asks about, and what it does not. The right results are model-labelled.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { run, startOnTerminal } from "../support/processes.ts";
import { needs, tempDir } from "../support/tools.ts";
import { dryRunIn } from "./dry_runs.ts";
import { ada, ASKS, bo, check, column, cy, FLAGS, sample } from "./list_cases.ts";

const everyone = [ada, bo, cy];
const IGNORE = { ignoreUnclear: true };

test("one flag answers for all the yes/no columns, but not for one about texts or opting out", (t) =>
  check(t, [
    ["club-roster.csv", /"Dues Paid", "Captain", "Carpool": .*--ignore-unclear/],
    ...["square", "club-roster", "wedding", "verein-de"]
      .map((name) => [`${name}.csv`, everyone, IGNORE]),
    ["mindbody.csv", /"Prospect", "Account Texts", "Schedule Texts", "Promotional Texts"/],
    ["mindbody.csv", /of "Account Texts", "Schedule Texts", "Promotional Texts":/, IGNORE],
    ["sms-pref-leads.csv", ASKS, IGNORE],
    ["salesforce-dataloader.csv", /HasOptedOutOfMobile/, IGNORE],
    ...[
      "Keine SMS",
      "Samtycke",
      "Calls only",
      "No molestar",
      "Prefers email",
      "Remove from list",
      "Do not disturb me",
      "Would you like to stop hearing from us?",
      "Text message template opt-out reason",
    ].map((name) => [column(name, "No", "Yes"), ASKS, IGNORE]),
  ]));

test("a column that cannot tell rows apart needs no question", (t) =>
  check(t, [
    ["brevo-fr.csv", [ada, cy]],
    ["tenants-block.csv", everyone],
    ["bus-roster.csv", everyone],
    ["jotform.csv", everyone, IGNORE],
    ["jotform.csv", everyone],
    [column("Stop", "Main St", "Oak Ave"), [ada, bo]],
    [column("Stop", "1", "2", ""), everyone],
    [column("Stop", "", "x"), [ada]],
    [column("Stop", "", "asked on Monday"), ASKS],
    [column("Pupils", "0", "1", "2"), everyone],
    [column("Captain", "Yes", "Yes"), [ada, bo]],
    [column("Parental consent", "Yes", "Yes"), [ada, bo]],
    [column("Captain", "Yes", ""), ASKS],
    [column("Lupa", "Ei", "Ei"), ASKS],
    [column("Lupa", "Y", "N", "U"), ASKS],
    ...["Keine SMS", "Email only", "Refus"].map((name) => [column(name, "Yes", "Yes"), ASKS]),
    [column("SMS Gruppe", "A", "B", "C"), ASKS],
    [column("SMS opt-in", "", ""), []],
    ["mailchimp-plain.csv", /because of "OPTIN_TIME":/],
    ["mailchimp-plain.csv", everyone, IGNORE],
  ]));

test("a plain refusal in free text skips its row", (t) =>
  check(t, [
    ["tags-sms.csv", [ada, cy]],
    ...[
      "Do not text - use bo@example.com",
      "Please don’t text this number again",
      "Moved in May. DO NOT CONTACT",
      "Opted out 11/3",
      "no texts, thanks",
      "STOP",
      "vip; DNC",
      "Ｄｏ ｎｏｔ ｔｅｘｔ",
    ].map((note) => [column("Notes", "", note), [ada]]),
    [`Name,,Phone\nAda,,${ada}\nBo,do not text,${bo}`, [ada]],
    [`Phone,Email\n${ada},stop@example.com\n${bo},no texts`, [ada]],
  ]));

test("whatever else may be a refusal is asked about, and --ignore-unclear does not text it", (t) => {
  const notes = [
    "asked us to stop texting",
    "Don't text before 9am",
    "Opted out of dental plan",
    "has not opted out",
    "never said do not text",
    "said stop",
    "Did reply STOP to our email",
    "take me off your list",
    "Leave me alone!",
    "doesn't want to be contacted",
    "do not call",
    "do not email or call",
    "consent withdrawn",
    "DND",
    "prefers email",
    "Landline only",
    "contact by email",
    "SMS: N",
    "Texts? No",
    "I wish you wouldn't text",
    "möchte keine Nachrichten",
    "ne souhaite plus être contactée",
    "no llamar",
    `${"A long story. ".repeat(30)}He hates texts`,
  ].map((note) => column("Notes", "", note, "likes tea"));
  const files = [
    ...notes,
    ...["staff-notes.csv", "clinica-es.csv", "clinic-preference.csv"],
    column("Preferred contact", "Email, Text", "Letter", "Any"),
    column("Contact method", "Mobile", "Phone call", "SMS"),
    column("How should we reach you?", "Text message", "Email", ""),
    column("Best way", "", "E-mail only", ""),
    column("Opt-out reason", "", "too many", ""),
    column("Delivery", "SMS", "Email", "SMS"),
    column("Restrictions", "", "SMS", ""),
    column("Email notes", "", "wants no contact at all", ""),
  ];
  return check(t, [
    ...files.flatMap((file) => [[file, ASKS], [file, [ada, cy], IGNORE]]),
    ["notes-harmless.csv", ASKS],
    ["notes-harmless.csv", everyone, { ignoreColumn: ["Notes"] }],
    ["staff-notes.csv", [ada, cy], { only: ["Shift=AM"] }],
    ["staff-notes.csv", ASKS, { except: ["Notes=has keys"] }],
    [`Phone,Shift,Notes\n${ada},AM,\n${ada},PM,hates texts`, ASKS, {
      only: ["Shift=AM"],
    }],
    [column("Notes", "text after 5", "no texts", "hates texts"), [ada], {
      allow: ["Notes=text after 5", "Notes=no texts"],
      ...IGNORE,
    }],
  ]);
});

test("ordinary free text needs no question", (t) =>
  check(t, [
    ...[
      "Will stop by on Friday",
      "Waits at the bus stop",
      "Open - Not Contacted",
      "Unsubscribed from the newsletter",
      "No nuts, call on arrival",
      "Two baptisms",
      "Withdrawn",
      "text ok",
      "Prefers text",
      "https://example.com/sms/stop",
      "Textile buyer",
      "12 University Ave",
    ].map((note) => [column("Notes", "", note), [ada, bo]]),
    [column("Lead Source", "SMS", "Email"), [ada, bo]],
    [column("Meal preference", "None", "Vegan"), [ada, bo]],
    [`Phone,SMS consent,Phone Checked By Us\n${ada},yes,no\n${bo},yes,yes`, [ada, bo]],
    [`Phone,Email,SMS consent,Opt-in time\n${ada},,yes,\n${bo},,yes,2026-01-02`, [ada, bo]],
    [column("Note", "Text us at 9", "Bye"), [ada, bo], { content: "{Note}" }],
  ]));

test("a guess about the number or its country is a question if it could text somebody else", (t) =>
  check(t, [
    [
      "students-country.csv",
      /--country-column 'Home Country' or --ignore-column 'Home Country'/,
    ],
    ["students-country.csv", ["+13125550101", "+19175550102", cy], {
      ignoreColumn: ["Home Country"],
    }],
    ["Phone,Country\n(416) 555-0101,Canada", ["+14165550101"]],
    ["Phone,Phone Country\n312 555 0101,MX", ["+523125550101"]],
    ["school-roster.csv", /"Home Phone" and "Parent Cell"/],
    ["school-roster.csv", everyone, { phoneColumn: "Parent Cell", ...IGNORE }],
    ["opendental.csv", [ada, cy]],
    [`Phone,Telephone\n(202) 555-0101,${ada}\n,${bo}`, [ada, bo]],
    [`Phone,Telephone\n${ada},${ada}\n${cy},${bo}`, /--phone-column/],
    ["mobile-gaps.csv", /column Mobile is empty.* in Phone/],
  ]));

test("each hint, pasted into a shell, texts as many people as it says", async (t) => {
  const cwd = tempDir(t);
  writeFileSync(
    join(cwd, "odd.csv"),
    `Phone,"Bo's ""SMS""\n= $HOME?",Dues  Paid,It's a note\n${ada},ja,x,\n${bo},nein,,\n` +
      `${cy},,x,\n+12025550104,ja,x,"can't ""text""\n\`now\`\u200e"\n${ada},nein,x,`,
  );
  const settle = ["--ignore-unclear"];
  for (
    const [path, named] of [["odd.csv", "Bo's SMS HOME"], [
      sample("salesforce-dataloader.csv"),
      "et4ae5__HasOptedOutOfMobile__c",
    ]]
  ) {
    const { stderr } = await dryRunIn(cwd, [path, ...FLAGS]);
    const hints = [...stderr.matchAll(/^ {2}(--.*) {2}would text (\d+)/gm)];
    assert(hints.length >= 3, stderr);
    for (const [, hint, count] of hints) {
      const args = (await run(t, "sh", ["-c", `printf '%s\\n' ${hint}`]))
        .trimEnd().split("\n");
      const rest = /SMS|Mobile/.test(hint) ? settle : [...settle, `--ignore-column=${named}`];
      const pasted = await dryRunIn(cwd, [path, ...FLAGS, ...args, ...rest]);
      assert.match(pasted.stderr, new RegExp(`To send: ${count} recipient`), hint);
    }
  }
});

for (
  const [name, reply, outcome, code = 0] of [
    ["club-roster.csv", "none", /pass --ignore-unclear\s[^]*To send: 3/],
    ["consent-de-keine-sms.csv", "1", /pass --only 'Keine SMS=nein'\s[^]*To send: 1/],
    ["staff-notes.csv", "none", /To send: 2/],
    ["notes-harmless.csv", "1 2", /--allow 'Notes=Opted out of dental plan'[^]*To send: 3/],
    [
      "students-country.csv",
      "2",
      /pass --ignore-column 'Home Country'[^]*\+13125550101 {2}Hi/,
    ],
    ["club-roster.csv", "", /nothing was done/, 1],
  ]
) {
  test(
    `a terminal is asked once about ${name}, and "${reply}" answers`,
    needs("script"),
    async (t) => {
      const running = startOnTerminal(t, "broadcast", [sample(name), ...FLAGS]);
      await running.says(/Type the choice/);
      running.child.stdin.write(`${reply}\n`);
      assert.equal(await running.exited, code);
      assert.match(running.stdout, outcome);
    },
  );
}
