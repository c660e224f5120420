// These waits are on real time, also in a test that has stopped the clock.

const realNow = performance.now.bind(performance);

export function sleep(ms) {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

/**
 * Gives a check that is true until the limit, and then throws. The limit only ends a hang; it
 * asserts no speed.
 */
export function deadline(awaited, limitMs = 90_000) {
  const began = realNow();
  return () => {
    if (realNow() - began > limitMs) throw new Error(`Gave up waiting for ${awaited}`);
    return true;
  };
}

/** Polls until `probe` gives something truthy. */
export async function until(probe, limitMs) {
  const [began, keepWaiting] = [realNow(), deadline(probe, limitMs)];
  do {
    const value = await probe();
    if (value) return value;
    // A long wait polls less often, since a probe may take a core from what it is waiting for.
    await sleep(Math.min(5 + (realNow() - began) / 10, 100));
  } while (keepWaiting());
}

/** Waits until the database's clock has moved by over `ms`. The test's clock cannot move it. */
export async function storeClockTicks({ store: { database: { read } } }, ms = 0) {
  const now = async () => (await read(`SELECT ${read.dialect.now} AS now`))[0].now;
  const before = await now();
  await until(async () => await now() > before + ms);
}

/** What a promise rejects with. */
export function rejection(promise) {
  return promise.then((value) => {
    throw new Error(`Expected a rejection, got ${JSON.stringify(value)}`);
  }, (error) => error);
}
