import type { WebhookEvent } from "@messaging/sdk";
import type { RunContext } from "@messaging/sdk/inbox";
import { HandlerProcess, ProcessEndedError } from "./child.ts";
import type { HandlerSetup } from "./protocol.ts";

/**
 * Runs a `WEBHOOK_HANDLER` in a process of its own, and starts a new process if that one ends.
 *
 * When the process ends, every run in it is interrupted, though only one may have caused that. So
 * each of them is repeated alone, in a second process. Only a run that ends that process too counts
 * as a failed attempt.
 */
export class Supervisor implements AsyncDisposable {
  readonly #setup: HandlerSetup;
  readonly #timeoutMs: number;
  readonly #processes: Partial<Record<"shared" | "alone", HandlerProcess>> = {};
  #lastAlone: Promise<unknown> = Promise.resolve();

  constructor(setup: HandlerSetup, timeoutMs: number) {
    this.#setup = setup;
    this.#timeoutMs = timeoutMs;
  }

  /** Loads the handler, so that a mistake in it stops the server from starting. */
  async start(): Promise<void> {
    await this.#process("shared").ready;
  }

  async run(event: WebhookEvent, context: RunContext): Promise<void> {
    try {
      await this.#process("shared").run(event, context, this.#timeoutMs);
    } catch (error) {
      if (!(error instanceof ProcessEndedError)) throw error;
      const again = (): Promise<void> => {
        context.signal.throwIfAborted();
        return this.#process("alone").run(event, context, this.#timeoutMs);
      };
      await (this.#lastAlone = this.#lastAlone.then(again, again));
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all(
      Object.values(this.#processes).map((current) => current[Symbol.asyncDispose]()),
    );
  }

  #process(role: "shared" | "alone"): HandlerProcess {
    const current = this.#processes[role];
    return current && !current.ended
      ? current
      : this.#processes[role] = new HandlerProcess(this.#setup);
  }
}
