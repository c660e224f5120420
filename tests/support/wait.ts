export function sleep(ms) {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

/** Polls until `probe` gives something truthy. The limit only ends a hang; it asserts no speed. */
export async function until(probe, limitMs = 90_000) {
  const began = performance.now();
  while (true) {
    const value = await probe();
    if (value) return value;
    const waitedMs = performance.now() - began;
    if (waitedMs > limitMs) throw new Error(`Gave up waiting for ${probe}`);
    // A long wait polls less often, since a probe may take a core from what it is waiting for.
    await sleep(Math.min(5 + waitedMs / 10, 100));
  }
}

/** What a promise rejects with. */
export function rejection(promise) {
  return promise.then((value) => {
    throw new Error(`Expected a rejection, got ${JSON.stringify(value)}`);
  }, (error) => error);
}

/** Fakes the clock: waits under `belowMs` end at once. Returns the list of their lengths. */
export function skipWaits(t, belowMs = 30_000) {
  const real = globalThis.setTimeout;
  const waits = [];
  globalThis.setTimeout = (callback, ms) => {
    if (!(ms < belowMs)) return real(callback, ms);
    waits.push(ms);
    return real(callback, 0);
  };
  t.after(() => void (globalThis.setTimeout = real));
  return waits;
}

const offsets = new WeakMap();

/**
 * Moves this process's `Date.now` by `ms`, until the test ends. The database keeps its own time.
 */
export function advanceClock(t, ms) {
  if (!offsets.has(t)) {
    const real = Date.now;
    Date.now = () => real() + offsets.get(t);
    t.after(() => void (Date.now = real));
  }
  offsets.set(t, (offsets.get(t) ?? 0) + Math.ceil(ms));
}

/**
 * Fakes the clock for the outbox's backoffs: a wait of 0.4 to 30 s ends after a moment, with
 * `Date.now` moved on to its end. Timeouts are whole seconds and backoffs are random, which tells
 * the two apart.
 */
export function skipBackoffs(t) {
  const real = globalThis.setTimeout;
  advanceClock(t, 0);
  globalThis.setTimeout = (callback, ms, ...rest) => {
    if (!(ms >= 400 && ms < 30_000) || ms % 1_000 === 0) return real(callback, ms, ...rest);
    const end = Date.now() + ms;
    return real(() => {
      advanceClock(t, Math.max(0, end - Date.now()));
      callback(...rest);
    }, 30);
  };
  t.after(() => void (globalThis.setTimeout = real));
}
