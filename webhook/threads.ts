/** Starts the module of this folder called `name` on a thread of its own. */
export function startThread(name: `${string}_thread`): Worker {
  // In the npm package, it is JavaScript beside the bundle.
  const ending = import.meta.url.slice(import.meta.url.lastIndexOf("."));
  return new Worker(new URL(name + ending, import.meta.url), { type: "module" });
}
