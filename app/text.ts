import type { WebhookEvent } from "@messaging/sdk";
import type { OutboxMessage, RefusedWebhooks } from "@messaging/sdk/outbox";

/**
 * Controls, line separators, direction overrides and lone surrogates: all can mislead a terminal.
 */
const UNSAFE = /[\p{Cc}\p{Cs}\u2028-\u202e\u2066-\u2069]/gu;

/** Writes the characters that a terminal would act on as JSON escapes. */
export function escapeForTerminal(text: string): string {
  return text.replace(UNSAFE, (found) => `\\u${found.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** One line of JSON that parses back to `value` and is safe to show. */
export function jsonLine(value: unknown): string {
  return escapeForTerminal(JSON.stringify(value));
}

/** The message of whatever was thrown, without the fields in which drivers keep credentials. */
export function errorText(error: unknown): string {
  if (error instanceof AggregateError && !error.message) return errorText(error.errors[0]);
  return (error instanceof Error ? error.message : String(error)).replace(/\s*\n\s*/g, " ");
}

/** A count and its noun. */
export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

/** What an event says, in a few words. */
export function summarize(event: WebhookEvent): string {
  if (event.kind === "status") return `${event.status} ${event.messageId}`;
  return event.kind === "inbound" ? `from ${event.from}: ${event.content ?? ""}` : event.type;
}

/** Why a message that was to be cancelled is in another state. */
export function tooLateToCancel({ state }: OutboxMessage): string {
  return state === "unknown"
    ? "It is too late: it may have gone out, so it is unknown. It will not be sent again"
    : `It is too late: it is ${state}`;
}

const REFUSAL_CAUSES: Record<number, string> = {
  401: "the signature did not match, so check the secret",
  503: "the database could not take a write",
};

/** One sentence about a route's refusals. `when` words a time that is given in ISO 8601. */
export function refusalText(
  { route, status, count, since, lastAt }: RefusedWebhooks,
  when: (time: string) => string,
): string {
  const times = count > 1 ? `, the first ${when(since)} and the last` : "";
  const cause = REFUSAL_CAUSES[status] ?? "the server's log says why";
  return `${route} refused ${counted(count, "webhook")} with ${status}${times} ${when(lastAt)}, ` +
    `and has accepted none since: ${cause}.`;
}
