// `AbortSignal.any` and `AbortSignal.timeout` would be shorter, but some runtimes keep what they
// create alive for as long as the caller's signal lives. These helpers leave nothing behind.

/** A minute. */
export const MINUTE_MS = 60_000;
/** An hour. */
export const HOUR_MS = 3_600_000;
/** A day. */
export const DAY_MS = 86_400_000;

/** Waits for `ms`, or rejects with the signal's reason as soon as it aborts. */
export function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const abort = (): void => {
      clearTimeout(timer);
      reject(signal?.reason);
    };
    const timer = setTimeout(() => {
      signal?.removeEventListener("abort", abort);
      resolve();
    }, ms);
    signal?.addEventListener("abort", abort, { once: true });
  });
}

/** When {@link withDeadline} gives up. */
export interface Deadline {
  timeoutMs: number;
  signal?: AbortSignal;
  /** Makes the error to reject with once `timeoutMs` has passed. */
  timeoutError(): Error;
}

/**
 * Runs `work` with a signal that aborts at the deadline or with the caller's signal. It rejects at
 * that moment even if `work` ignores the signal, as a custom `fetch` may.
 */
export function withDeadline<T>(
  { timeoutMs, signal, timeoutError }: Deadline,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const controller = new AbortController();
    const release = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", forward);
    };
    const abort = (reason: unknown): void => {
      release();
      reject(reason);
      controller.abort(reason);
    };
    const forward = (): void => abort(signal?.reason);
    const timer = setTimeout(() => abort(timeoutError()), timeoutMs);
    signal?.addEventListener("abort", forward);
    work(controller.signal).finally(release).then(resolve, reject);
  });
}

/** Waits for `work`, or rejects with the signal's reason as soon as it aborts. */
export function unlessAborted<T>(
  signal: AbortSignal | undefined,
  work: () => Promise<T>,
): Promise<T> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const abort = (): void => reject(signal?.reason);
    signal?.addEventListener("abort", abort, { once: true });
    work().finally(() => signal?.removeEventListener("abort", abort)).then(resolve, reject);
  });
}

/**
 * The wait after failed attempt number `attempt`: it doubles up to `maxMs`, and its second half is
 * random so that callers who failed together do not return together.
 */
export function backoffMs(attempt: number, firstMs: number, maxMs: number): number {
  return Math.min(firstMs * 2 ** (attempt - 1), maxMs) * (0.5 + Math.random() / 2);
}

/** Makes `controller` abort with `signal`, until the returned function is called. */
export function forwardAbort(
  signal: AbortSignal | undefined,
  controller: AbortController,
): () => void {
  const forward = (): void => controller.abort(signal?.reason);
  if (signal?.aborted) forward();
  signal?.addEventListener("abort", forward);
  return () => signal?.removeEventListener("abort", forward);
}
