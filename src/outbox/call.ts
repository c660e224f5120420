// Sending one message while its caller waits.

import { sleep } from "../core/timing.ts";
import type { Database } from "../store/database.ts";
import { findMessages } from "../store/message_rows.ts";
import { type Job, storeJobs } from "./claim.ts";
import { Scheduler, type SendPath } from "./scheduler.ts";

/** How often a call checks whether another call's request for the same key has ended. */
const POLL_MS = 50;

/**
 * Sends a job's message if it may go now. If another call or a worker is sending it, this waits for
 * that request to end. It rejects if the message certainly did not go out on any route.
 */
export async function sendNow(path: SendPath, wanted: Job): Promise<Job> {
  const { database, pacer, routes } = path;
  // A message that may have to wait for the rate limit or a token is stored first. It can then be
  // read or cancelled meanwhile, and a repeat of its key need not wait at all. Any other message is
  // stored by its claim, which saves a commit.
  const mayWait = pacer.isLimited || routes.some(({ client }) => client.preparesSlowly);
  let storeFirst = mayWait || wanted.message.id !== undefined;
  for (let job = wanted;; storeFirst = true) {
    const stored = storeFirst ? await storeJobs(path, [job]) : undefined;
    job = stored?.declined[0] ?? await schedule(path, stored?.ready[0] ?? job);

    const { key, state, attempts } = job.message;
    const own = attempts.find(({ reference }) => reference === job.reference);
    if (own?.state === "pending" && state === "pending" && job.error !== undefined) throw job.error;
    if (state !== "sending") return job;
    await waitWhileSending(database, key);
  }
}

async function waitWhileSending({ read }: Database, key: string): Promise<void> {
  while (true) {
    await sleep(POLL_MS);
    const [message] = await findMessages(read, [key]);
    if (message?.state !== "sending") return;
  }
}

async function schedule(path: SendPath, job: Job): Promise<Job> {
  let scheduler: Scheduler<Job> | undefined;
  try {
    return await new Promise<Job>((onDone, onStoreError) => {
      scheduler = new Scheduler(path, { mode: "call", concurrency: 1, onDone, onStoreError });
      scheduler.add([job]);
    });
  } finally {
    await scheduler?.close();
  }
}
