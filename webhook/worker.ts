import type { EventHandler, Inbox, WorkOptions } from "@messaging/sdk/inbox";
import type { RunCounts } from "./backend.ts";
import type { BoundedLog } from "./log.ts";
import { describe } from "./text.ts";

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
        ? `it is dead until \`messaging inbox retry ${id}\``
        : `retrying in ${Math.ceil(retryInMs / 1000)} s`;
      log.write(`Event ${id} failed on attempt ${attempt}, ${next}: ${describe(error)}`);
    },
    onStoreError: (error) => log.write(`The worker cannot use the store: ${describe(error)}`),
  });
}
