import { MessagingError, type WebhookEvent } from "@messaging/sdk";
import type { Inbox, WorkOptions } from "@messaging/sdk/inbox";
import type { Outbox, ServerContext } from "@messaging/sdk/outbox";
import type { RunCounts } from "./backend.ts";
import type { ServerHandler } from "./event_handler.ts";
import type { BoundedLog } from "./log.ts";
import { describe } from "./text.ts";

/** The texts with which the server answers keywords. */
export type KeywordReplies = Partial<Record<"help" | "opt-out" | "opt-in", string>>;

/** Starts the inbox's worker, with its failures logged and its runs counted. */
export function startWorker(
  { inbox, outbox }: { inbox: Inbox; outbox: Outbox },
  handler: ServerHandler,
  { log, runCounts, replies, ...options }: WorkOptions & {
    log: BoundedLog;
    runCounts: RunCounts;
    replies?: KeywordReplies;
  },
): void {
  async function answer(event: WebhookEvent): Promise<void> {
    const text = event.kind === "inbound" && event.intent && !event.answered &&
      replies?.[event.intent];
    if (!text) return;
    await outbox.reply(event, text).catch((error: unknown) => {
      if (!(error instanceof MessagingError)) throw error;
      // The outbox's worker keeps trying, and the handler need not wait for that.
      log.write(`The answer to ${event.intent} was not sent: ${describe(error)}`);
    });
  }
  inbox.work(async (event, run) => {
    await answer(event);
    const context: ServerContext = {
      attempt: run.attempt,
      get signal() {
        return run.signal;
      },
      inbox,
      outbox,
    };
    if (await handler(event, context) instanceof Response) {
      log.write(
        "warning: the handler's Response is unused, since the reply has gone. Use outbox.reply",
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
