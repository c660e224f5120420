import { after } from "node:test";

const cleanups = [];
after(() => Promise.all(cleanups.map((cleanup) => cleanup())));

/** Stands in for a test, for what all the tests of one file share. */
export const suite = { after: (cleanup) => cleanups.push(cleanup) };

/** Makes something on first use, and only once. */
export function shared(make) {
  let made;
  return () => made ??= make();
}
