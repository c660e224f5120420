// `deno task bench [name…]`: measures the SDK beside its peers. The scenarios are in tests/bench,
// next to the tools that they need.

import { cpus } from "node:os";
import { UserError } from "../app/user_error.ts";
import { runCommand } from "../cli/command.ts";

const SCENARIOS = [
  "verify",
  "start",
  "acks",
  "scale",
  "postgres",
  "client",
  "size",
  "broadcast",
  "lists",
  "outbox",
  "worker",
  "reconcile",
  "console",
  "migration",
  "soak",
];

/** Figures by their unit. The first is the one that is compared. */
type Figures = Record<string, number>;

/** Ways to do one piece of work. The first contender is the one that the ratios are about. */
interface Comparison {
  title: string;
  rounds: number;
  contenders: Record<string, (scope: Scope) => Promise<Figures>>;
}

/** Collects clean-ups, as a test's context does. */
interface Scope {
  after(cleanup: () => unknown): void;
}

type Scenario = (scope: Scope) => AsyncIterable<Comparison>;

async function scoped<T>(work: (scope: Scope) => Promise<T>): Promise<T> {
  await using cleanups = new AsyncDisposableStack();
  return await work({ after: (cleanup) => cleanups.defer(async () => void await cleanup()) });
}

async function measure({ title, rounds, contenders }: Comparison): Promise<void> {
  console.log(`\n${title} (median of ${rounds})`);
  const rows = Object.entries(contenders).map(([name, run]) => ({
    name,
    run,
    runs: [] as Figures[],
  }));
  for (let round = 0; round < rounds; round++) {
    // Everyone runs in every round, starting with someone else, so that drift affects all alike.
    for (let turn = 0; turn < rows.length; turn++) {
      const row = rows[(round + turn) % rows.length]!;
      row.runs.push(await scoped(row.run));
    }
  }

  const ours = rows[0]!;
  const units = Object.keys(ours.runs[0]!);
  const sorted = ({ runs }: typeof ours, unit = units[0]!): number[] =>
    runs.map((figures) => figures[unit] ?? NaN).sort((a, b) => a - b);
  const median = (row: typeof ours, unit?: string): number => sorted(row, unit)[rounds >> 1]!;
  const table = [
    ["", ...units, "range", "first row ÷ this"],
    ...rows.map((row) => [
      row.name,
      ...units.map((unit) => format(median(row, unit))),
      `${format(sorted(row)[0]!)} to ${format(sorted(row).at(-1)!)}`,
      row === ours ? "" : format(median(ours) / median(row)),
    ]),
  ];
  const width = (column: number): number => Math.max(...table.map((line) => line[column]!.length));
  for (const line of table) console.log(line.map((cell, i) => cell.padEnd(width(i))).join("  "));
}

function format(figure: number): string {
  return Number.isNaN(figure) ? "" : figure.toLocaleString("en", { maximumSignificantDigits: 3 });
}

await runCommand(async () => {
  const unknown = Deno.args.find((name) => !SCENARIOS.includes(name));
  if (unknown) {
    throw new UserError(`There is no benchmark "${unknown}": try ${SCENARIOS.join(", ")}`);
  }
  console.log(
    `${cpus().length} × ${cpus()[0]?.model}, ${Deno.build.os}, Deno ${Deno.version.deno}`,
  );
  for (const name of Deno.args.length ? Deno.args : SCENARIOS) {
    const module = await import(import.meta.resolve(`../tests/bench/${name}.ts`));
    await scoped(async (scope) => {
      for await (const comparison of (module.default as Scenario)(scope)) await measure(comparison);
    });
  }
});
