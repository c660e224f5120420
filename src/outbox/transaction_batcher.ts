interface WaitingItem<Item, Result> {
  item: Item;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

/**
 * Runs one transaction at a time, for all the items that are waiting when it begins. A transaction
 * costs much the same for one request as for ten, and with one for each, a worker on PostgreSQL
 * would keep its slots waiting for much longer.
 */
export class TransactionBatcher<Item, Result> {
  readonly #run: (take: () => Item[]) => Promise<Result[]>;
  readonly #waiting: Array<WaitingItem<Item, Result>> = [];
  #isRunning = false;

  /** `run` calls `take` once its transaction has begun, and returns a result for each item. */
  constructor(run: (take: () => Item[]) => Promise<Result[]>) {
    this.#run = run;
  }

  add(item: Item): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.#waiting.push({ item, resolve, reject });
      if (!this.#isRunning) this.#runAll();
    });
  }

  async #runAll(): Promise<void> {
    this.#isRunning = true;
    while (this.#waiting.length) {
      let taken: Array<WaitingItem<Item, Result>> | undefined;
      const takeWaiters = (): Array<WaitingItem<Item, Result>> => taken ??= this.#waiting.splice(0);
      try {
        const results = await this.#run(() => takeWaiters().map(({ item }) => item));
        takeWaiters().forEach(({ resolve }, index) => resolve(results[index]!));
      } catch (error) {
        for (const { reject } of takeWaiters()) reject(error);
      }
    }
    this.#isRunning = false;
  }
}
