// The one place that decides whether a message may be sent. A dry run asks it too.

import { doubtfulAttempt, type StoredMessage } from "../store/messages.ts";
import { nextOpening } from "./hours.ts";

export const OPTED_OUT = "opted out";

/** Whether a message may go out now. If it may not, it is skipped or given a time, in place. */
export function admit(message: StoredMessage, optedOut: boolean, now: number): boolean {
  if (message.state !== "pending") return false;
  const { sendAt = now, expiresAt = Infinity, hours, answers, broadcast } = message;
  const opens = nextOpening(Math.max(now, sendAt), hours);
  // They may opt in before a message is due. A broadcast has to say now who is left out.
  const barred = optedOut && answers !== "help" && answers !== "opt-out";
  if (barred && (opens <= now || broadcast)) close(message, "skipped", OPTED_OUT);
  else if (!message.content) close(message, "skipped", "its text was erased");
  else if (expiresAt <= now) close(message, "skipped", "expired");
  else if (opens > now) message.dueAt = Math.min(opens, expiresAt);
  else return true;
  return false;
}

/** Ends a message that was not sent this time. That cannot undo the doubt about an earlier time. */
export function close(
  message: StoredMessage,
  state: "failed" | "skipped" | "cancelled" | "unknown",
  reason?: string,
): void {
  const doubt = doubtfulAttempt(message);
  message.state = doubt ? "unknown" : state;
  message.reason = doubt?.reason ?? reason;
  message.provider = doubt?.provider ?? message.provider;
  message.dueAt = undefined;
}

/** Gives back a message that certainly did not go out, for a worker to try again at `dueAt`. */
export function release(message: StoredMessage, reason: string | undefined, dueAt: number): void {
  // A broadcast that its owner stopped must not be carried on behind their back.
  const held = message.broadcast && !message.sendAt && !message.hours;
  if (held && doubtfulAttempt(message)) return close(message, "unknown", reason);
  Object.assign(message, { state: "pending", reason, dueAt: held ? undefined : dueAt });
}

/** Makes a finished message pending again. Its attempts stay. */
export function reopen(message: StoredMessage): void {
  message.state = "pending";
  message.forgotten =
    message.reason =
    message.cause =
    message.provider =
    message.messageId =
      undefined;
  message.delivery = message.reportedAt = undefined;
}

/** Whether the provider took a message, the network failed to deliver it, and it could do better. */
export function isUndelivered({ state, delivery, cause }: StoredMessage): boolean {
  return state === "sent" && delivery === "failed" && cause !== "invalid-number";
}
