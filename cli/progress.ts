const WIDTH = 30;
const REDRAW_MS = 100;

/** A progress bar on standard error. It draws nothing unless that is a terminal. */
export class ProgressBar implements Disposable {
  readonly #total: number;
  readonly #timer: ReturnType<typeof setInterval> | undefined;
  #done = 0;

  constructor(total: number) {
    this.#total = total;
    if (Deno.stderr.isTerminal()) this.#timer = setInterval(() => this.#draw(""), REDRAW_MS);
  }

  advance(): void {
    this.#done++;
  }

  [Symbol.dispose](): void {
    clearInterval(this.#timer);
    if (this.#timer !== undefined) this.#draw("\n");
  }

  #draw(ending: string): void {
    const bar = "█".repeat(WIDTH * this.#done / (this.#total || 1)).padEnd(WIDTH, "░");
    Deno.stderr.writeSync(
      new TextEncoder().encode(`\r${bar} ${this.#done}/${this.#total}${ending}`),
    );
  }
}
