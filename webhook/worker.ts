import { MessagingError, type WebhookEvent } from "@messaging/sdk";
import type { Inbox, RunContext, WorkOptions } from "@messaging/sdk/inbox";
import type { Outbox } from "@messaging/sdk/outbox";
import { MAX_TIMER_MS } from "../app/durations.ts";
import type { BoundedLog } from "../app/log.ts";
import type { Counts } from "./backend.ts";
import type { Sending } from "./sending.ts";

/**
 * How much longer than a run's deadline the worker may finish nothing before it counts as stuck.
 */
const SLACK_MS = 3_000;

/** Prints an event, or hands it to the user's handler. */
export type Runner = (event: WebhookEvent, context: RunContext) => Promise<void>;

/** The texts with which the server answers keywords. */
export type KeywordReplies = Partial<Record<"help" | "opt-out" | "opt-in", string>>;

interface Options extends WorkOptions {
  timeoutMs: number;
  log: BoundedLog;
  runs: Counts["runs"];
  replies?: KeywordReplies;
  providerAnswersKeywords?: boolean;
  /** While it is paused, no run that could send a message starts. */
  sending?: Sending;
  runnerSends: boolean;
}

/** Starts the inbox's worker, with its failures logged and its runs counted. */
export function startWorker(
  { inbox, outbox }: { inbox: Inbox; outbox: Outbox },
  runner: Runner,
  { log, runs, replies, providerAnswersKeywords, sending, runnerSends, timeoutMs, ...options }:
    Options,
): { check(): Promise<void>; stop(): Promise<void> } {
  let running = 0;
  let movedAt = performance.now();

  async function waitForSending(): Promise<void> {
    if (!sending?.pause) return;
    if (!await sending.pause) throw new Error("The server stopped while it looked for STOPs");
    movedAt = performance.now();
  }

  async function answer(event: WebhookEvent): Promise<void> {
    if (event.kind !== "inbound" || !event.intent) return;
    const text = replies?.[event.intent];
    if (!text || event.answered && providerAnswersKeywords !== false) return;
    await waitForSending();
    await outbox.reply(event, text).catch((error: unknown) => {
      if (!(error instanceof MessagingError)) throw error;
      // The outbox's worker keeps trying, and the handler need not wait for that.
      log.write("warning", `The answer to ${event.intent} was not sent: ${error.message}`);
    });
  }

  const { stop } = inbox.work(async (event, context) => {
    if (!running) movedAt = performance.now();
    running++;
    try {
      await answer(event);
      if (runnerSends) await waitForSending();
      await runner(event, context);
      runs.done++;
    } finally {
      running--;
      movedAt = performance.now();
    }
  }, {
    ...options,
    // The inbox takes this as no deadline. The handler's process keeps its own.
    timeoutMs: MAX_TIMER_MS,
    onFailure({ id, attempt, error, retryInMs }): void {
      runs[retryInMs === undefined ? "dead" : "retry"]++;
      const next = retryInMs === undefined
        ? `it is dead until \`messaging inbox retry ${id}\``
        : `retrying in ${Math.ceil(retryInMs / 1000)} s`;
      log.write("error", `Event ${id} failed on attempt ${attempt}, ${next}`, error);
    },
    onStoreError(error): void {
      log.write("error", "The worker cannot use the store", error);
      sending?.noteLoss();
    },
  });

  async function check(): Promise<void> {
    const limitMs = timeoutMs + SLACK_MS;
    if (sending?.pause || performance.now() - movedAt < limitMs) return;
    if (running || (await inbox.stats()).lagMs > limitMs) {
      throw new Error(`The worker has events, and has finished none for over ${limitMs} ms`);
    }
  }
  return { check, stop };
}
