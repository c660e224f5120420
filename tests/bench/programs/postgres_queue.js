// Fills a queue on PostgreSQL, then times one worker that handles it all and records it as done.

import process from "node:process";
import { Logger, makeWorkerUtils, run } from "graphile-worker";
import pg from "pg";
import { PgBoss } from "pg-boss";
import { Inbox } from "../../../src/inbox/mod.ts";
import { openPostgresStore } from "../../../src/store/drivers/postgres.ts";
import { status } from "../../support/events.ts";
import { until } from "../../support/wait.ts";

const COUNT = 20_000;
const [library, connectionString, size, ahead = size] = process.argv.slice(2);
const pool = new pg.Pool({ connectionString });
const events = Array.from({ length: COUNT }, () => status(crypto.randomUUID()));
let handled = 0;

const queues = {
  async inbox() {
    const inbox = new Inbox(await openPostgresStore(pool));
    await inbox.add(events);
    return {
      start: () => inbox.work(() => handled++, { concurrency: Number(size) }),
      done: "SELECT count(*) FROM inbox_events WHERE state = 'done'",
    };
  },
  async graphile() {
    const logger = new Logger(() => () => {});
    const utils = await makeWorkerUtils({ connectionString, logger });
    await utils.migrate();
    await utils.addJobs(events.map((payload) => ({ identifier: "event", payload })));
    const localQueue = { size: Number(ahead) };
    const worker = { localQueue, completeJobBatchDelay: 0, failJobBatchDelay: 0 };
    const taskList = { event: () => void handled++ };
    return {
      start: () =>
        run({ connectionString, logger, taskList, concurrency: Number(size), preset: { worker } }),
      // It deletes a job that is done.
      done: `SELECT ${COUNT} - count(*) AS count FROM graphile_worker._private_jobs`,
    };
  },
  async boss() {
    const boss = await new PgBoss(connectionString).start();
    await boss.createQueue("events");
    await boss.insert("events", events.map((data) => ({ data })));
    const options = {
      batchSize: Number(size),
      pollingIntervalSeconds: 0.5,
      burstWhenBatchFull: true,
    };
    return {
      start: () =>
        boss.work("events", options, (jobs) => Promise.resolve(void (handled += jobs.length))),
      done: "SELECT count(*) FROM pgboss.job WHERE state = 'completed'",
    };
  },
};

const { start, done } = await queues[library]();
await pool.query("ANALYZE");
const started = performance.now();
await start();
await until(async () =>
  handled >= COUNT && Number((await pool.query(done)).rows[0].count) === COUNT
);
console.log(1000 * COUNT / (performance.now() - started));
process.exit(0);
