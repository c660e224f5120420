import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import fc from "fast-check";
import { serve } from "../support/net.ts";
import { runTask, startServer, startTask } from "../support/processes.ts";
import { providerApi, sinchEnv } from "../support/provider_api.ts";
import { callback, secret } from "../support/providers.ts";
import { simulated } from "../support/simulated.ts";
import { openInbox, stores } from "../support/stores.ts";
import { tempDir } from "../support/tools.ts";
import { sleep, until } from "../support/wait.ts";

const numbers = (count) => Array.from({ length: count }, (_, i) => `+1202555${1001 + i}`);
const ARGS = ["list.csv", "--from=Acme", "--content=Hi", "--json", "--rate=1000"];

function folderWith(t, phones) {
  const cwd = tempDir(t);
  writeFileSync(join(cwd, "list.csv"), ["phone", ...phones].join("\n"));
  return cwd;
}

/** Nobody got two, everyone reported as sent got one, and the others are reported as unknown. */
function assertAccounted(rows, received, count) {
  assert.equal(new Set(received).size, received.length);
  assert.deepEqual(rows.map(({ to }) => to), numbers(count));
  assert.deepEqual(
    rows.filter(({ to, state }) =>
      state !== "unknown" && !(state === "sent" && received.includes(to))
    ),
    [],
  );
}

for (const { name, options, create } of stores) {
  /**
   * A provider that records who got a message. `onRequest(n)` may refuse with a status, or kill.
   */
  const setUp = async (t, count, onRequest) => {
    const received = [];
    const api = await providerApi(t, async ({ body }, response) => {
      const { to } = JSON.parse(body);
      const refusal = await onRequest(api.requests.length, to);
      if (refusal === 429) return response.writeHead(429, { "retry-after": "0" }).end();
      received.push(...to);
    });
    const [cwd, env] = [folderWith(t, numbers(count)), {
      ...sinchEnv(api.url),
      DATABASE_URL: await create(t),
    }];
    const launch = (...flags) =>
      startTask(t, "broadcast", [...ARGS, "--provider=sinch-sms", ...flags], { cwd, env });
    return { api, received, launch };
  };

  test(
    `${name}: 10 rows, a 429 on row 3, a kill at row 6, then two resumes at once`,
    options,
    async (t) => {
      const { received, launch } = await setUp(t, 10, (n, [to]) => {
        if (n === 3) return 429;
        if (to === numbers(6)[5]) return first.stop("SIGKILL");
      });
      const first = launch("--batch-size=1");
      await first.exited;
      const resumes = [launch("--batch-size=1"), launch("--batch-size=1")];
      for (const resume of resumes) {
        assert.equal(await resume.exited, 1);
        assert.match(
          resume.stderr,
          /This continues the broadcast.*line 7: unknown.*--resend-unknown/s,
        );
        assertAccounted(resume.json(), received, 10);
      }
    },
  );

  test(`${name}: killed at random points and resumed, nobody gets two`, options, async (t) => {
    const { api, received, launch } = await setUp(t, 600, () => {});
    const kills = fc.sample(fc.tuple(fc.integer({ min: 1, max: 20 }), fc.nat(12)), {
      seed: 9,
      numRuns: 6,
    });
    for (const [requests, delayMs] of kills) {
      const target = api.requests.length + requests;
      const run = launch("--batch-size=2", "--rate=200");
      await until(() => api.requests.length >= target || run.code !== undefined);
      // Nothing is waited for: the delay only varies where in the other process the kill lands.
      await sleep(delayMs);
      await run.stop("SIGKILL");
    }
    const last = launch("--batch-size=2");
    await last.exited;
    assertAccounted(last.json(), received, 600);
    // At most the four requests in flight, of two recipients each, are in doubt for each kill.
    assert(last.json().filter(({ state }) => state === "unknown").length <= kills.length * 8);
  });
}

