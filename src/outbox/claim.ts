// A claim is the transaction before every request. It marks the messages as `sending` on disk, so
// that no other process, and no restart, can send the same key again.

import type { Provider } from "../model/events.ts";
import { isOutside, type LimitName, type SendLimits, stopAtLimit } from "../model/limits.ts";
import { batchKey, type MessageRecord } from "../model/message.ts";
import { admit, isReady, reopen, startAttempt } from "../model/transitions.ts";
import type { Database, Query } from "../store/database.ts";
import { changeMessages } from "../store/messages.ts";
import { optedOutAmong } from "../store/opt_outs.ts";
import { countAgainstLimits } from "./limits.ts";
import { type FinishedRequest, recordResults } from "./record.ts";
import { notSent } from "./request.ts";

/** How long to try to take back a claim whose commit may or may not have happened. */
const RELEASE_RETRY_MS = 10_000;

/** One caller's request that a message be sent. Each step returns a new job. */
export interface Job {
  /** The latest that is known of the message. Without an `id`, it is stored unless its key is. */
  readonly message: MessageRecord;
  /**
   * Returns the stored message as this caller wants it sent, or `undefined` to leave it alone. It
   * may be called more than once, so a second call must change nothing more.
   */
  readonly revise?: (stored: MessageRecord) => MessageRecord | undefined;
  /** Whether this job stored the message. */
  readonly created?: boolean;
  /** The reference of this job's latest request. */
  readonly reference?: string;
  /** The first error that kept its message from going out. */
  readonly error?: unknown;
  /** The limit that its latest claim ran into. */
  readonly limit?: LimitName;
}

/** Where claims are made, and the limits that they keep to. */
export interface ClaimContext {
  readonly database: Database;
  readonly limits: SendLimits;
}

/** The request that a claim is for. */
export interface PlannedRequest {
  provider: Provider;
  from: string;
  reference: string;
}

/** Jobs to store and, with a `request`, to claim for it. */
export interface ClaimPlan<J extends Job> {
  jobs: readonly J[];
  request?: PlannedRequest;
}

/** Jobs, sorted by what can be done for them. Each has its message as it is now. */
export interface ClaimResult<J extends Job> {
  /** Marked as `sending`, for the planned request. */
  claimed: J[];
  /** They may be sent now, but not in that request. */
  ready: J[];
  /**
   * Nothing is to be sent now: they are finished, must wait, or are being sent by another caller.
   */
  declined: J[];
  /** When the opt-outs were read. */
  checkedAt: number;
}

interface Review {
  message: MessageRecord;
  group: "claimed" | "ready" | "declined";
}

/**
 * Stores the plans' messages and applies the rules for sending. For a plan with a `request`, it
 * also claims those that may go, and that still say what they said when they were put in that
 * request.
 */
export async function claim<J extends Job>(
  context: ClaimContext,
  takePlans: () => ReadonlyArray<ClaimPlan<J>>,
): Promise<Array<ClaimResult<J>>> {
  let uncommitted: Array<ClaimResult<J>> = [];
  try {
    return await context.database.transaction(async (query) => {
      uncommitted = await claimWithin(query, context.limits, takePlans());
      return uncommitted;
    });
  } catch (error) {
    // The transaction may have committed even though it reported an error. Its messages would then
    // become `unknown` although no request was made, so they are made pending again.
    const finished = uncommitted.flatMap(({ claimed }, index): FinishedRequest[] => {
      const { jobs, request: planned } = takePlans()[index]!;
      const keys = new Set(claimed.map(({ message }) => message.key));
      const messages = jobs.map(({ message }) => message).filter(({ key }) => keys.has(key));
      const result = { outcomes: notSent({ messages }, error) };
      return keys.size ? [{ request: { ...planned!, messages }, result }] : [];
    });
    if (finished.length) {
      await recordResults(context, () => finished, RELEASE_RETRY_MS).catch(() => {});
    }
    throw error;
  }
}

/** Stores the jobs' messages and applies the rules for sending, but claims none. */
export async function storeJobs<J extends Job>(
  context: ClaimContext,
  jobs: readonly J[],
): Promise<ClaimResult<J>> {
  return (await claim(context, () => [{ jobs }]))[0]!;
}

/**
 * What {@link claim} would make of each job's message, going by what the job knows. It only reads.
 */
