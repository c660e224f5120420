export function sleep(ms) {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

/** Polls until `probe` gives something truthy. The limit only ends a hang; it asserts no speed. */
export async function until(probe, limitMs = 90_000) {
  const deadline = performance.now() + limitMs;
  while (true) {
    const value = await probe();
    if (value) return value;
    if (performance.now() > deadline) throw new Error(`Gave up waiting for ${probe}`);
    await sleep(15);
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

/** Moves this process's `Date.now` by `ms`, until the test ends. The database keeps its own time. */
export function advanceClock(t, ms) {
  if (!offsets.has(t)) {
    const real = Date.now;
    Date.now = () => real() + offsets.get(t);
    t.after(() => void (Date.now = real));
  }
  offsets.set(t, (offsets.get(t) ?? 0) + Math.ceil(ms));
}
