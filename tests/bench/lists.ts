import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { startTask } from "../support/processes.ts";
import { tempDir } from "../support/tools.ts";
import { workbook } from "../support/workbook.ts";
import { measure, numberAt } from "./broadcast.ts";

/** Times a dry run over a list with five columns, which `write` turns into a file. */
const check = (count, write, more = 0) => async (t) => {
  const cwd = tempDir(t);
  const rows = Array.from(
    { length: count },
    (
      _,
      i,
    ) => [`Name ${i}`, numberAt(i), `n${i}@example.com`, "Boston", "yes", ...Array(more).fill("a")],
  );
  writeFileSync(
    join(cwd, "list"),
    write([[
      "name",
      "phone",
      "email",
      "city",
      "SMS consent",
      ...Array.from({ length: more }, (_, i) => `Q${i}`),
    ], ...rows]),
  );
  return await measure(
    startTask(t, "broadcast", ["list", "--from=Acme", "--content=Hi {name}", "--dry-run"], { cwd }),
  );
};

const csv = (rows) => rows.join("\n");
const xlsx = (rows) => workbook({ People: rows });

export default function* () {
  yield {
    title: "deno task broadcast --dry-run",
    rounds: 1,
    contenders: {
      "CSV, 200,000 rows": check(200_000, csv),
      "CSV, 20,000 rows": check(20_000, csv),
      "CSV, 100 rows of 16,000 columns": check(100, csv, 15_995),
      "CSV, 100 rows of 1,600 columns": check(100, csv, 1_595),
      ".xlsx, 200,000 rows": check(200_000, xlsx),
      ".xlsx, 20,000 rows": check(20_000, xlsx),
    },
  };
}
