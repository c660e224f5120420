import { writeError } from "../app/log.ts";
import { widthOf } from "../app/terminal.ts";

const BAR_WIDTH = 30;
/** The room that the count and the time left need beside the bar. */
const LABEL_WIDTH = 34;
const REDRAW_MS = 100;

/** A progress bar on standard error. It draws nothing unless that is a terminal. */
export class ProgressBar implements Disposable {
  readonly #total: number;
  readonly #started = performance.now();
  readonly #timer: ReturnType<typeof setInterval> | undefined;
  #done = 0;

  constructor(total: number) {
    this.#total = total;
    if (total && Deno.stderr.isTerminal()) {
      this.#timer = setInterval(() => this.#draw(this.#timeLeft()), REDRAW_MS);
    }
  }

  advance(): void {
    this.#done = Math.min(this.#done + 1, this.#total);
  }

  [Symbol.dispose](): void {
    clearInterval(this.#timer);
    if (this.#timer !== undefined) this.#draw("\n");
  }

  #timeLeft(): string {
    if (!this.#done) return "";
    const msEach = (performance.now() - this.#started) / this.#done;
    return `, ${duration(msEach * (this.#total - this.#done))} left`;
  }

  #draw(ending: string): void {
    const width = Math.max(0, Math.min(BAR_WIDTH, (widthOf(Deno.stderr) ?? 80) - LABEL_WIDTH));
    const bar = "█".repeat(width * this.#done / this.#total).padEnd(width, "░");
    writeError(`\r\x1b[K${bar} ${this.#done}/${this.#total}${ending}`);
  }
}

/** A length of time, as roughly as a person would say it. */
export function duration(ms: number): string {
  const seconds = Math.ceil(ms / 1000);
  if (seconds < 120) return `${seconds} s`;
  return seconds < 7_200 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3_600).toFixed(1)} h`;
}
