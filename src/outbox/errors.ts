import { ValidationError } from "../core/errors.ts";

/** The call was well formed, but does not fit the stored message. It changed nothing. */
export class MessageStateError extends ValidationError {
  /**
   * `"not_found"` when no message has the key, and `"conflict"` when its state forbids the call.
   */
  readonly problem: "not_found" | "conflict";

  /** Builds the error, for example to throw it from a test double. */
  constructor(problem: MessageStateError["problem"], message: string) {
    super(message);
    this.problem = problem;
  }
}

/** Throws a conflict with `message` unless `condition` holds. */
export function checkState(condition: unknown, message: string): asserts condition {
  if (!condition) throw new MessageStateError("conflict", message);
}
