import { TimeoutError } from "../core/errors.ts";
import { sleep, withDeadline } from "../core/timing.ts";
import { requireMs } from "../core/validate.ts";
import { type Fault, Faults } from "./faults.ts";

const WEBHOOK_TIMEOUT_MS = 10_000;

/** Takes a simulator's webhooks. */
export type Receiver = (request: Request) => Response | Promise<Response>;

/** Posts a webhook, and gives the status of its reply. */
export type Post = (url: string, headers: Record<string, string>, body: string) => Promise<number>;

/** What every simulator does around its API: faults on the way in, and webhooks on the way out. */
export class Network {
  readonly #serve: (request: Request) => Promise<Response>;
  readonly #receiver: Receiver;
  readonly #delayMs: number;
  readonly #faults = new Faults();
  readonly #underWay = new Map<AbortController, Promise<unknown>>();

  constructor(
    serve: (request: Request) => Promise<Response>,
    options: { webhookHandler?: Receiver; deliveryDelayMs: number; faults?: readonly Fault[] },
  ) {
    this.#serve = serve;
    this.#receiver = options.webhookHandler ?? ((request) => fetch(request));
    this.#delayMs = requireMs("deliveryDelayMs", options.deliveryDelayMs, 0);
    for (const fault of options.faults ?? []) this.inject(fault);
  }

  readonly fetch = async (input: string | URL | Request, init?: RequestInit): Promise<Response> => {
    init?.signal?.throwIfAborted();
    const request = input instanceof Request && !init ? input : new Request(input, init);
    return await this.#faults.apply(request, () => this.#serve(request));
  };

  readonly inject = (fault: Fault): void => this.#faults.add(fault);

  readonly settled = async (): Promise<void> => {
    // A receiver may answer a webhook with another send.
    while (this.#underWay.size) await Promise.all(this.#underWay.values());
  };

  readonly close = (): Promise<void> => {
    for (const controller of this.#underWay.keys()) controller.abort();
    return this.settled();
  };

  /**
   * Runs `work`, which posts webhooks, after the delay unless `atOnce`. `settled` waits for it, and `close` ends it.
   */
  deliver<T>(work: (post: Post) => Promise<T>, { atOnce = false } = {}): Promise<T> {
    const controller = new AbortController();
    const { signal } = controller;
    const timeoutError = (): Error => new TimeoutError("The receiver did not answer");
    const post: Post = (url, headers, body) =>
      withDeadline({ timeoutMs: WEBHOOK_TIMEOUT_MS, signal, timeoutError }, async (signal) => {
        const response = await this.#receiver(
          new Request(url, { method: "POST", headers, body, signal }),
        );
        await response.body?.cancel();
        return response.status;
      });
    // Even a timer of no time would hang a test that has faked the timers.
    const result = atOnce ? work(post) : sleep(this.#delayMs, signal).then(() => work(post));
    this.#underWay.set(
      controller,
      result.catch(() => {}).then(() => this.#underWay.delete(controller)),
    );
    return result;
  }
}
