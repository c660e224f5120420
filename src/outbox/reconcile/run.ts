// One run of reconciling with one provider: what its parts share, and how it paces and retries its
// requests.

import { MessagingError } from "../../core/errors.ts";
import { fieldsOf } from "../../core/json.ts";
import { DAY_MS, HOUR_MS, sleep } from "../../core/timing.ts";
import type { RequestOptions } from "../../http/options.ts";
import type { Inbox } from "../../inbox/inbox.ts";
import type { LookUp, LookUpPage } from "../../providers/shared/look_up.ts";
import { isUnreachable, retryWaitMs } from "../sending/request.ts";
import type { SendRoute } from "../sending/routes.ts";

/** Messages older than this are no longer asked about. */
export const MAX_AGE_MS = 7 * DAY_MS;
/** How far a provider's clock may be from ours. */
export const SKEW_MS = 60_000;
const MAX_RATE_LIMITED_TRIES = 8;
const MAX_UNREACHABLE_TRIES = 3;
const MAX_WAIT_MS = 60_000;
/** When this many items fail one after another, the fault is the provider's, and not theirs. */
const MAX_FAILURES_IN_A_ROW = 5;
/** This bounds the checkpoint. An id that falls out is asked about when its age has doubled. */
const MAX_UNANSWERED = 500;

/** How far the list of messages to one of our senders has been read. */
export interface InboundCheckpoint {
  since: number;
  /** Set while a pass is under way: when it began, its next page, and where it starts if earlier. */
  pass?: { began: number; cursor?: string; rereadsFrom?: number };
  /** When the last day was last read again. It is absent until the provider has given a list. */
  rereadAt?: number;
  /** When a request last used this sender. */
  usedAt?: number;
  /** Why the last try to read its list failed. */
  unasked?: string;
  /** Whether that failure was down to the sender itself. */
  isRefused?: boolean;
}

/** One turn through the unknown sends and then the statuses, which may take several runs. */
export interface Round {
  began: number;
  /** The time and the reference of the last lost request that was asked about. */
  sendsAfter?: [at: number, reference: string];
  sendsDone?: boolean;
  /** The next page of the account's list of statuses. */
  list?: { since: string; cursor?: string };
}

/** How far reconciling has got. It is stored, so that another process can go on from there. */
export interface Checkpoint {
  /** Our senders, each with how far its inbound messages have been read. The next is the first. */
  inbound: Array<[sender: string, checkpoint: InboundCheckpoint]>;
  /** When the last complete round began. */
  askedAt: number;
  /** The round that is under way. */
  round?: Round;
  /** When the last message whose status this round asked for was sent. */
  statusesAfter?: number;
  /** That message's id, since many may have been sent at one time. */
  statusesAfterId?: number;
  /** The message ids and references that were asked about with no answer. */
  unanswered?: string[];
  /** The last failure of each half of a run, until that half succeeds. */
  failures?: Partial<Record<"inbound" | "round", { at: number; reason: string }>>;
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
  readonly route: SendRoute;
  /** All of the outbox's routes. */
  readonly routes: readonly SendRoute[];
  readonly lookUp: LookUp;
  readonly signal: AbortSignal;
  readonly began: number;
  readonly checkpoint: Checkpoint;
  readonly found: { statuses: number; inbound: number; settled: number };
  /** The failures that the run has gone on past. It rejects with the first when it ends. */
  readonly errors: unknown[];
}

/** Whether the provider has understood a request, and turned down what it asked about. */
export function isRefusal(error: unknown): boolean {
  return [400, 404, 422].includes(fieldsOf(error).status as number);
}

/**
 * Does `work` for each item, and goes on past those that fail. It throws when the provider itself
 * seems to be failing, since the rest would only wait for the same error. An item that
 * `failedBefore` is no evidence of that.
 */
export async function askEach<Item>(
  run: ReconcileRun,
  items: Iterable<Item>,
  failedBefore: (item: Item) => boolean,
  work: (item: Item) => Promise<void>,
): Promise<void> {
  let inARow = 0;
  for (const item of items) {
    run.signal.throwIfAborted();
    const isKnown = failedBefore(item);
    try {
      await work(item);
      inARow = 0;
    } catch (error) {
      if (run.signal.aborted) throw error;
      if (!isKnown && !isRefusal(error) && ++inARow >= MAX_FAILURES_IN_A_ROW) throw error;
      run.errors.push(error);
    }
  }
}

/** Whether the last question about this message id or reference got no answer. */
export function isUnanswered({ checkpoint }: ReconcileRun, id: string): boolean {
  return checkpoint.unanswered?.includes(id) ?? false;
}

/**
 * Runs `ask`. Unless it is answered, the next round asks about these ids again, whatever their age.
 * A refusal is an answer, since repeating the question would only make every run fail.
 */
export async function untilAnswered(
  { checkpoint }: ReconcileRun,
  ids: readonly string[],
  ask: () => Promise<void>,
): Promise<void> {
  const others = checkpoint.unanswered?.filter((id) => !ids.includes(id)) ?? [];
  checkpoint.unanswered = [...others, ...ids].slice(-MAX_UNANSWERED);
  await ask().catch((error: unknown) => {
    if (isRefusal(error)) checkpoint.unanswered = others;
    throw error;
  });
  checkpoint.unanswered = others;
}

/**
 * Whether to ask about a message that was sent at this time. Some never get a final status, so
 * after its first hour a message is asked about only each time that its age has doubled.
 */
export function isWorthAsking(run: ReconcileRun, id: string, sentAt: number): boolean {
  const { began, checkpoint } = run;
  const doublings = (time: number): number =>
    Math.floor(Math.log2(Math.max(0, time - sentAt) / HOUR_MS));
  return began - sentAt < MAX_AGE_MS &&
    (began - sentAt < HOUR_MS || doublings(began) > doublings(checkpoint.askedAt) ||
      isUnanswered(run, id));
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
