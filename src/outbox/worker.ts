import { notify } from "../core/notify.ts";
import { sleep } from "../core/timing.ts";
import { MAX_TIMER_MS, requireCount, requireMs } from "../core/validate.ts";
import { dueMessages } from "../store/message_lists.ts";
import type { StoredMessage } from "../store/messages.ts";
import type { Courier } from "./courier.ts";
import { Dispatcher } from "./dispatcher.ts";
import type { Order } from "./ledger.ts";
import type { OutboxWorker, OutboxWorkOptions } from "./types.ts";
import { waitMs } from "./verdicts.ts";

/** A round is short, so that a long broadcast does not keep a single message waiting. */
const BATCHES_PER_ROUND = 64;
const MAX_PAUSE_MS = 60_000;

/** Sends what is due, until it is stopped. The claim keeps several workers out of each other's way. */
export function startWorker(
  courier: Courier,
  { concurrency = 4, pollIntervalMs = 1_000, onError }: OutboxWorkOptions,
): OutboxWorker {
  requireCount("concurrency", concurrency);
  requireMs("pollIntervalMs", pollIntervalMs);
  const stopping = new AbortController();
  let round = new AbortController();
  const newDispatcher = (): Dispatcher<Order> =>
    new Dispatcher({
      courier,
      concurrency,
      stop: round = new AbortController(),
      pauseMs: () => undefined,
    });

  async function work(): Promise<void> {
    let dispatcher = newDispatcher();
    for (let failures = 0; !stopping.signal.aborted;) {
      let pauseMs = pollIntervalMs;
      try {
        const due = await findDue(courier);
        await dispatcher.dispatch(
          due.map((message) => ({ message, revise: isDue })),
          BATCHES_PER_ROUND,
        );
        // An idle poll says nothing about whether the provider is back.
        if (due.length) [failures, pauseMs] = [0, 0];
      } catch (error) {
        if (stopping.signal.aborted) return;
        notify(onError, error);
        pauseMs = Math.min(waitMs(error, ++failures, MAX_PAUSE_MS), MAX_TIMER_MS);
        dispatcher = newDispatcher();
      }
      // Even with no pause, a timer lets the rest of the program run.
      await sleep(pauseMs, stopping.signal).catch(() => {});
    }
  }

  const stopped = work();
  return {
    stop() {
      stopping.abort();
      round.abort();
      return stopped;
    },
  };
}

/** Another worker may have tried it since it was read, and given it a later time. */
function isDue({ dueAt = Infinity }: StoredMessage): boolean {
  return dueAt <= Date.now();
}

async function findDue(courier: Courier): Promise<StoredMessage[]> {
  const due: StoredMessage[] = [];
  const channels = new Map(courier.routes.map(({ channel }) => [channel.provider, channel]));
  for (const bulk of [false, true]) {
    for (const [via, { maxRecipients }] of channels) {
      const limit = Math.max(BATCHES_PER_ROUND, bulk ? Math.min(maxRecipients, 1_000) : 0);
      due.push(
        ...await dueMessages(courier.ledger.database, { via, bulk, now: Date.now(), limit }),
      );
    }
  }
  return due.filter((message) => courier.routesFor(message).length);
}
