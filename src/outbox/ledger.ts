// The two transactions around every request: the claim before it, and the record after it.

import { backoffMs, sleep } from "../core/timing.ts";
import { type Database, type Dialect, type Query, readClock } from "../store/database.ts";
import { applyReports, earlyReports, optOutsOf, settleAfterCommit } from "../store/deliveries.ts";
import {
  findMessages,
  insertMessages,
  LEASE_MS,
  lockMessages,
  saveMessages,
  type StoredAttempt,
  type StoredMessage,
} from "../store/messages.ts";
import { optedOutAmong, recordDecisions } from "../store/opt_outs.ts";
import { sharedTransaction } from "../store/shared_transaction.ts";
import { admit, close, release } from "./rules.ts";
import { type Outcome, type Verdict, waitMs } from "./verdicts.ts";

const MAX_RETRY_DELAY_MS = 900_000;
/** A caller that retries in a tight loop must not make a record grow without end. */
const MAX_UNSENT_ATTEMPTS = 100;
/** How long a store that is locked or away gets to take the provider's answer. */
const RECORD_PATIENCE_MS = 60_000;

/** One call's wish to send a message. The ledger keeps it up to date. */
export interface Order {
  /** The latest that is known of the message. Without an `id`, it is stored unless its key is. */
  message: StoredMessage;
  /** Prepares the stored message for this call, or returns `false` to leave it alone. */
  revise?(stored: StoredMessage): boolean;
  /** Whether it could be sent at the last look. */
  ready?: boolean;
  /** Whether this call has changed the record. */
  acted?: boolean;
  /** The reference of this call's latest request for it. */
  reference?: string;
}

/** Plans the request for a message that may be sent, or declines to. */
export type Plan = (message: StoredMessage) => Request | undefined;

type Request = Pick<StoredAttempt, "provider" | "from" | "reference" | "shared">;

interface Claim {
  order: Order;
  plan?: Plan;
}

interface Answer {
  order: Order;
  outcome: Outcome;
  verdict: Verdict;
}

/** What each order's message would become if it were claimed now. Nothing is written. */
export async function foresee(read: Query, orders: readonly Order[]): Promise<StoredMessage[]> {
  const copies = orders.map(({ message }) => ({ ...message }));
  await judge(read, orders, copies);
  return copies;
}

/** Writes claims and records. Requests that run side by side share their statements. */
export class Ledger {
  readonly database: Database;
  readonly #claim: (claims: readonly Claim[]) => Promise<void>;
  readonly #record: (answers: readonly Answer[]) => Promise<Map<Order, StoredMessage>>;

  constructor(database: Database) {
    const { dialect } = this.database = database;
    const keyOf = ({ order }: Claim): string => order.message.key;
    this.#claim = sharedTransaction(database, keyOf, (query, all) => claim(query, dialect, all));
    this.#record = sharedTransaction(
      database,
      keyOf,
      (query, all: Answer[]) => record(query, dialect, all),
    );
  }

  /**
   * Stores the orders, checks the opt-outs, and marks as `sending` those that may go out and that
   * `plan` takes. Nothing is sent without that mark on disk, so nobody gets two.
   */
  claim(orders: readonly Order[], plan?: Plan): Promise<void> {
    return this.#claim(orders.map((order) => ({ order, plan })));
  }

  /** Records how the request for these orders ended. The answer exists nowhere else, so it persists. */
  async record(orders: readonly Order[], verdict: Verdict): Promise<void> {
    const { database } = this;
    const answers = orders.map((order, at) => ({ order, verdict, outcome: verdict.outcomes[at]! }));
    const deadline = performance.now() + RECORD_PATIENCE_MS;
    for (let failures = 1;; failures++) {
      try {
        const recorded = await this.#record(answers);
        const messages = orders.map((order) => order.message = recorded.get(order)!);
        return await settleAfterCommit(database, () => earlyReports(database.read, messages));
      } catch (error) {
        if (performance.now() > deadline) throw error;
        await sleep(backoffMs(failures, 100, 2_000));
      }
    }
  }
}

