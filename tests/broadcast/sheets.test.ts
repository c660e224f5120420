import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { run } from "../support/processes.ts";
import { root, tempDir, tools } from "../support/tools.ts";

let seed = 14;
const random = () => (seed = seed * 48_271 % 2_147_483_647) / 2_147_483_647;
const pick = (items) => items[Math.floor(random() * items.length)];
const some = (items, chance) => items.filter(() => random() < chance);

const own = (row) => `+120255501${10 + row}`;
const other = (row) => `+130355501${10 + row}`;
const spellings = [
  (n) => n,
  (n) => n.slice(2),
  (n) => n.replace(/..(...)(...)/, "($1) $2-"),
  (n) => `'${n}`,
];
const DECOYS = [
  ["Name", () => pick(["Ada", "Roe, Jo", 'Al "Phone" Bell', "Mobile"])],
  ["Emergency Contact Phone", other],
  ["Téléphone du conjoint", other],
  ["Fax", other],
  ["Order ID", (row) => other(row).slice(2)],
  ["Kundennummer", (row) => other(row).slice(2)],
  ["Joined", () => pick(["2026-03-04", "3/4/2026 10:11", "20260304"])],
  ["Notes", (row) => pick(["", `Call first;\nspouse, ${other(row)}`, "a|b\tc"])],
];
const TITLES = [["Phone list"], ["Exported", "20261201"], ["Customers, spring"], [
  "Office",
  other(50),
]];

function sheet() {
  const count = 1 + Math.floor(random() * 6);
  const refusing = random() < 0.5 ? some([...Array(count).keys()], 0.3) : undefined;
  const columns = [
    [
      pick(["Phone", "Mobile number", "Handy", "Teléfono", "Cell #", "Puhelin"]),
      (row) => pick(spellings)(own(row)),
    ],
    ["City", () => "Boston"],
    ...refusing ? [["SMS consent", (row) => refusing.includes(row) ? "No" : "Yes"]] : [],
    ...some(DECOYS, 0.35),
  ].map((column) => [random(), column]).sort(([a], [b]) => a - b).map(([, column]) => column);
  const rows = [...Array(count).keys()];
  const separator = pick([",", ";", "\t"]);
  const quoted = (cell) =>
    /["\n]/.test(cell) || cell.includes(separator) ? `"${cell.replaceAll('"', '""')}"` : cell;
  const lines = [
    ...some(TITLES, 0.15),
    columns.map(([name]) => name),
    ...rows.map((row) => columns.map(([, cell]) => cell(row))),
    ...random() < 0.3 ? [[], ["Confidential"], [`Questions? Call ${other(51)}`]] : [],
  ];
  return {
    text: lines.map((cells) => cells.map(quoted).join(separator)).join(pick(["\n", "\r\n"])),
    phones: rows.filter((row) => !refusing?.includes(row)).map(own),
  };
}

test("any sheet gives exactly the intended recipients, or is refused with the cause", async (t) => {
  const cwd = tempDir(t);
  const sheets = Array.from({ length: 500 }, sheet);
  sheets.forEach(({ text }, index) => writeFileSync(join(cwd, `${index}`), text));
  const program = [`--config=${root}/deno.json`, `${root}/tests/broadcast/read_lists.ts`];
  const output = await run(t, tools.deno, ["run", "-A", ...program, ...Object.keys(sheets)], {
    cwd,
  });
  const results = output.trim().split("\n").map((line) => JSON.parse(line));
  sheets.forEach(({ text, phones }, index) => {
    if (results[index].refused) assert.match(results[index].refused, /--phone-column/, text);
    else assert.deepEqual(results[index].phones, phones, text);
  });
  assert(results.filter(({ refused }) => refused).length < 100);
});
