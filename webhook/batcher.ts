/** Passes items on in batches, one at a time. Whatever arrives during one makes up the next. */
export class Batcher<Item> {
  readonly #flush: (items: Item[]) => Promise<void>;
  #items: Item[] = [];
  #last: Promise<void> = Promise.resolve();

  constructor(flush: (items: Item[]) => Promise<void>) {
    this.#flush = flush;
  }

  /** Settles as the batch that takes `item` does. */
  add(item: Item): Promise<void> {
    if (this.#items.push(item) === 1) {
      const next = (): Promise<void> => this.#flush(this.#items.splice(0));
      this.#last = this.#last.then(next, next);
    }
    return this.#last;
  }
}
