import type { Database, Query } from "./database.ts";

/**
 * Makes a function whose calls share one transaction, and so its statements, if they come before it
 * has begun. `work` never gets two items with one key: a call that repeats a key starts another.
 */
export function sharedTransaction<Item, Result>(
  database: Database,
  keyOf: (item: Item) => string,
  work: (query: Query, items: Item[]) => Promise<Result>,
): (items: readonly Item[]) => Promise<Result> {
  let open: { items: Map<string, Item>; done: Promise<Result> } | undefined;

  function begin(): NonNullable<typeof open> {
    const items = new Map<string, Item>();
    const close = (): void => void (open?.items === items && (open = undefined));
    const done = database.transaction((query) => {
      close();
      return work(query, [...items.values()]);
    });
    return { items, done: done.finally(close) };
  }

  return (items) => {
    if (!open || items.some((item) => open!.items.has(keyOf(item)))) open = begin();
    for (const item of items) open.items.set(keyOf(item), item);
    return open.done;
  };
}
