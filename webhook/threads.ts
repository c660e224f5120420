// Comlink's default build is CommonJS, whose loader adds 45 ms to the start of each thread.
// @ts-types="comlink"
export { expose, proxy, wrap } from "comlink/dist/esm/comlink.mjs";

/** The module called `name` beside `base`. In the npm package, all are JavaScript in one folder. */
export function moduleBeside(base: string, name: string): URL {
  return new URL(name + base.slice(base.lastIndexOf(".")), base);
}

/** Starts the module called `name` beside `base` on a thread of its own. */
export function startThread(base: string, name: `${string}_thread`): Worker {
  return new Worker(moduleBeside(base, name), { type: "module" });
}
