import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { serve } from "../support/net.ts";
import { peakMegabytes, startTask } from "../support/processes.ts";
import { root, tempDir, tools } from "../support/tools.ts";
import { sleep } from "../support/wait.ts";

// Multiplying by a prime shuffles the numbers, as a real list's are.
export const numberAt = (i) => `+1202${2_000_000 + i * 7919 % 7_000_000}`;

const send = (count, content, checkout = root) => async (t) => {
  let received = 0;
  const SINCH_SMS_BASE_URL = serve(t, async (request) => {
    const { to } = await request.json();
    received += to.length;
    return Response.json({ id: crypto.randomUUID() });
  });
  const cwd = tempDir(t);
  const rows = Array.from(
    { length: count },
    (_, i) => `Name ${i},${numberAt(i)}`,
  );
  writeFileSync(join(cwd, "list.csv"), `name,phone\n${rows.join("\n")}`);

  const args = [
    "list.csv",
    "--from=Acme",
    `--content=${content}`,
    "--provider=sinch-sms",
    "--rate=1000000",
  ];
  const env = { SINCH_SMS_BASE_URL, SINCH_SERVICE_PLAN_ID: "plan", SINCH_API_TOKEN: "token" };
  const command = startTask(t, "broadcast", [...args, "--report=report.csv"], {
    cwd,
    env,
    checkout,
  });
  const figures = await measure(command);
  assert.equal(received, count);
  return figures;
};

/** Waits for a command that has just started, and must succeed. */
export async function measure(command) {
  const started = performance.now();
  let peak = 0;
  while (command.code === undefined) {
    peak = peakMegabytes(command.child.pid) || peak;
    await sleep(10);
  }
  assert.equal(command.code, 0, command.stderr);
  return { "seconds": (performance.now() - started) / 1000, "peak MB": peak };
}

export default function* () {
  for (
    const [kind, content] of [["one text", "We open at 9."], [
      "a text each",
      "Hi {name}, we open at 9.",
    ]]
  ) {
    yield {
      title: `deno task broadcast to a loopback provider, unpaced, ${kind}`,
      rounds: 3,
      contenders: {
        "100,000 rows": send(100_000, content),
        "10,000 rows": send(10_000, content),
        ...tools.BASELINE && { "100,000 rows, BASELINE": send(100_000, content, tools.BASELINE) },
      },
    };
  }
}
