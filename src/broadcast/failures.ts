import { fieldsOf } from "../core/json.ts";
import { backoffMs } from "../core/timing.ts";

/** Statuses that blame the message or its recipients, and not the account or the service. */
const REFUSALS: readonly unknown[] = [400, 409, 413, 422];
const MAX_RATE_LIMITED_TRIES = 10;
const MAX_UNREACHABLE_TRIES = 3;
/** A longer `Retry-After` stops the run, which can be continued later. */
const MAX_PAUSE_MS = 300_000;

/**
 * What a failed request means for its recipients: they `failed`, their outcome is `unknown`, or
 * they were not touched, and the run either waits this many milliseconds or has to `stop`.
 */
export function judge(error: unknown, attempt: number): "failed" | "unknown" | "stop" | number {
  // Fields and not classes, since a program may hold the SDK twice: by `import` and by `require`.
  const { outcomeUnknown, code, status, retryAfterMs } = fieldsOf(error);
  // An error that is not the SDK's says nothing about what was done.
  if (outcomeUnknown !== false) return "unknown";
  if (code === "validation" || REFUSALS.includes(status)) return "failed";

  const unreachable = code === "connection" || code === "timeout" || code === "server";
  const tries = status === 429 ? MAX_RATE_LIMITED_TRIES : unreachable ? MAX_UNREACHABLE_TRIES : 1;
  const pauseMs = typeof retryAfterMs === "number"
    ? retryAfterMs
    : backoffMs(attempt, 1_000, 30_000);
  return attempt < tries && pauseMs <= MAX_PAUSE_MS ? pauseMs : "stop";
}
