import assert from "node:assert/strict";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { inbound, status } from "../support/events.ts";
import { freePort, serve } from "../support/net.ts";
import { denoJson, runTask, startOnTerminal, startTask } from "../support/processes.ts";
import { providerApi, sinchEnv } from "../support/provider_api.ts";
import { simulated } from "../support/simulated.ts";
import { openInbox } from "../support/stores.ts";
import { needs, tempDir } from "../support/tools.ts";

const ARGS = ["list.csv", "--from=Acme", "--content=Hi"];
const SINCH = [...ARGS, "--provider=sinch-sms"];
const COMMANDS = Object.keys(denoJson.tasks).filter((name) =>
  denoJson.tasks[name].includes("cli/main.ts")
);

function folder(t, list = "phone\n+12025550101\n+12025550102\n+12025550103\n+12025550101") {
  const cwd = tempDir(t);
  writeFileSync(join(cwd, "list.csv"), list);
  return cwd;
}

const widest = (text) => Math.max(...text.split(/\r?\n/).map((line) => [...line].length));

test("an API that is down, or refuses the key, is explained by its setting", async (t) => {
  const send = (env) => runTask(t, "broadcast", ARGS, { cwd: folder(t), env });
  const down = await send({ MESSAGING_BASE_URL: `http://127.0.0.1:${freePort()}` });
  assert.match(down.stderr, /error: .*cannot be reached.*messaging simulator.*MESSAGING_BASE_URL/);
  const MESSAGING_BASE_URL = serve(t, simulated(t).simulator.fetch);
  const refused = await send({ MESSAGING_BASE_URL, MESSAGING_API_KEY: "wrong-key" });
  assert.match(refused.stderr, /error: .*401.*Check MESSAGING_API_KEY/);
});

test(
  "it asks first, naming sender and host, and the bar counts what it sends",
  needs("script"),
  async (t) => {
    const api = await providerApi(t);
    const place = { cwd: folder(t), env: sinchEnv(api.url) };
    const args = [...SINCH, "--content=One\nTwo", "--batch-size=1", "--rate=3"];
    for (const [answer, code, requests] of [["", 1, 0], ["y", 0, 3]]) {
      const terminal = startOnTerminal(t, "broadcast", args, place);
      await terminal.says(
        /Send 3 messages from Acme through sinch-sms \(127.0.0.1:\d+\)\? \[y\/N\]/,
      );
      terminal.child.stdin.write(`${answer}\n`);
      assert.deepEqual([await terminal.exited, api.requests.length], [code, requests]);
      assert.match(terminal.stdout, /\+12025550101 {2}One\r\n.* {16}Two\r\n/s);
      assert.match(terminal.stdout, answer ? /1\/3, \d+ s left.*█{30} 3\/3/s : /Nothing was sent/);
    }
  },
);

test("it says what it waits for, after a 429 and after Ctrl-C", needs("script"), async (t) => {
  const api = await providerApi(t, async (_, response) => {
    if (api.requests.length === 1) return response.writeHead(429, { "retry-after": "1" }).end();
    terminal.child.stdin.write("\x03");
    await terminal.says(/Stopping: waiting for the requests in flight/);
  });
  const place = { cwd: folder(t), env: sinchEnv(api.url) };
  const terminal = startOnTerminal(t, "broadcast", [...SINCH, "-y", "--batch-size=1"], place);
  assert.equal(await terminal.exited, 1);
  assert.match(terminal.stdout, /Waiting 1 s to try again: .*429.*1 sent, 2 pending/s);
});

test("--report replaces only a report", async (t) => {
  const cwd = folder(t);
  writeFileSync(join(cwd, "notes.csv"), "precious");
  const report = (name) =>
    runTask(t, "broadcast", [...ARGS, "--dry-run", `--report=${name}`], { cwd });
  assert.match((await report("notes.csv")).stderr, /would overwrite .*not a report/);
  assert.equal(readFileSync(join(cwd, "notes.csv"), "utf8"), "precious");
  assert.deepEqual([(await report("out.csv")).code, (await report("out.csv")).code], [0, 0]);
});

test("a file that is missing from a subfolder is not taken from the project's root", async (t) => {
  const cwd = folder(t);
  const env = { INIT_CWD: join(cwd, "sub") };
  mkdirSync(env.INIT_CWD);
  const { stderr } = await runTask(t, "broadcast", [...ARGS, "--dry-run"], { cwd, env });
  assert.match(stderr, /^error: There is no file at .*sub\/list.csv\n$/);
});

test("opt-outs add imports a file or a pipe, and keeps the good rows of a bad one", async (t) => {
  const cwd = folder(t, "name;phone\nAda;(202) 555-0101\nBo;12");
  const file = await runTask(t, "inbox", ["opt-outs", "add", "list.csv", "--region=US"], { cwd });
  assert.equal(file.code, 1);
  assert.match(file.stderr, /line 3: .*1 row could not be opted out/s);
  for (const [args, number] of [[["-"], "+12025550102"], [[], "+12025550103"]]) {
    const piped = startTask(t, "inbox", ["opt-outs", "add", ...args], { cwd });
    piped.child.stdin.end(`${number}\n`);
    assert.equal(await piped.exited, 0, piped.stderr);
  }
  const listed = await runTask(t, "inbox", ["--json", "opt-outs"], { cwd });
  assert.deepEqual(listed.json().map(({ address }) => address.slice(-2)), ["01", "02", "03"]);
});

for (const name of COMMANDS) {
  test(`${name} --help fits the terminal, with an example`, needs("script"), async (t) => {
    for (const columns of [80, 60]) {
      const help = startOnTerminal(t, name, ["--help"], { columns });
      assert.equal(await help.exited, 0);
      assert(widest(help.stdout) <= columns, help.stdout);
      assert.match(help.stdout, new RegExp(`Examples?:\\s+messaging ${name}`));
      if (name !== "demo") assert.match(help.stdout, /\nSettings/);
    }
  });
}

test("a table fits 80 columns, and cuts no id", needs("script"), async (t) => {
  const cwd = tempDir(t);
  const id = crypto.randomUUID();
  const inbox = await openInbox(t, `sqlite:${cwd}/data/inbox.db`);
  await inbox.add([status(id), inbound("+12025550142", `One\nTwo ${"long ".repeat(30)}`)]);
  const table = startOnTerminal(t, "inbox", ["list"], { cwd });
  await table.exited;
  assert(widest(table.stdout) <= 80, table.stdout);
  assert.match(table.stdout, new RegExp(`One ↵ Two.*delivered ${id}`, "s"));
});
