import { racers, runtimes } from "./races.ts";

export default async function* (t) {
  for (const name of ["Deno", "Node 24", "Bun"]) {
    for (const inFlight of [1, 64]) {
      const contenders = await racers(t, "verify.js", runtimes[name], { inFlight });
      yield {
        title: `Verifying a 256-byte body, ${inFlight} at a time, on ${name}`,
        rounds: 3,
        contenders,
      };
    }
  }
}
