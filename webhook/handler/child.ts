import { type ChildProcess, spawn } from "node:child_process";
import { setTimeout as delay } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { TimeoutError, type WebhookEvent } from "@messaging/sdk";
import type { RunContext } from "@messaging/sdk/inbox";
import { activeSpan } from "../../app/tracing.ts";
import { moduleBeside } from "../threads.ts";
import type { HandlerCommand, HandlerResult, HandlerSetup } from "./protocol.ts";

/** How long the process gets to answer an abort, or to exit, before it is killed. */
const GRACE_MS = 1_000;
const PERMISSIONS = ["net", "env", "read", "write", "sys", "ffi", "import"] as const;

/** The handler's process ended during a run. Another run may have caused that. */
export class ProcessEndedError extends Error {}

/** One process that runs the handler, as the server sees it. */
export class HandlerProcess implements AsyncDisposable {
  /** Settles once the handler is loaded. */
  readonly ready: Promise<void>;
  readonly #process: ChildProcess;
  readonly #exited: Promise<void>;
  readonly #waiting = new Map<number, PromiseWithResolvers<void>>();
  #lastId = 0;
  #aborting = 0;
  #end: ProcessEndedError | undefined;

  constructor(setup: HandlerSetup) {
    this.#process = spawn(Deno.execPath(), denoArguments(), {
      stdio: ["inherit", "inherit", "inherit", "ipc"],
    });
    this.#process.on("message", ({ id, failure }: HandlerResult) => {
      const waiter = this.#waiting.get(id);
      this.#waiting.delete(id);
      if (failure) waiter?.reject(Object.assign(new Error(), failure));
      else waiter?.resolve();
    });
    this.#exited = new Promise<unknown>((resolve) => {
      this.#process.on("error", resolve).on(
        "exit",
        (code, signal) => resolve(signal ?? `code ${code}`),
      );
    }).then((cause) => this.#interrupt(cause));
    this.ready = this.#send({ setup });
    this.ready.catch(() => this.kill());
  }

  /** Whether it can take no more runs. */
  get ended(): boolean {
    return this.#end !== undefined;
  }

  /** Runs the handler. At the deadline its signal aborts, and a process that is stuck is killed. */
  async run(
    event: WebhookEvent,
    { attempt, signal }: RunContext,
    timeoutMs: number,
  ): Promise<void> {
    await this.ready;
    const result = this.#send({ event, attempt, parent: activeSpan() });
    const id = this.#lastId;
    const abort = async (error: Error): Promise<void> => {
      // From here on, a result comes too late to count.
      const waiter = this.#waiting.get(id);
      this.#waiting.delete(id);
      if (!waiter) return;
      const timer = setTimeout(() => this.kill(), GRACE_MS);
      const first = this.#aborting++ === 0;
      const end = await this.#send({ abort: id, reason: error.message }).catch((end: unknown) =>
        end
      );
      this.#aborting--;
      clearTimeout(timer);
      // If one run blocks the process, every run passes its deadline. Only the first counts as
      // timed out. The others count as interrupted, and are repeated.
      waiter.reject(first ? error : end ?? error);
    };
    signal.onabort = () => abort(signal.reason);
    const timer = setTimeout(
      () => abort(new TimeoutError(`The handler took more than ${timeoutMs} ms`)),
      timeoutMs,
    );
    await result.finally(() => clearTimeout(timer));
  }

  kill(): void {
    if (!this.ended) this.#process.kill("SIGKILL");
    this.#interrupt("SIGKILL");
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (!this.ended) this.#process.disconnect();
    await Promise.race([this.#exited, delay(GRACE_MS, undefined, { ref: false })]);
    this.kill();
  }

  #send(command: HandlerCommand): Promise<void> {
    if (this.#end) return Promise.reject(this.#end);
    const waiter = Promise.withResolvers<void>();
    this.#waiting.set(++this.#lastId, waiter);
    // A write fails only when the process has gone, and its exit then settles the order.
    this.#process.send({ id: this.#lastId, ...command }, () => {});
    return waiter.promise;
  }

  #interrupt(cause: unknown): void {
    this.#end ??= new ProcessEndedError(`The handler's process ended (${cause})`);
    for (const waiter of this.#waiting.values()) waiter.reject(this.#end);
    this.#waiting.clear();
  }
}

/** The handler gets the server's packages, and all its permissions but that to start programs. */
function denoArguments(): string[] {
  const program = fileURLToPath(moduleBeside(import.meta.url, "handler_process"));
  const granted = PERMISSIONS.filter((name) =>
    Deno.permissions.querySync({ name } as Deno.PermissionDescriptor).state === "granted"
  );
  return [
    ...["run", "--quiet", "--no-prompt", ...granted.map((name) => `--allow-${name}`)],
    ...program.endsWith(".js") ? ["--no-config", "--no-lock", "--node-modules-dir=manual"] : [],
    program,
  ];
}
