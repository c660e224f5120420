/** A list with at least one item. */
export type NonEmpty<Item> = [Item, ...Item[]];

/** Groups items by a key, keeping their order. Node 20 has no `Map.groupBy`. */
export function groupBy<Item, Key>(
  items: Iterable<Item>,
  keyOf: (item: Item) => Key,
): Map<Key, NonEmpty<Item>> {
  const groups = new Map<Key, NonEmpty<Item>>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

/** Cuts a list into pieces of `size` items. The last may have fewer. */
export function* slicesOf<Item>(items: readonly Item[], size: number): Generator<NonEmpty<Item>> {
  for (let start = 0; start < items.length; start += size) {
    yield items.slice(start, start + size) as NonEmpty<Item>;
  }
}
