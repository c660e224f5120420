import { MessagingError } from "../../core/errors.ts";
import { LEASE_MS } from "../../model/message.ts";
import { mayProceed } from "../../model/transitions.ts";
import type { SendRequest } from "../../providers/shared/outbox_client.ts";
import { renewLease } from "../../store/outbox/changes.ts";
import { supersededAmong } from "../../store/outbox/collapse.ts";
import { findMessages } from "../../store/outbox/rows.ts";
import { readBars } from "./barred.ts";
import type { SendPath } from "./routes.ts";

/** A claim older than this is checked again before its request starts. */
const FRESH_MS = LEASE_MS / 2;

/** Keeps a claim alive from its commit until its request has been recorded. */
export class Lease {
  /** Whether {@link Lease.check} has refused, so that no request was made. */
  lost = false;
  readonly #path: SendPath;
  readonly #request: SendRequest;
  readonly #renewal: ReturnType<typeof setInterval>;
  #checkedAt: number;

  /** `checkedAt` is when the claim looked at the opt-outs. */
  constructor(path: SendPath, request: SendRequest, checkedAt: number) {
    this.#path = path;
    this.#request = request;
    this.#checkedAt = checkedAt;
    // A missed renewal sends nothing twice: the messages only read as unknown until they are
    // recorded.
    const renew = (): void => void renewLease(path.database, request.reference).catch(() => {});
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
    const { messages, from, reference } = this.#request;
    const { database } = this.#path;
    await renewLease(database, reference);
    const now = this.#checkedAt = Date.now();
    const current = await findMessages(database.read, messages.map(({ key }) => key));
    const isBarred = await readBars(database.read, this.#path, current);
    const mayGo = current.every((each) => mayProceed(each, reference, isBarred(each, from), now));
    if (mayGo && !(await supersededAmong(database.read, current)).size) return;
    throw new MessagingError("The request was delayed, and its message changed meanwhile");
  }
}