export async function previewClaim(
  { database: { read }, limits }: ClaimContext,
  jobs: readonly Job[],
): Promise<Array<{ message: MessageRecord; ready: boolean }>> {
  const optedOut = await optedOutAmong(read, jobs.map(({ message }) => message.person));
  return jobs.map((job) => {
    const { message, group } = review(job, job.message, { optedOut, limits, now: Date.now() });
    return { message, ready: group === "ready" };
  });
}

async function claimWithin<J extends Job>(
  query: Query,
  limits: SendLimits,
  plans: ReadonlyArray<ClaimPlan<J>>,
): Promise<Array<ClaimResult<J>>> {
  const checkedAt = Date.now();
  const entries = new Map(
    plans.flatMap((plan) => plan.jobs.map((job) => [job.message.key, { job, plan }])),
  );
  const plannedKeys = new Map(plans.map((plan) => [plan, batchKey(plan.jobs[0]!.message)]));
  const groups = new Map<string, Review["group"]>();
  const beforeClaim = new Map<string, MessageRecord>();
  const messages = [...entries.values()].map(({ job }) => job.message);

  const changes = await changeMessages(query, messages, async (current, at) => {
    const optedOut = await optedOutAmong(query, current.map(({ person }) => person));
    const now = Date.now();
    return current.map((stored) => {
      const { job, plan } = entries.get(stored.key)!;
      const { jobs, request } = plan;
      const { message, group } = review(job, stored, { optedOut, limits, now });
      const fits = group === "ready" && request && batchKey(message) === plannedKeys.get(plan);
      groups.set(message.key, fits ? "claimed" : group);
      if (fits) beforeClaim.set(message.key, message);
      return fits
        ? startAttempt(message, { ...request, at, shared: jobs.length > 1 || undefined })
        : message;
    });
  });

  const claimed = [...entries.keys()]
    .filter((key) => groups.get(key) === "claimed")
    .map((key) => changes.get(key)!.after);
  // The limits are counted after the marks are written, so that two racing claims cannot both miss
  // each other. A message that turns out to be over a limit has its mark taken back.
  const over = await countAgainstLimits(query, limits, claimed);
  const takenBack = await changeMessages(
    query,
    claimed.filter(({ key }) => over.has(key)),
    (current) =>
      current.map(({ key, id, revision }) =>
        stopAtLimit({ ...beforeClaim.get(key)!, id, revision }, over.get(key)!)
      ),
  );
  for (const [key, { after }] of takenBack) {
    changes.get(key)!.after = after;
    groups.set(key, "declined");
  }

  return plans.map(({ jobs, request }) => {
    const result: ClaimResult<J> = { claimed: [], ready: [], declined: [], checkedAt };
    for (const job of jobs) {
      const { before, after: message } = changes.get(job.message.key)!;
      const group = groups.get(message.key)!;
      const reference = group === "claimed" ? request!.reference : job.reference;
      result[group].push({
        ...job,
        message,
        reference,
        created: job.created || !before,
        limit: over.get(message.key),
      });
    }
    return result;
  });
}

function review(
  job: Job,
  stored: MessageRecord,
  { optedOut, limits, now }: {
    optedOut: ReadonlyMap<string, unknown>;
    limits: SendLimits;
    now: number;
  },
): Review {
  const wanted = wantedBy(job, stored);
  if (!wanted) return { message: stored, group: "declined" };
  const message = admit(wanted, optedOut.has(wanted.person), now);
  const ready = isReady(message, now);
  // As with an opt-out, a broadcast is judged at once, and a single message when it is due.
  if ((ready || message.broadcast) && isOutside(limits.countries, message.to)) {
    return { message: stopAtLimit(message, "countries"), group: "declined" };
  }
  return { message, group: ready ? "ready" : "declined" };
}

function wantedBy({ revise, reference }: Job, stored: MessageRecord): MessageRecord | undefined {
  if (stored.id === undefined || !revise) return stored;
  const last = stored.attempts.at(-1);
  // If this job's own request has just failed, the job may try again at once, as on a fallback. Any
  // other change to the message is for `revise` to judge.
  if (last?.state !== "pending" || last.reference !== reference) return revise(stored);
  // A broadcast's row that `resendUnknown` reopened becomes `unknown` again when its request fails,
  // so it has to be reopened again.
  const givenBackAsUnknown = stored.state === "unknown" && stored.broadcast !== undefined;
  return givenBackAsUnknown ? reopen(stored, undefined) : stored;
}
