import { harmless } from "./text.ts";

const WINDOW_MS = 10_000;
const LINES_PER_WINDOW = 20;
const MAX_LINE_LENGTH = 500;

/** Writes a line on standard error, which leaves standard output to the events. */
export function log(line: string): void {
  writeError(`${harmless(line)}\n`);
}

/** Writes on standard error. If its terminal or reader has gone, the work must still go on. */
export function writeError(text: string): void {
  try {
    let bytes = new TextEncoder().encode(text);
    while (bytes.length) bytes = bytes.subarray(Deno.stderr.writeSync(bytes));
  } catch {
    // There is nowhere left to say so.
  }
}

/**
 * A log for lines that strangers can cause: a flood of requests cannot fill the disk through it.
 */
export class BoundedLog implements Disposable {
  readonly #subject: string;
  #count = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;

  /** `subject` names what is being logged, in the line that counts what was left out. */
  constructor(subject: string) {
    this.#subject = subject;
  }

  write(line: string): void {
    this.#timer ??= setTimeout(() => this.#flush(), WINDOW_MS);
    if (++this.#count <= LINES_PER_WINDOW) log(line.slice(0, MAX_LINE_LENGTH));
  }

  [Symbol.dispose](): void {
    this.#flush();
  }

  /** Says how many lines were left out, and starts a new window. */
  #flush(): void {
    const skipped = this.#count - LINES_PER_WINDOW;
    if (skipped > 0) log(`${skipped} more ${this.#subject} were not logged`);
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#count = 0;
  }
}
