import type { WebhookEvent } from "@messaging/sdk";
import type { RunContext } from "@messaging/sdk/inbox";
import { Child, Interrupted } from "./child.ts";
import type { Setup } from "./protocol.ts";

/**
 * Runs a `WEBHOOK_HANDLER` in a process of its own, and starts a new process if that one ends.
 *
 * When the process ends, every run in it is interrupted, though only one may have caused that. So
 * each of them is repeated alone, in a second process. Only a run that ends that process too counts
 * as a failed attempt.
 */
export class Supervisor implements AsyncDisposable {
  readonly #setup: Setup;
  readonly #timeoutMs: number;
  readonly #children: Partial<Record<"shared" | "alone", Child>> = {};
  #lastAlone: Promise<unknown> = Promise.resolve();

  constructor(setup: Setup, timeoutMs: number) {
    this.#setup = setup;
    this.#timeoutMs = timeoutMs;
  }

  /** Loads the handler, so that a mistake in it stops the server from starting. */
  async start(): Promise<void> {
    await this.#child("shared").ready;
  }

  async run(event: WebhookEvent, context: RunContext): Promise<void> {
    try {
      await this.#child("shared").run(event, context, this.#timeoutMs);
    } catch (error) {
      if (!(error instanceof Interrupted)) throw error;
      const again = (): Promise<void> => {
        context.signal.throwIfAborted();
        return this.#child("alone").run(event, context, this.#timeoutMs);
      };
      await (this.#lastAlone = this.#lastAlone.then(again, again));
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all(Object.values(this.#children).map((child) => child[Symbol.asyncDispose]()));
  }

  #child(role: "shared" | "alone"): Child {
    const child = this.#children[role];
    return child && !child.ended ? child : this.#children[role] = new Child(this.#setup);
  }
}
