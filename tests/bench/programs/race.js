/**
 * Calls each contender over and over, `inFlight` calls at a time, and prints its calls a second.
 * They take turns in short slices, so that a machine whose speed drifts treats them all alike.
 */
export async function race(
  contenders,
  { slices = 40, sliceMs = 40, warmUpSlices = 12, inFlight = 1 } = {},
) {
  const totals = Object.entries(contenders).map(([name, call]) => ({
    name,
    call,
    calls: 0,
    ms: 0,
  }));
  for (let slice = -warmUpSlices; slice < slices; slice++) {
    // A fixed order would always leave one contender's garbage to the same neighbour.
    const order = totals.map((total) => [Math.random(), total]).sort(([a], [b]) => a - b);
    for (const [, total] of order) {
      const start = performance.now();
      let calls = 0;
      await Promise.all(Array.from({ length: inFlight }, async () => {
        for (; performance.now() - start < sliceMs; calls++) {
          if (!await total.call()) throw new Error(`${total.name} gave a wrong result`);
        }
      }));
      if (slice < 0) continue;
      total.calls += calls;
      total.ms += performance.now() - start;
    }
  }
  console.log(JSON.stringify(totals.map(({ name, calls, ms }) => [name, 1000 * calls / ms])));
}