async function claim(query: Query, dialect: Dialect, claims: readonly Claim[]): Promise<void> {
  const now = await readClock(query, dialect);
  async function decide(own: readonly Claim[], messages: StoredMessage[]): Promise<void> {
    await judge(query, own.map(({ order }) => order), messages);
    own.forEach(({ order, plan }, index) => {
      const message = order.message = messages[index]!;
      const request = order.ready ? plan?.(message) : undefined;
      if (request) begin(message, request, now);
    });
  }

  const fresh = claims.filter(({ order }) => order.message.id === undefined);
  const drafts = fresh.map(({ order }) => ({ ...order.message, createdAt: now, updatedAt: now }));
  await decide(fresh, drafts);
  await insertMessages(query, drafts);
  const inserted = new Set(fresh.filter(({ order }) => order.message.id !== undefined));
  for (const { order } of inserted) order.acted = true;

  const known = claims.filter((claim) => !inserted.has(claim));
  if (!known.length) return;
  const orders = known.map(({ order }) => order);
  const stored = await reread(query, dialect, orders, "lock");
  const before = stored.map((message) => JSON.stringify(message));
  await decide(known, stored);
  const changed = orders.filter(({ message }, index) => JSON.stringify(message) !== before[index]);
  for (const order of changed) order.acted = true;
  await saveMessages(query, changed.map(({ message }) => message), now);
}

async function record(
  query: Query,
  dialect: Dialect,
  answers: readonly Answer[],
): Promise<Map<Order, StoredMessage>> {
  const messages = await lockMessages(query, dialect, answers.map(({ order }) => order.message));
  const now = await readClock(query, dialect);
  answers.forEach((answer, index) => conclude(messages[index]!, answer));
  applyReports(messages, await earlyReports(query, messages), now);
  await saveMessages(query, messages, now);
  await recordDecisions(query, dialect, optOutsOf(messages));
  return new Map(answers.map(({ order }, index) => [order, messages[index]!]));
}

/** The stored messages of these orders, in their order. */
export async function reread(
  query: Query,
  dialect: Dialect,
  orders: readonly Order[],
  lock?: "lock",
): Promise<StoredMessage[]> {
  const found = await findMessages(query, dialect, orders.map(({ message }) => message.key), lock);
  const byKey = new Map(found.map((message) => [message.key, message]));
  return orders.map(({ message }) => byKey.get(message.key) ?? message);
}

async function judge(
  query: Query,
  orders: readonly Order[],
  messages: StoredMessage[],
): Promise<void> {
  const optedOut = await optedOutAmong(query, messages.map(({ person }) => person));
  for (const [index, order] of orders.entries()) {
    const message = messages[index]!;
    const last = message.attempts.at(-1);
    // What this call itself gave back a moment ago, it may take again.
    const own = last?.state === "pending" && last.reference === order.reference &&
      (message.state === "pending" || message.state === "unknown");
    if (own) message.state = "pending";
    const wanted = own || message.id === undefined || (order.revise?.(message) ?? true);
    order.ready = wanted && admit(message, optedOut.has(message.person), Date.now());
  }
}

function begin(message: StoredMessage, request: Request, now: number): void {
  const { provider, from, reference, shared } = request;
  const attempts = [...message.attempts];
  attempts.push({ at: now, provider, from, reference, shared, state: "sending" });
  const unsent = attempts.filter(({ state }) => state === "pending");
  if (unsent.length > MAX_UNSENT_ATTEMPTS) attempts.splice(attempts.indexOf(unsent[0]!), 1);
  Object.assign(message, { state: "sending", attempts, dueAt: now + LEASE_MS });
  message.reason = message.cause = undefined;
}

function conclude(message: StoredMessage, { order, outcome, verdict }: Answer): void {
  const { state, messageId, reason, cause } = outcome;
  const { error, divide } = verdict;
  const attempt = message.attempts.find(({ reference }) => reference === order.reference);
  // A report may have come first, and it knows better than a lost reply.
  if (!attempt || attempt.state === "sent") return;
  Object.assign(attempt, { state, messageId, reason });
  // This request outlived its lease, and somebody has sent the message again.
  if (attempt !== message.attempts.at(-1)) return;

  message.provider = state === "pending" ? undefined : attempt.provider;
  message.cause = cause;
  if (state === "sent") Object.assign(message, { state, messageId, reason, dueAt: undefined });
  else if (state !== "pending") close(message, state, reason);
  else {
    const wait = divide ? 0 : waitMs(error, message.attempts.length, MAX_RETRY_DELAY_MS);
    release(
      message,
      reason,
      Math.round(Math.min(Date.now() + wait, message.expiresAt ?? Infinity)),
    );
  }
}
