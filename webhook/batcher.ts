/**
 * Collects items, and passes them on in batches. A batch takes every item that is added before it
 * starts.
 */
export class Batcher<Item> {
  readonly #flush: (items: Item[]) => Promise<void>;
  readonly #turn: () => Promise<unknown>;
  #items: Item[] = [];
  #last: Promise<void> = Promise.resolve();

  /**
   * A batch starts when `turn` resolves. By default, that is when the batch before it has ended.
   */
  constructor(flush: (items: Item[]) => Promise<void>, turn?: () => Promise<unknown>) {
    this.#flush = flush;
    this.#turn = turn ?? (() => this.#last);
  }

  /** Settles as the batch that takes `item` does. */
  add(item: Item): Promise<void> {
    this.#items.push(item);
    if (this.#items.length === 1) {
      const next = (): Promise<void> => this.#flush(this.#items.splice(0));
      this.#last = this.#turn().then(next, next);
    }
    return this.#last;
  }
}
