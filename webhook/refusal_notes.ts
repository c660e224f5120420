// Carries what each server has refused to every server that sends, by way of the database.

import type { Inbox } from "@messaging/sdk/inbox";
import { delay } from "../app/durations.ts";
import type { RefusalNote } from "./backend.ts";
import type { Sending } from "./sending.ts";

const POLL_MS = 1_000;

/** This server's note of its refusals, and its reading of the others' notes. */
export class RefusalNotes {
  readonly #inbox: Inbox;
  readonly #id = crypto.randomUUID();
  readonly #heard = new Map<string, RefusalNote>();
  #sending: Sending | undefined;

  constructor(inbox: Inbox) {
    this.#inbox = inbox;
  }

  /** Stores this server's note. Its own sending hears of it first, since the store may be down. */
  publish(note: RefusalNote): Promise<void> {
    this.#hear(this.#id, note);
    return this.#inbox.saveRefusals(this.#id, note);
  }

  /** Tells `sending` of each new refusal by any server, until the result is disposed of. */
  follow(sending: Sending): AsyncDisposable {
    const stop = new AbortController();
    this.#sending = sending;
    const poll = async (): Promise<void> => {
      while (!stop.signal.aborted) {
        await this.#read();
        await delay(POLL_MS, stop.signal);
      }
    };
    const polling = poll();
    return {
      [Symbol.asyncDispose](): Promise<void> {
        stop.abort();
        return polling;
      },
    };
  }

  async #read(): Promise<void> {
    // The workers report a failure of the store.
    for (const [id, note] of await this.#inbox.readRefusals().catch(() => [])) {
      if (id !== this.#id) this.#hear(id, note);
    }
  }

  #hear(id: string, note: RefusalNote): void {
    const { lost = 0, doubted = 0 } = this.#heard.get(id) ?? {};
    this.#heard.set(id, note);
    if (note.lost > lost) this.#sending?.noteLoss();
    if (note.doubted > doubted) this.#sending?.noteDoubt();
  }
}
