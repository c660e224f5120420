// One run of reconciling with one provider: what its parts share, and how it paces and retries its
// requests.

import { MessagingError } from "../../core/errors.ts";
import { fieldsOf } from "../../core/json.ts";
import { DAY_MS, HOUR_MS, sleep } from "../../core/timing.ts";
import type { RequestOptions } from "../../http/options.ts";
import type { Inbox } from "../../inbox/inbox.ts";
import type { LookUp, LookUpPage } from "../../providers/shared/look_up.ts";
import { isUnreachable, retryWaitMs } from "../request.ts";

/** Messages older than this are no longer asked about. */
export const MAX_AGE_MS = 7 * DAY_MS;
/** How far a provider's clock may be from ours. */
export const SKEW_MS = 60_000;
const MAX_RATE_LIMITED_TRIES = 8;
const MAX_UNREACHABLE_TRIES = 3;
const MAX_WAIT_MS = 60_000;

/** How far the list of messages to one of our senders has been read. */
export interface InboundCheckpoint {
  since: number;
  /** Set while a pass is under way: when it began, and its next page. */
  pass?: { began: number; cursor?: string };
}

/** How far reconciling has got. It is stored, so that another process can go on from there. */
export interface Checkpoint {
  /** Our senders, each with how far its inbound messages have been read. */
  inbound: Array<[sender: string, checkpoint: InboundCheckpoint]>;
  /** The id of the last message that was searched for new senders. */
  sendersAfter: number;
  /** When the last complete run began. */
  askedAt: number;
  /**
   * If a run was cut short while it asked for statuses: when the last message that it asked about
   * was sent.
   */
  statusesAfter?: number;
  /**
   * The times of the latest requests for lists. They count towards the provider's rate limit in the
   * next run too.
   */
  listedAt: number[];
}

/** What the parts of a run share. */
export interface ReconcileRun {
  readonly inbox: Inbox;
  readonly queue: string | undefined;
  readonly provider: string;
  /** The sender that the outbox was given for this provider. */
  readonly from: string | undefined;
  readonly lookUp: LookUp;
  readonly signal: AbortSignal;
  readonly began: number;
  readonly checkpoint: Checkpoint;
  readonly found: { statuses: number; inbound: number; settled: number };
}

/**
 * Whether to ask about a message that was sent at this time. Some never get a final status, so
 * after its first hour a message is asked about only each time that its age has doubled.
 */
export function isWorthAsking({ began, checkpoint }: ReconcileRun, sentAt: number): boolean {
  const doublings = (time: number): number =>
    Math.floor(Math.log2(Math.max(0, time - sentAt) / HOUR_MS));
  return began - sentAt < MAX_AGE_MS &&
    (began - sentAt < HOUR_MS || doublings(began) > doublings(checkpoint.askedAt));
}

/** Makes one request, and repeats it after a failure that may pass. */
export async function requestWithRetries<T>(
  run: ReconcileRun,
  kind: "list" | "record",
  request: (options: RequestOptions) => Promise<T>,
): Promise<T> {
  const { signal } = run;
  for (let tries = 1;; tries++) {
    signal.throwIfAborted();
    if (kind === "list") await waitForTurn(run);
    try {
      return await request({ signal, maxRetries: 0 });
    } catch (error) {
      const { status } = fieldsOf(error);
      const allowed = status === 429
        ? MAX_RATE_LIMITED_TRIES
        : isUnreachable(error)
        ? MAX_UNREACHABLE_TRIES
        : 1;
      const waitMs = retryWaitMs(error, tries, MAX_WAIT_MS);
      if (tries >= allowed || waitMs > MAX_WAIT_MS) throw error;
      await sleep(waitMs, signal);
    }
  }
}

/** The pages of a list, from `cursor` on. */
export async function* requestPages<Item>(
  run: ReconcileRun,
  page: (cursor: string | undefined, options: RequestOptions) => Promise<LookUpPage<Item>>,
  cursor?: string,
): AsyncGenerator<LookUpPage<Item>> {
  const seen = new Set([cursor]);
  do {
    const result = await requestWithRetries(run, "list", (options) => page(cursor, options));
    yield result;
    cursor = result.next || undefined;
    if (cursor && seen.has(cursor)) {
      throw new MessagingError(`The pages of a list of ${run.provider} go in a circle`);
    }
    seen.add(cursor);
  } while (cursor);
}

async function waitForTurn(
  { lookUp: { listRate }, checkpoint, signal }: ReconcileRun,
): Promise<void> {
  if (!listRate) return;
  const waitMs = (checkpoint.listedAt.at(-listRate.count) ?? 0) + listRate.windowMs - Date.now();
  if (waitMs > 0) await sleep(Math.min(waitMs, listRate.windowMs), signal);
  checkpoint.listedAt = [...checkpoint.listedAt, Date.now()].slice(-listRate.count);
}
