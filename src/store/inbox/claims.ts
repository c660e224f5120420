// How the inbox's workers take events, keep their leases, and record how each run ended.

import { groupBy } from "../../core/collections.ts";
import { inSlices, itemsPerStatement, placeholders, type Query, toColumn } from "../database.ts";

/**
 * Each statement is a round trip to PostgreSQL, and an id is small, so many go in one statement.
 */
const IDS_PER_STATEMENT = 512;

/** A worker's right to run one event. Every later change must show its token. */
export interface EventClaim {
  id: number;
  token: string;
  attempt: number;
  json: string;
  /** The contexts of the spans that its run links to, with spaces between them. */
  traces?: string | null;
}

/** The claim on an event that had been waiting. */
export interface WaitingEventClaim extends EventClaim {
  receivedAt: number;
}

/** How a run ended. With an error, the event is retried after `retryInMs`, or else it is dead. */
export interface RunResult {
  claim: EventClaim;
  error?: string;
  retryInMs?: number;
}

/** The worker's settings that its SQL depends on. */
export interface ClaimPolicy {
  leaseMs: number;
  maxAttempts: number;
}

/** The statements of a worker, inside one transaction. */
export class EventClaims {
  readonly #query: Query;
  readonly #policy: ClaimPolicy;

  constructor(query: Query, policy: ClaimPolicy) {
    this.#query = query;
    this.#policy = policy;
  }

  /** Claims up to `limit` pending events that came due at `since` or later, oldest first. */
  claimPending(limit: number, since: number): Promise<WaitingEventClaim[]> {
    return this.#claim("state = 'pending' AND due_at >= ?", since, limit);
  }

  /** Claims one event that {@link EventClaims.recover} left behind as a suspect. */
  claimSuspect(): Promise<EventClaim[]> {
    return this.#claim("state = 'running' AND attempts < ?", this.#policy.maxAttempts, 1);
  }

  /**
   * Deals with the events of a worker that has died, and returns those that are now out of
   * attempts. One of those events may be what killed the process. Events on their first attempt
   * simply become pending again. Those that have been through a crash before, or have only one
   * attempt left, become suspects: they stay `running` and are claimed one at a time. An event that
   * kills the process then cannot use up the attempts of the others.
   */
  async recover(): Promise<EventClaim[]> {
    const { now, among } = this.#query.dialect;
    const { maxAttempts } = this.#policy;
    const lapsed = (test: string): string =>
      among(`SELECT id FROM inbox_events WHERE state = 'running' AND due_at <= ${now} AND ${test}`);
    await this.#query(
      `UPDATE inbox_events SET state = 'pending', claim_token = NULL, due_at = received_at
       WHERE id ${lapsed("attempts < ?")}`,
      [Math.min(2, maxAttempts - 1)],
    );
    return await this.#query<EventClaim>(
      `UPDATE inbox_events SET state = 'dead', claim_token = NULL, due_at = ${now}, last_error = ?
       WHERE id ${lapsed("attempts >= ?")}
       RETURNING id, '' AS token, attempts AS attempt, event AS json`,
      [WORKER_DIED, maxAttempts],
    );
  }

  /** Extends the leases, and returns the claims that another worker has taken over. */
  async renew(claims: readonly EventClaim[]): Promise<EventClaim[]> {
    const lost: EventClaim[] = [];
    for (const group of byToken(claims)) {
      const set = `due_at = ${this.#query.dialect.now} + ${this.#policy.leaseMs}`;
      const held = new Set((await this.#update(group, set, "RETURNING id")).map(({ id }) => id));
      lost.push(...group.filter(({ id }) => !held.has(id)));
    }
    return lost;
  }

  /** Records how runs ended. A run that lost its claim changes nothing. */
  async finish(outcomes: readonly RunResult[]): Promise<void> {
    const { now } = this.#query.dialect;
    const done: EventClaim[] = [];
    for (const { claim, error, retryInMs } of outcomes) {
      if (error === undefined) {
        done.push(claim);
        continue;
      }
      await this.#query(
        `UPDATE inbox_events SET state = ?, due_at = ${now} + ?, last_error = ?, claim_token = NULL
         WHERE id = ? AND claim_token = ?`,
        [
          retryInMs === undefined ? "dead" : "pending",
          Math.round(retryInMs ?? 0),
          toColumn(error),
          claim.id,
          claim.token,
        ],
      );
    }
    for (const group of byToken(done)) {
      await this.#update(group, `state = 'done', due_at = ${now}, claim_token = NULL`);
    }
  }

  async #claim(test: string, bound: number, limit: number): Promise<WaitingEventClaim[]> {
    const { now, among } = this.#query.dialect;
    const token = crypto.randomUUID();
    const due =
      `SELECT id FROM inbox_events WHERE ${test} AND due_at <= ${now} ORDER BY due_at, id LIMIT ?`;
    // The attempt counts now, so that an event that kills the process still runs out of attempts.
    const rows = await this.#query<Omit<EventClaim, "token"> & { at: number }>(
      `UPDATE inbox_events
       SET state = 'running', attempts = attempts + 1, claim_token = ?, due_at = ${now} + ?
       WHERE id ${among(due)}
       RETURNING id, attempts AS attempt, event AS json, traces, received_at AS at`,
      [token, this.#policy.leaseMs, bound, limit],
    );
    return rows.map(({ at, ...row }) => ({ ...row, token, receivedAt: at }))
      .sort((a, b) => a.id - b.id);
  }

  /** Changes the events of claims that share a token, as far as they still hold it. */
  #update(claims: EventClaim[], set: string, returning = ""): Promise<Array<{ id: number }>> {
    const size = itemsPerStatement(this.#query, 1, IDS_PER_STATEMENT);
    return inSlices(claims.map(({ id }) => id), size, (ids) =>
      this.#query(
        `UPDATE inbox_events SET ${set}
         WHERE claim_token = ? AND id IN (${placeholders(ids)}) ${returning}`,
        [claims[0]!.token, ...ids],
      ));
  }
}

/** The error of an event whose last attempt never reported back. */
export const WORKER_DIED = "The worker stopped during the last attempt";

function byToken(claims: readonly EventClaim[]): Iterable<EventClaim[]> {
  return groupBy(claims, ({ token }) => token).values();
}
