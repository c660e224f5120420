import { classifyKeyword } from "../sms/keywords.ts";
import type { Decision } from "../store/opt_outs.ts";
import { personKey } from "../store/senders.ts";
import type { WebhookEvent } from "../webhooks/events.ts";

/** The opt-out or opt-in that an event brings, if any. */
export async function decisionOf(event: WebhookEvent): Promise<Decision | undefined> {
  if (event.kind !== "inbound") return undefined;
  const intent = event.intent ?? classifyKeyword(event.content);
  if (intent !== "opt-out" && intent !== "opt-in") return undefined;
  return {
    person: await personKey(event.from),
    address: event.from,
    optedOut: intent === "opt-out",
    source: event.provider,
    words: event.content,
    at: Date.parse(event.occurredAt ?? "") || undefined,
  };
}
