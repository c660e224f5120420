import assert from "node:assert/strict";
import { startServer } from "../support/processes.ts";
import { tools } from "../support/tools.ts";
import { sleep } from "../support/wait.ts";
import { filledOutbox, numberOf, timed } from "./filled.ts";
import { eventLoad, webhookTask } from "./load.ts";

const PAGES = [
  "/",
  "/messages",
  `/messages?q=${numberOf(7).slice(2)}`,
  "/messages?q=0123",
  "/messages?q=rare+words",
  "/messages?q=offer",
  "/conversations",
  "/conversations?waiting=1",
  "/messages?group=failed",
  "/messages?group=sent",
  "/api/events?kind=status",
  "/api/events?kind=other",
  `/conversations/${numberOf(7)}`,
  "/events",
  "/broadcasts",
  "/opt-outs",
  "/api/stats",
];

export default async function* (t) {
  assert(tools.wrk, "This benchmark needs wrk");
  const { path, inbox } = await filledOutbox(t);
  const worker = inbox.work(() => {}, { concurrency: 2_000 });
  await inbox.idle();
  await worker.stop();
  const DATABASE_URL = `sqlite:${path}`;
  const env = { DATABASE_URL, CONSOLE_PORT: "0", CONSOLE_TOKEN: "token" };
  const { url } = await startServer(t, { task: "console", env });
  async function open(page) {
    const response = await fetch(url + page, { headers: { authorization: "Bearer token" } });
    assert.equal(response.status, 200, await response.text());
  }
  yield {
    title: "The console, with 1,000,000 messages from today and 1,050,000 events in SQLite",
    rounds: 7,
    contenders: Object.fromEntries(PAGES.map((page) => [page, timed(() => open(page))])),
  };

  // The load fails on any reply but 200.
  const measure = eventLoad(t);
  async function whileBrowsing(t) {
    let loading = true;
    const figures = measure(t, ...webhookTask({ DATABASE_URL })).finally(() => loading = false);
    for (let i = 0; loading; i++) await Promise.all([open(PAGES[i % PAGES.length]), sleep(200)]);
    return await figures;
  }
  yield {
    title: "The receiver on that file",
    rounds: 1,
    contenders: { "With the console in use": whileBrowsing },
  };
}
