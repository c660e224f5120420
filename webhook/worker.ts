import type { EventHandler, Inbox, WorkOptions } from "@messaging/sdk/inbox";
import type { RunCounts } from "./backend.ts";
import { describe } from "../cli/command.ts";
import { retentionMs } from "../cli/database.ts";
import type { Settings } from "../cli/settings.ts";
import type { BoundedLog } from "./log.ts";

/** The worker's options, as far as the settings give them. */
export function workOptions(settings: Settings): WorkOptions {
  return {
    concurrency: settings.integer("WORKER_CONCURRENCY", 1),
    maxAttempts: settings.integer("WORKER_MAX_ATTEMPTS", 1),
    retryDelayMs: settings.duration("WORKER_RETRY_DELAY_MS", 0),
    timeoutMs: settings.duration("WORKER_TIMEOUT_MS", 1),
    leaseMs: settings.duration("WORKER_LEASE_MS", 100),
    retentionMs: retentionMs(settings),
  };
}

/** Starts the inbox's worker, with its failures logged and its runs counted. */
export function startWorker(
  inbox: Inbox,
  handler: EventHandler,
  { log, runCounts, ...options }: WorkOptions & { log: BoundedLog; runCounts: RunCounts },
): void {
  inbox.work(async (event, context) => {
    if (await handler(event, context) instanceof Response) {
      log.write(
        "warning: the handler's Response is unused, since the reply has gone. Send with a client",
      );
    }
    runCounts.done++;
  }, {
    ...options,
    onFailure({ id, attempt, error, retryInMs }): void {
      runCounts[retryInMs === undefined ? "dead" : "retry"]++;
      const next = retryInMs === undefined
        ? `it is dead until \`deno task inbox retry ${id}\``
        : `retrying in ${Math.ceil(retryInMs / 1000)} s`;
      log.write(`Event ${id} failed on attempt ${attempt}, ${next}: ${describe(error)}`);
    },
    onStoreError: (error) => log.write(`The worker cannot use the store: ${describe(error)}`),
  });
}
