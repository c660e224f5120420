import { errorText, escapeForTerminal, jsonLine } from "./text.ts";

const WINDOW_MS = 10_000;
const LINES_PER_WINDOW = 20;
const MAX_LINE_LENGTH = 500;
const MAX_FRAMES = 10;

/** How much a line matters. */
export type Level = "info" | "warning" | "error";

/** How entries are written. */
export type LogFormat = "text" | "json";

let format: LogFormat | undefined;

/** Chooses the format. Each thread and process has its own. */
export function setLogFormat(chosen: LogFormat | undefined): void {
  format = chosen;
}

/** Writes an entry on standard error, which leaves standard output to the events. */
export function log(level: Level, text: string, error?: unknown): void {
  const time = new Date().toISOString();
  const cause = error === undefined ? "" : `: ${errorText(error)}`;
  const message = (text + cause).slice(0, MAX_LINE_LENGTH);
  const frames = (error instanceof Error && error.stack?.match(/^ {4}at .*/gm) || [])
    .slice(0, MAX_FRAMES);
  const lines = format === "json"
    ? [jsonLine({ time, level, message, stack: frames.join("\n") || undefined })]
    : [`${time} ${level}: ${message}`, ...frames].map(escapeForTerminal);
  writeError(`${lines.join("\n")}\n`);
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

  write(level: Level, text: string, error?: unknown): void {
    this.#timer ??= setTimeout(() => this.#flush(), WINDOW_MS);
    this.#count++;
    if (this.#count <= LINES_PER_WINDOW) log(level, text, error);
  }

  [Symbol.dispose](): void {
    this.#flush();
  }

  /** Says how many lines were left out, and starts a new window. */
  #flush(): void {
    const skipped = this.#count - LINES_PER_WINDOW;
    if (skipped > 0) log("warning", `${skipped} more ${this.#subject} were not logged`);
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#count = 0;
  }
}
