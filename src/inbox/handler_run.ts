import { TimeoutError } from "../core/errors.ts";
import { fieldsOf } from "../core/json.ts";
import { notify } from "../core/notify.ts";
import { backoffMs, HOUR_MS } from "../core/timing.ts";
import { MAX_TIMER_MS } from "../core/validate.ts";
import type { EventClaim, RunResult } from "../store/inbox/claims.ts";
import type { EventHandler, RunContext, WorkPolicy } from "./work_options.ts";

const MAX_RETRY_DELAY_MS = HOUR_MS;
const MAX_ERROR_LENGTH = 1_000;

/** One run of the handler on one claimed event. */
export class HandlerRun implements RunContext {
  readonly #claim: EventClaim;
  // Most handlers never look at the signal, and making one costs more than the rest of a run.
  #controller: AbortController | undefined;

  constructor(claim: EventClaim) {
    this.#claim = claim;
  }

  get attempt(): number {
    return this.#claim.attempt;
  }

  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal;
  }

  abort(reason: Error): void {
    (this.#controller ??= new AbortController()).abort(reason);
  }

  /** Calls the handler, and resolves when it ends or passes its deadline. Never rejects. */
  async perform(handler: EventHandler, policy: WorkPolicy): Promise<RunResult> {
    let timer: ReturnType<typeof setTimeout> | undefined;
    try {
      await new Promise((resolve, reject) => {
        // Callers ask for no deadline by giving the longest one. The timer is then left out, since
        // it costs as much as a short run.
        if (policy.timeoutMs < MAX_TIMER_MS) {
          timer = setTimeout(() => {
            const error = new TimeoutError(`The handler took more than ${policy.timeoutMs} ms`);
            reject(error);
            this.abort(error);
          }, policy.timeoutMs);
        }
        Promise.resolve(handler(JSON.parse(this.#claim.json), this)).then(resolve, reject);
      });
      return { claim: this.#claim };
    } catch (error) {
      return failRun(this.#claim, error, policy);
    } finally {
      clearTimeout(timer);
    }
  }
}

/** Decides what becomes of an event whose attempt failed, and tells `onFailure`. */
export function failRun(claim: EventClaim, error: unknown, policy: WorkPolicy): RunResult {
  const { id, attempt, json } = claim;
  const { permanent, message = error } = fieldsOf(error);
  const retryInMs = permanent === true || attempt >= policy.maxAttempts
    ? undefined
    : backoffMs(attempt, policy.retryDelayMs, MAX_RETRY_DELAY_MS);
  notify(policy.onFailure, { id, event: JSON.parse(json), error, attempt, retryInMs });
  const text = typeof message === "string"
    ? message
    : "The handler threw something with no message";
  return { claim, error: text.slice(0, MAX_ERROR_LENGTH), retryInMs };
}
