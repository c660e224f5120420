import { MessagingError } from "../core/errors.ts";
import { LEASE_MS } from "../model/message.ts";
import { mayProceed } from "../model/transitions.ts";
import type { SendRequest } from "../providers/shared/outbox_client.ts";
import type { Database } from "../store/database.ts";
import { findMessages } from "../store/message_rows.ts";
import { renewLease } from "../store/messages.ts";
import { optedOutAmong } from "../store/opt_outs.ts";

/** A claim older than this is checked again before its request starts. */
const FRESH_MS = LEASE_MS / 2;

/** Keeps a claim alive from its commit until its request has been recorded. */
export class Lease {
  /** Whether {@link Lease.check} has refused, so that no request was made. */
  lost = false;
  readonly #database: Database;
  readonly #request: SendRequest;
  readonly #renewal: ReturnType<typeof setInterval>;
  #checkedAt: number;

  /** `checkedAt` is when the claim looked at the opt-outs. */
  constructor(database: Database, request: SendRequest, checkedAt: number) {
    this.#database = database;
    this.#request = request;
    this.#checkedAt = checkedAt;
    // A missed renewal sends nothing twice: the messages only read as unknown until they are
    // recorded.
    const renew = (): void => void renewLease(database, request.reference).catch(() => {});
    this.#renewal = setInterval(renew, LEASE_MS / 4);
  }

  /**
   * Rejects unless the messages may still be sent. The process may have been frozen since the
   * claim, or the client may have waited for a token, and a STOP may have come meanwhile.
   */
  async check(): Promise<void> {
    try {
      while (Date.now() - this.#checkedAt > FRESH_MS) await this.#checkAgain();
    } catch (error) {
      this.lost = true;
      throw error;
    }
  }

  end(): void {
    clearInterval(this.#renewal);
  }

  async #checkAgain(): Promise<void> {
    const { messages, reference } = this.#request;
    const { read } = this.#database;
    await renewLease(this.#database, reference);
    const now = this.#checkedAt = Date.now();
    const current = await findMessages(read, messages.map(({ key }) => key));
    const optedOut = await optedOutAmong(read, current.map(({ person }) => person));
    if (
      current.every((message) => mayProceed(message, reference, optedOut.has(message.person), now))
    ) return;
    throw new MessagingError("The request was delayed, and its message changed meanwhile");
  }
}
