// The transaction before every request. Nothing is sent without its mark on disk, so no key goes twice.

import type { Provider } from "../model/events.ts";
import { batchKey, type MessageRecord } from "../model/message.ts";
import { admit, isReady, reopen, startAttempt } from "../model/transitions.ts";
import type { Database, Query } from "../store/database.ts";
import { changeMessages } from "../store/messages.ts";
import { optedOutAmong } from "../store/opt_outs.ts";
import { record, type RequestAnswer } from "./record.ts";
import { notSent } from "./request.ts";

/** How long to try to take back a claim whose commit may or may not have happened. */
const RELEASE_PATIENCE_MS = 10_000;

/** One caller's request that a message be sent. Each step returns a new job. */
export interface Job {
  /** The latest that is known of the message. Without an `id`, it is stored unless its key is. */
  readonly message: MessageRecord;
  /**
   * Returns the stored message as this caller wants it sent, or `undefined` to leave it alone. It may
   * be called more than once, so a second call must change nothing more.
   */
  readonly revise?: (stored: MessageRecord) => MessageRecord | undefined;
  /** Whether this job stored the message. */
  readonly created?: boolean;
  /** The reference of this job's latest request. */
  readonly reference?: string;
  /** The first error that kept its message from going out. */
  readonly error?: unknown;
}

/** The request that a claim is for. */
export interface PlannedRequest {
  provider: Provider;
  from: string;
  reference: string;
}

/** Jobs to store and, with a `request`, to claim for it. */
export interface Plan<J extends Job> {
  jobs: readonly J[];
  request?: PlannedRequest;
}

/** Jobs, sorted by what can be done for them. Each has its message as it is now. */
export interface Claim<J extends Job> {
  /** Marked as `sending`, for the planned request. */
  claimed: J[];
  /** They may be sent now, but not in that request. */
  held: J[];
  /** Nothing is to be sent now: they are finished, must wait, or are in another caller's hands. */
  skipped: J[];
  /** When the opt-outs were read. */
  checkedAt: number;
}

interface Decided {
  message: MessageRecord;
  group: "claimed" | "held" | "skipped";
}

/**
 * Stores the plans' messages and applies the rules for sending. For a plan with a `request`, it also
 * claims those that may go, and that still say what they said when they were put in that request.
 */
export async function claim<J extends Job>(
  database: Database,
  takePlans: () => ReadonlyArray<Plan<J>>,
): Promise<Array<Claim<J>>> {
  let uncommitted: Array<Claim<J>> = [];
  try {
    return await database.transaction(async (query) => {
      uncommitted = await claimWithin(query, takePlans());
      return uncommitted;
    });
  } catch (error) {
    // Only the answer to the COMMIT may have been lost. The marks would then turn into `unknown`,
    // although no request was made, so they are taken back.
    const answers = uncommitted.flatMap(({ claimed }, index): RequestAnswer[] => {
      const { jobs, request } = takePlans()[index]!;
      const keys = new Set(claimed.map(({ message }) => message.key));
      const messages = jobs.map(({ message }) => message).filter(({ key }) => keys.has(key));
      const result = { outcomes: notSent({ messages }, error) };
      return keys.size ? [{ envelope: { ...request!, messages }, result }] : [];
    });
    if (answers.length) await record(database, () => answers, RELEASE_PATIENCE_MS).catch(() => {});
    throw error;
  }
}

/** Stores the jobs' messages and applies the rules for sending, but claims none. */
export async function storeJobs<J extends Job>(
  database: Database,
  jobs: readonly J[],
): Promise<Claim<J>> {
  return (await claim(database, () => [{ jobs }]))[0]!;
}

/** What {@link claim} would make of each job's message, going by what the job knows. It only reads. */
export async function previewClaim(
  read: Query,
  jobs: readonly Job[],
): Promise<Array<{ message: MessageRecord; ready: boolean }>> {
  const optedOut = await optedOutAmong(read, jobs.map(({ message }) => message.person));
  return jobs.map((job) => {
    const { message, group } = review(job, job.message, optedOut, Date.now());
    return { message, ready: group === "held" };
  });
}

async function claimWithin<J extends Job>(
  query: Query,
  plans: ReadonlyArray<Plan<J>>,
): Promise<Array<Claim<J>>> {
  const checkedAt = Date.now();
  const entries = new Map(
    plans.flatMap((plan) => plan.jobs.map((job) => [job.message.key, { job, plan }])),
  );
  const plannedKeys = new Map(plans.map((plan) => [plan, batchKey(plan.jobs[0]!.message)]));
  const groups = new Map<string, Decided["group"]>();
  const messages = [...entries.values()].map(({ job }) => job.message);

  const changes = await changeMessages(query, messages, async (current, at) => {
    const optedOut = await optedOutAmong(query, current.map(({ person }) => person));
    const now = Date.now();
    return current.map((stored) => {
      const { job, plan } = entries.get(stored.key)!;
      const { jobs, request } = plan;
      const { message, group } = review(job, stored, optedOut, now);
      const fits = group === "held" && request && batchKey(message) === plannedKeys.get(plan);
      groups.set(message.key, fits ? "claimed" : group);
      return fits
        ? startAttempt(message, { ...request, at, shared: jobs.length > 1 || undefined })
        : message;
    });
  });

  return plans.map(({ jobs, request }) => {
    const result: Claim<J> = { claimed: [], held: [], skipped: [], checkedAt };
    for (const job of jobs) {
      const { before, after: message } = changes.get(job.message.key)!;
      const group = groups.get(message.key)!;
      const reference = group === "claimed" ? request!.reference : job.reference;
      result[group].push({ ...job, message, reference, created: job.created || !before });
    }
    return result;
  });
}

function review(
  job: Job,
  stored: MessageRecord,
  optedOut: ReadonlyMap<string, unknown>,
  now: number,
): Decided {
  const wanted = wantedBy(job, stored);
  if (!wanted) return { message: stored, group: "skipped" };
  const message = admit(wanted, optedOut.has(wanted.person), now);
  return { message, group: isReady(message, now) ? "held" : "skipped" };
}

function wantedBy({ revise, reference }: Job, stored: MessageRecord): MessageRecord | undefined {
  if (stored.id === undefined || !revise) return stored;
  const last = stored.attempts.at(-1);
  // What this job itself has just given back, it may take again, without waiting for its new time.
  if (last?.state !== "pending" || last.reference !== reference) return revise(stored);
  // A broadcast's row that may have gone out in an earlier run was given back as unknown.
  const givenBackAsUnknown = stored.state === "unknown" && stored.broadcast !== undefined;
  return givenBackAsUnknown ? reopen(stored, undefined) : stored;
}
