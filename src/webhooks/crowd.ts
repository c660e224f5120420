/** A handler that has never had this many requests at once has nothing to gain, as in most tests. */
const CROWD = 8;

/** Deno, Node and Bun have it. Reading it now keeps the real one if timers are faked later. */
const setImmediate = /* @__PURE__ */ findSetImmediate();

/**
 * Lines up a busy handler's signature checks. Web Crypto works on another thread, and waking that
 * for each request is a large part of the cost. Given several in a row, it stays awake.
 */
export class Crowd {
  #present = 0;
  #busy = false;
  #gathered: Promise<void> | undefined;

  enter(): void {
    if (++this.#present >= CROWD) this.#busy = true;
  }

  leave(): void {
    this.#present--;
  }

  /** Resolves for all together, once the requests that have already arrived have been read. */
  gather(): Promise<void> | undefined {
    if (!this.#busy || !setImmediate) return undefined;
    return this.#gathered ??= new Promise<void>((resolve) => void setImmediate(resolve))
      // Some edge runtimes have one that only throws.
      .catch(() => {}).then(() => this.#gathered = undefined);
  }
}

function findSetImmediate(): ((callback: () => void) => unknown) | undefined {
  // Workers do not let one request wait on another's promise.
  const onWorkers = Reflect.get(globalThis, "navigator")?.userAgent === "Cloudflare-Workers";
  return onWorkers ? undefined : Reflect.get(globalThis, "setImmediate");
}
