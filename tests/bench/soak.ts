import assert from "node:assert/strict";
import { closeSync, createReadStream, openSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { openInbox } from "../support/databases.ts";
import { freePort } from "../support/net.ts";
import { startServer } from "../support/processes.ts";
import { tempDir } from "../support/tools.ts";
import { sleep } from "../support/wait.ts";
import { hmac } from "../support/webhooks.ts";

const COUNT = 1_000_000;

/** Posts each event until it is acknowledged, as a provider does. */
async function post(url, id) {
  const body = JSON.stringify({ id: `${id}`, status: "delivered" });
  const init = { method: "POST", headers: { authorization: hmac("mySecret", body) }, body };
  const acknowledged = () => fetch(url, init).then(async (reply) => (await reply.text(), reply.ok));
  while (!await acknowledged().catch(() => false)) await sleep(100);
}

async function soak(t) {
  const cwd = tempDir(t);
  const env = { PORT: `${freePort()}`, WORKER_LEASE_MS: "1000" };
  const printed = openSync(join(cwd, "printed"), "a");
  const start = () => startServer(t, { cwd, env, stdio: ["ignore", printed, "pipe"] });
  let server = await start();
  let [next, kills, sending] = [0, 0, true];
  Promise.all(Array.from({ length: 64 }, async () => {
    while (next < COUNT) await post(`${server.url}/webhooks`, next++);
  })).then(() => sending = false);
  for (; sending; kills++) {
    await sleep(1_000 + kills * 1_237 % 4_000);
    await server.stop("SIGKILL");
    server = await start();
  }
  await (await openInbox(t, `sqlite:${cwd}/data/inbox.db`)).idle();
  await server.stop();
  closeSync(printed);

  const runs = new Uint8Array(COUNT);
  for await (const line of createInterface(createReadStream(join(cwd, "printed")))) {
    for (const [, id] of line.matchAll(/"messageId":"(\d+)"/g)) runs[id]++;
  }
  const lost = runs.filter((count) => count === 0).length;
  assert.equal(lost, 0);
  return { SIGKILLs: kills, lost, "handled again": runs.filter((count) => count > 1).length };
}

export default async function* () {
  yield { title: "1,000,000 events through SIGKILLs", rounds: 1, contenders: { SQLite: soak } };
}
