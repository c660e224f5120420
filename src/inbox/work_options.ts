import { DAY_MS } from "../core/timing.ts";
import { requireCount, requireMs } from "../core/validate.ts";
import type { WebhookEvent } from "../model/events.ts";

/** How long handled events are kept by default. */
export const RETENTION_MS = 30 * DAY_MS;
/** How long status histories are kept by default. */
export const HISTORY_MS = 400 * DAY_MS;

/** What a handler is told about its run. */
export interface RunContext {
  /** 1 for the first run of this event. A crash uses up an attempt too. */
  readonly attempt: number;
  /** Aborts when the run passes its deadline, or when another worker has taken the event over. */
  readonly signal: AbortSignal;
}

/** Handles one event, at least once. Return to finish it, or throw to have it retried. */
export type EventHandler = (event: WebhookEvent, context: RunContext) => unknown;

/** Throw this from a handler when retrying cannot help. The event is dead at once. */
export class PermanentError extends Error {
  /** The name of the class. */
  override name = "PermanentError";
  /** What the worker looks for, so any error with `permanent: true` has the same effect. */
  readonly permanent = true;
}

/** A run that did not succeed. */
export interface HandlerFailure {
  /** The inbox's number for the event, which `retry` takes. */
  id: number;
  /** The event. */
  event: WebhookEvent;
  /** What the handler threw. */
  error: unknown;
  /** Which attempt this was. */
  attempt: number;
  /** The wait before the next attempt. Absent when the event is now dead. */
  retryInMs?: number;
}

/** Options for `inbox.work`. */
export interface WorkOptions {
  /**
   * How many events are handled at once.
   * @default 32
   */
  concurrency?: number;
  /**
   * How many attempts an event gets before it is dead. The default spans two to three hours.
   * @default 15
   */
  maxAttempts?: number;
  /**
   * The wait after a first failure. It doubles each time up to an hour, less a random part of up to
   * half.
   * @default 1_000
   */
  retryDelayMs?: number;
  /**
   * The handler's deadline. A run that passes it counts as failed, and its signal aborts.
   * @default 60_000
   */
  timeoutMs?: number;
  /**
   * How long after a worker dies its events go to another. A live worker renews its leases.
   * @default 15_000
   */
  leaseMs?: number;
  /**
   * How often to look for retries and for other processes' events. Events added through the same
   * `Inbox` start at once.
   * @default 1_000
   */
  pollIntervalMs?: number;
  /**
   * How long handled events, the texts of sent messages, and who wrote when are kept. Pending and
   * dead events are never pruned.
   * @default 2_592_000_000 (30 days)
   */
  retentionMs?: number;
  /**
   * How long status histories are kept.
   * @default 34_560_000_000 (400 days)
   */
  historyMs?: number;
  /** Told of each failed run, for your logs. An error from it is ignored. */
  onFailure?: (failure: HandlerFailure) => void;
  /** Told when the store fails. The worker keeps trying. An error from it is ignored. */
  onStoreError?: (error: unknown) => void;
}

/** A running worker. */
export interface InboxWorker {
  /** Claims no more events, and resolves when the running handlers have ended and been recorded. */
  stop(): Promise<void>;
}

/** {@link WorkOptions} with every default filled in. */
export type WorkPolicy =
  & Required<Omit<WorkOptions, "onFailure" | "onStoreError">>
  & WorkOptions;

/** Checks the options, and fills in the defaults. */
export function toPolicy(options: WorkOptions): WorkPolicy {
  return {
    ...options,
    concurrency: requireCount("concurrency", options.concurrency ?? 32),
    maxAttempts: requireCount("maxAttempts", options.maxAttempts ?? 15),
    retryDelayMs: requireMs("retryDelayMs", options.retryDelayMs ?? 1_000, 0),
    timeoutMs: requireMs("timeoutMs", options.timeoutMs ?? 60_000),
    leaseMs: Math.ceil(requireMs("leaseMs", options.leaseMs ?? 15_000)),
    pollIntervalMs: requireMs("pollIntervalMs", options.pollIntervalMs ?? 1_000),
    retentionMs: requireCount("retentionMs", options.retentionMs ?? RETENTION_MS, 0),
    historyMs: requireCount("historyMs", options.historyMs ?? HISTORY_MS, 0),
  };
}