test("a number that sent STOP is skipped in any spelling, until it sends START", async (t) => {
  const api = await providerApi(t);
  const cwd = folderWith(t, ["(202) 555-0142", "(202) 555-0143"]);
  const env = {
    ...sinchEnv(api.url),
    SINCH_SMS_WEBHOOK_SECRET: secret,
    PUBLIC_URL: "https://hooks.example.test",
  };
  const server = await startServer(t, { cwd, env });
  async function receive(payload) {
    const { headers, body } = callback("sinch-sms", payload);
    assert((await fetch(`${server.url}/webhooks/sinch-sms`, { method: "POST", headers, body })).ok);
  }
  const send = async () =>
    (await runTask(t, "broadcast", [...ARGS, "--provider=sinch-sms", "--region=US"], { cwd, env }))
      .json();
  const optOuts = async (...args) =>
    (await runTask(t, "inbox", ["opt-outs", ...args, "--json"], { cwd })).json();

  await receive({ type: "mo_text", id: "1", from: "12025550142", body: "Stop" });
  await optOuts("add", "202-555-0143", "--region=US");
  assert.deepEqual((await optOuts()).map(({ address, source }) => [address, source]), [
    ["+12025550142", "sinch-sms"],
    ["+12025550143", "manual"],
  ]);
  assert.deepEqual((await send()).map(({ reason }) => reason), ["opted out", "opted out"]);
  assert.deepEqual(api.requests, []);

  await receive({ type: "mo_text", id: "2", from: "12025550142", body: "START" });
  await optOuts("remove", "+12025550143");
  const [{ messageId }] = await send();
  assert.equal(
    JSON.parse(api.requests[0].body).callback_url,
    "https://hooks.example.test/webhooks/sinch-sms",
  );
  await receive({
    type: "recipient_delivery_report_sms",
    batch_id: messageId,
    recipient: "12025550143",
    status: "Delivered",
  });
  assert.deepEqual((await send()).map(({ state, delivery }) => [state, delivery]), [[
    "sent",
    undefined,
  ], ["sent", "delivered"]]);
});

test("a bad row or bad credentials stop it before anything is sent", async (t) => {
  const { simulator, client } = simulated(t);
  const cwd = folderWith(t, [...numbers(2), "12"]);
  const MESSAGING_BASE_URL = serve(t, simulator.fetch);
  const send = (flags, env) =>
    runTask(t, "broadcast", [...ARGS, ...flags], { cwd, env: { MESSAGING_BASE_URL, ...env } });
  const sentCount = async () => (await client.messages.list()).items.length;

  assert.match((await send([])).stderr, /line 4: invalid.*Nothing was sent/s);
  const refused = await send(["--skip-invalid"], { MESSAGING_API_KEY: "wrong" });
  assert.match(refused.stderr, /error: .*401.*the same command continues\n$/);
  assert.deepEqual(refused.json().map(({ state }) => state), ["pending", "pending", "invalid"]);
  assert.equal(await sentCount(), 0);
  assert.equal((await send(["--skip-invalid"])).code, 0);
  for (let i = 0; i < 2; i++) await send(["--skip-invalid", "--new=again"]);
  assert.equal(await sentCount(), 4);
});

test("two first runs that overlap both say that they share the broadcast", async (t) => {
  let second;
  const api = await providerApi(t, async () => {
    second = launch();
    await second.says(/This continues the broadcast/);
    // The first run's request stays open until the second run has begun.
    const runs = () => inbox.store.database.read("SELECT runs FROM inbox_broadcasts");
    await until(async () => (await runs())[0].runs === 2);
  });
  const cwd = folderWith(t, numbers(2));
  const inbox = await openInbox(t, `sqlite:${cwd}/data/inbox.db`);
  const launch = () =>
    startTask(t, "broadcast", [...ARGS, "--provider=sinch-sms"], { cwd, env: sinchEnv(api.url) });
  const first = launch();
  assert.equal(await first.exited, 0);
  assert.equal(await second.exited, 0);
  assert.equal(api.requests.length, 1);
  for (const { stderr } of [first, second]) {
    assert.equal(stderr.match(/This continues/g)?.length, 1);
  }
});

test("Ctrl-C accounts for every row, and tells this run's sends from earlier ones", async (t) => {
  let run;
  const api = await providerApi(t, async () => {
    run.stop("SIGINT");
    await run.says(/Stopping: waiting for the requests in flight/);
  });
  const cwd = folderWith(t, numbers(3));
  for (
    const totals of ["1 sent, 2 pending", "1 sent earlier through sinch-sms, 1 sent, 1 pending"]
  ) {
    const flags = ["--provider=sinch-sms", "--batch-size=1"];
    run = startTask(t, "broadcast", [...ARGS, ...flags], { cwd, env: sinchEnv(api.url) });
    assert.equal(await run.exited, 1);
    assert.match(run.stderr, new RegExp(`3 rows: ${totals}\nerror: Stopped by SIGINT`));
  }
});
