/**
 * Calls a hook that only observes. Its failure is dropped: a broken logger must not make a sent
 * message look unsent, or a stored event look lost.
 */
export function notify<Args extends unknown[]>(
  hook: ((...args: Args) => unknown) | undefined,
  ...args: Args
): void {
  if (hook) (async () => await hook(...args))().catch(() => {});
}
